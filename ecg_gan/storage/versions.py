"""The version of the program, and of each format that it stores."""

from pathlib import Path

from ecg_gan.support.errors import UserError

VERSION = "0.2.0"
# Raise one of these only together with a migration for what the older version stored.
TABLE_FORMAT = 1
KEY_FORMAT = 1
GENERATOR_FORMAT = 2
CHECKPOINT_FORMAT = 2
DETECTOR_FORMAT = 1
REPORT_FORMAT = 1
JOB_FORMAT = 1
LIBRARY_FORMAT = 1


def check_version(version: object, supported: int, path: Path) -> None:
    """Refuse a file whose format is newer than this release reads."""
    if not isinstance(version, int) or version > supported:
        raise UserError(
            f"{path} has format version {version}, and this ecg-gan reads up to {supported}. Upgrade ecg-gan."
        )
