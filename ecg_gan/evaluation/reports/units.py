"""Measurements as a clinician writes them."""

from ecg_gan.processing.features import FEATURES
from ecg_gan.signals.core import SignalInfo
from ecg_gan.signals.units import millivolts_per


def feature_unit(name: str, info: SignalInfo) -> str:
    """The unit of the feature `name` in rows of this kind. Any other name is a fraction, with the unit 'share'."""
    if name not in FEATURES:
        return "share"
    table_unit = {"0..1": "scaled", None: "table unit"}.get(info.unit, info.unit)
    amplitude_unit = "mV" if millivolts_per(info.unit) else table_unit
    return FEATURES[name].unit.format(amplitude=amplitude_unit)


def format_with_unit(value: float, unit: str, sign: str = "", bare: bool = False) -> str:
    """Format a measurement with its unit.

    Args:
        unit: as `feature_unit` gives it. A 'share' is shown in percent.
        sign: '+' for a difference. A difference of shares is in percentage points.
        bare: leave the unit out.
    """
    if unit == "share":
        number = f"{100 * value:{sign}z.0f}"
        suffix = " points" if sign else "%"
    else:
        digits = 0 if unit.endswith(("ms", "degrees", "bpm")) else 2
        number = f"{value:{sign}z,.{digits}f}"
        suffix = "°" if unit == "degrees" else f" {unit}"
    return number if bare else number + suffix
