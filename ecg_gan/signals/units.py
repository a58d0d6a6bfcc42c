"""Units of voltage."""

_MILLIVOLTS = {"mv": 1.0, "uv": 1e-3, "\u03bcv": 1e-3, "v": 1e3}


def millivolts_per(unit: str | None) -> float | None:
    """None for what is no voltage. Both the micro sign and the Greek letter are understood."""
    return _MILLIVOLTS.get((unit or "").strip().casefold())


def unit_name(unit: str | None) -> str | None:
    """One spelling for each unit of voltage."""
    return {1.0: "mV", 1e-3: "uV", 1e3: "V"}.get(millivolts_per(unit) or 0, unit)
