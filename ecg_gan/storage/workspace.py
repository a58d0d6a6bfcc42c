"""Every path in a working folder."""

import hashlib
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ecg_gan.support.errors import UserError, setting

# The environment variable that names another server for the MIT-BIH download.
MIRROR_VARIABLE = "ECG_GAN_MITDB_URL"
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".npz")
_WINDOWS_RESERVED_NAME = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_MAX_NAME_BYTES = 100


def _subpath(name: str) -> "cached_property[Path]":
    """A property for a fixed path in the working folder."""
    return cached_property(lambda workspace: workspace.root / name)


@dataclass(frozen=True)
class Workspace:
    """A working folder and the four fixed folders in it."""

    root: Path = Path()

    data = _subpath("data")
    models = _subpath("models")
    results = _subpath("results")
    synthetic_data = _subpath("synthetic_data")
    processed_table = _subpath("data/mitbih_processed.csv")
    demo_table = _subpath("data/demo_beats.csv")
    cohort_table = _subpath("data/cohort.csv")
    pseudonym_key = _subpath("data/.pseudonym_key")
    downloaded_records = _subpath("data/mitdb")
    library_names = _subpath("results/library.json")
    browsers = _subpath("browsers")  # holds a private working folder for each browser

    @property
    def release_tables(self) -> list[Path]:
        """The two files of the MIT-BIH CSV release."""
        return [self.data / "mitbih_train.csv", self.data / "mitbih_test.csv"]

    def job(self, kind: str) -> Path:
        return self.root / "jobs" / f"{kind}.json"

    def generator(self, class_id: int | str) -> Path:
        return self.models / f"generator_class_{class_id}.pth"

    def discriminator(self, class_id: int | str) -> Path:
        return self.models / f"discriminator_class_{class_id}.pth"

    def checkpoint(self, class_id: int | str) -> Path:
        return self.models / "checkpoints" / f"class_{class_id}.ckpt"

    def checkpoint_rows(self, class_id: int | str) -> Path:
        """The training rows of a run started in a browser, until it has finished."""
        return self.checkpoint(class_id).with_suffix(".npz")

    def last_good_generator(self, class_id: int | str) -> Path:
        return self.models / "checkpoints" / f"last_good_class_{class_id}.pth"

    def noisy_summary(self, key: str) -> Path:
        """The noisy sums of a table, which the generators of its classes share."""
        return self.models / "checkpoints" / f"budget_{key}.pt"

    def study_cache(self, key: str) -> "Workspace":
        """Where a study keeps its generators, apart from the user's own."""
        return Workspace(self.models / "studies" / key)

    def class_result(self, kind: str, class_id: int | str, suffix: str = ".png") -> Path:
        return self.results / f"{kind}_class_{class_id}{suffix}"

    def report(self, kind: str, subject: str) -> Path:
        return self.results / f"{kind}_{safe_name(subject)}"

    def synthetic_table(self, label: str, suffix: str) -> Path:
        return self.synthetic_data / f"synthetic_{safe_name(label)}{suffix}"

    def simulated_table(self, rhythm: str) -> Path:
        return self.synthetic_data / f"simulated_{rhythm}.csv"

    def generators(self) -> list[Path]:
        """The saved generators. Shorter names come first, so that class 2 precedes class 10."""
        return sorted(self.models.glob("generator_class_*.pth"), key=lambda path: (len(path.name), path.name))

    def checkpoints(self) -> list[Path]:
        return sorted(self.checkpoint(0).parent.glob("class_*.ckpt"))

    def default_table(self) -> Path:
        """Recorded data before the demo, so that a leftover demo never shadows it."""
        for path in (self.processed_table, self.cohort_table, self.demo_table):
            if path.is_file():
                return path
        raise UserError(f"There is no prepared table in {self.data}. Run preprocess first, or give {setting('data')}.")

    def default_cohort(self) -> Path:
        """For work that needs the encoder, which cannot read MIT-BIH's beats even if they are there too."""
        return self.cohort_table if self.cohort_table.is_file() else self.default_table()

    def find(self, path: Path) -> Path:
        """An input as given or, failing that, inside the working folder."""
        if not path.exists() and (self.root / path).exists():
            return self.root / path
        return path

    def to_stored_path(self, path: Path) -> str:
        """A path as text to store. Relative to the working folder where possible, so that the folder can be moved."""
        path = path.resolve()
        root = self.root.resolve()
        if path.is_relative_to(root):
            path = path.relative_to(root)
        return path.as_posix()

    def from_stored_path(self, stored: str) -> Path:
        """The path that a stored text stands for."""
        return self.root / stored


def safe_name(text: str) -> str:
    """User text as one part of a file name on any system.

    Text that loses more than its spaces gets a short hash, so `a/b` and `a:b` stay apart.
    """
    underscored = text.replace(" ", "_")
    name = re.sub(r"[^\w-]", "_", underscored)
    name = name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    if name != underscored or not name or _WINDOWS_RESERVED_NAME.fullmatch(name):
        short_hash = hashlib.sha256(text.encode()).hexdigest()[:6]
        name = f"{name.strip('_')}_{short_hash}"
    return name
