"""Synthetic ECGs for research. Not a medical device.

The public Python interface is the names in `__all__`, as docs/python.md describes them. Submodules are internal.
"""

from ecg_gan.api.generators import Generator, evaluate, fit, load, pretrained, train_gan_main
from ecg_gan.api.patients import Detector, Groups, embed, fit_detector, group, load_detector
from ecg_gan.api.report import Report
from ecg_gan.api.signals import Signals, from_arrays, read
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
