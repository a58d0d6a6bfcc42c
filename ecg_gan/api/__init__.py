"""The public Python names. Each imports what it needs when it is called, so that the commands start at once."""

from ecg_gan.api.generators import Generator, evaluate, fit, load, pretrained, train_gan_main
from ecg_gan.api.patients import Detector, Groups, embed, fit_detector, group, load_detector
from ecg_gan.api.report import Report
from ecg_gan.api.signals import Signals, from_arrays, read

__all__ = [
    "Detector",
    "Generator",
    "Groups",
    "Report",
    "Signals",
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
