"""Synthetic ECG beats for research. Not a medical device.

The public Python interface is the names in `__all__`. Submodules are internal.
"""

from ecg_gan.api import train_gan_main
from ecg_gan.errors import UserError
from ecg_gan.mitbih import LABELS, LABELS_INV

__version__ = "0.1.0"
__all__ = ["LABELS", "LABELS_INV", "UserError", "train_gan_main"]
