"""Every path, version number and atomic write."""

import hashlib
import itertools
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from ecg_gan.errors import UserError

# Raise one of these only together with a migration for what the older version stored.
TABLE_FORMAT = 1
GENERATOR_FORMAT = 1
CHECKPOINT_FORMAT = 1
REPORT_FORMAT = 1
JOB_FORMAT = 1

MIRROR_VARIABLE = "ECG_GAN_MITDB_URL"
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".npz")
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_DRAFT = ".draft"
_DAY = 86_400


@dataclass(frozen=True)
class Workspace:
    """A working folder and the four fixed folders in it."""

    root: Path = Path()

    @property
    def data(self) -> Path:
        return self.root / "data"

    @property
    def models(self) -> Path:
        return self.root / "models"

    @property
    def results(self) -> Path:
        return self.root / "results"

    @property
    def synthetic_data(self) -> Path:
        return self.root / "synthetic_data"

    @property
    def processed_table(self) -> Path:
        return self.data / "mitbih_processed.csv"

    @property
    def demo_table(self) -> Path:
        return self.data / "demo_beats.csv"

    @property
    def cohort_table(self) -> Path:
        return self.data / "cohort.csv"

    @property
    def release_tables(self) -> list[Path]:
        return [self.data / "mitbih_train.csv", self.data / "mitbih_test.csv"]

    @property
    def downloaded_records(self) -> Path:
        return self.data / "mitdb"

    @property
    def browsers(self) -> Path:
        """Holds a private working folder for each browser."""
        return self.root / "browsers"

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
        return sorted(self.models.glob("generator_class_*.pth"), key=lambda path: (len(path.name), path.name))

    def checkpoints(self) -> list[Path]:
        return sorted(self.checkpoint(0).parent.glob("class_*.ckpt"))

    def default_table(self) -> Path:
        """Recorded data before the demo, so that a leftover demo never shadows it."""
        for path in (self.processed_table, self.cohort_table, self.demo_table):
            if path.is_file():
                return path
        raise UserError(f"There is no prepared table in {self.data}. Run preprocess first, or give --data FILE.")

    def find(self, path: Path) -> Path:
        """An input as given or, failing that, inside the working folder."""
        return self.root / path if not path.exists() and (self.root / path).exists() else path

    def remember(self, path: Path) -> str:
        """A path to store for `recall`. Relative where possible, so the folder can be moved."""
        path, root = path.resolve(), self.root.resolve()
        return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()

    def recall(self, stored: str) -> Path:
        return self.root / stored


def safe_name(text: str) -> str:
    """User text as one part of a file name on any system.

    Text that loses more than its spaces gets a short hash, so `a/b` and `a:b` stay apart.
    """
    plain = text.replace(" ", "_")
    name = re.sub(r"[^\w-]", "_", plain).encode()[:100].decode(errors="ignore")
    if name != plain or not name or _WINDOWS_DEVICES.fullmatch(name):
        name = f"{name.strip('_')}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
    return name


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_version(found: object, supported: int, path: Path) -> None:
    if not isinstance(found, int) or found > supported:
        raise UserError(
            f"{path} has format version {found}, and this ecg-gan reads up to {supported}. Upgrade ecg-gan."
        )


def folder_lock(folder: Path) -> FileLock:
    """Held while names in a folder are chosen or replaced. One thread may take it repeatedly."""
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder.resolve() / ".lock", is_singleton=True)


def next_version(path: Path) -> Path:
    """`path` if it is free, else NAME_v2, NAME_v3 and so on. Call under `folder_lock`."""
    versions = (path.with_stem(f"{path.stem}_v{number}") for number in itertools.count(2))
    return next(candidate for candidate in itertools.chain([path], versions) if not candidate.exists())


@contextmanager
def draft(target: Path) -> Iterator[Path]:
    """A hidden path beside `target`, removed on exit unless it was published."""
    target.parent.mkdir(parents=True, exist_ok=True)
    for orphan in target.parent.glob(f".*{_DRAFT}"):  # left by a killed process
        with suppress(OSError):
            if time.time() - orphan.stat().st_mtime > _DAY:
                _remove(orphan)
    path = target.with_name(f".{secrets.token_hex(6)}{_DRAFT}")
    try:
        yield path
    except OSError as error:
        if error.filename is None or Path(error.filename) == path:
            error.filename = str(target)
        raise
    finally:
        _remove(path)


def publish(finished: Path, target: Path) -> None:
    """Put a finished draft in place, so that `target` is always the whole old or the whole new file."""
    if finished.is_file():
        with finished.open("rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, finished)
    finished.replace(target)


def write_bytes(target: Path, content: bytes) -> None:
    with draft(target) as path:
        path.write_bytes(content)
        publish(path, target)


def replace_files(contents: Mapping[Path, bytes]) -> Path | None:
    """Write files of one folder together. Returns where the files they replace were kept."""
    with ExitStack() as stack:
        drafts = {target: stack.enter_context(draft(target)) for target in contents}
        for target, path in drafts.items():
            path.write_bytes(contents[target])
        return publish_all(drafts)


def publish_all(drafts: Mapping[Path, Path]) -> Path | None:
    """Publish drafts, by target, in one folder. Returns where the files they replace were kept."""
    with folder_lock(next(iter(drafts)).parent):
        kept = keep(list(drafts))
        for target, path in drafts.items():
            publish(path, target)
    return kept


def keep(paths: list[Path]) -> Path | None:
    """Preserve those of `paths` that exist in `previous/<time>/` beside them, and return that folder."""
    existing = [path for path in paths if path.is_file()]
    if not existing:
        return None
    with folder_lock(existing[0].parent):
        folder = _new_archive(existing[0].parent)
        for path in existing:
            try:
                os.link(path, folder / path.name)
            except OSError:  # FAT and some network drives have no hard links
                shutil.copy2(path, folder / path.name)
    return folder


def set_aside(path: Path) -> Path | None:
    """Move a file or folder, if it exists, to `previous/<time>/` beside it, and return that folder."""
    if not path.exists():
        return None
    with folder_lock(path.parent):
        folder = _new_archive(path.parent)
        path.rename(folder / path.name)
    return folder


def _new_archive(parent: Path) -> Path:
    folder = next_version(parent / "previous" / time.strftime("%Y-%m-%d_%H%M%S"))
    folder.mkdir(parents=True)
    return folder


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
