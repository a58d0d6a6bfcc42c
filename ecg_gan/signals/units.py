"""Units of voltage."""

# By the size of the unit in mV, also in Cyrillic.
_SPELLINGS = {
    1e3: "v volt volts",
    1.0: "mv millivolt millivolts \u043c\u0432",
    # The last is how UTF-8's micro sign looks to a reader of Latin-1.
    1e-3: "uv \u03bcv mcv \u043c\u043a\u0432 microvolt microvolts \u00e2\u03bcv",
    1e-6: "nv nanovolt nanovolts",
}
_MV_PER_UNIT = {spelling: factor for factor, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_STANDARD_SPELLING = {1.0: "mV", 1e-3: "uV", 1e3: "V"}


def millivolts_per(unit: str | None) -> float | None:
    """The factor from `unit` to mV, or None if it is no voltage. Micro may be the micro sign or the Greek mu."""
    return _MV_PER_UNIT.get((unit or "").strip().casefold())


def unit_name(unit: str | None) -> str | None:
    """The standard spelling of V, mV and uV. Any other unit is returned as it is."""
    factor = millivolts_per(unit)
    return unit if factor is None else _STANDARD_SPELLING.get(factor, unit)
