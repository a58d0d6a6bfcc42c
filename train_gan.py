"""The same as `ecg-gan train`. Run with --help for the options."""

from ecg_gan import LABELS, LABELS_INV, train_gan_main
from ecg_gan.cli import run

__all__ = ["LABELS", "LABELS_INV", "train_gan_main"]

if __name__ == "__main__":
    run("train")
