"""Synthetic ECGs for research. Not a medical device.

The public Python interface is the names in `__all__`, as docs/python.md describes them. Submodules are internal.
"""

from ecg_gan.api import (
    Detector,
    Generator,
    Groups,
    Report,
    Signals,
    embed,
    evaluate,
    fit,
    fit_detector,
    from_arrays,
    group,
    load,
    load_detector,
    pretrained,
    read,
    train_gan_main,
)
from ecg_gan.signals.mitbih import LABELS, LABELS_INV
from ecg_gan.storage.versions import VERSION
from ecg_gan.support.errors import UserError

__version__ = VERSION
__all__ = [
    "LABELS",
    "LABELS_INV",
    "Detector",
    "Generator",
    "Groups",
    "Report",
    "Signals",
    "UserError",
    "embed",
    "evaluate",
    "fit",
    "fit_detector",
    "from_arrays",
    "group",
    "load",
    "load_detector",
    "pretrained",
    "read",
    "train_gan_main",
]
