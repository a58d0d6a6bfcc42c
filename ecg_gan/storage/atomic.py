"""Atomic writes with backups, which lose nothing whenever they break off.

A file is written as a draft, a temporary file beside its target, and is then published by a rename.
"""

import hashlib
import itertools
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from ecg_gan.support.errors import UserError

_DRAFT_SUFFIX = ".draft"
_MAX_DRAFT_AGE_SECONDS = 86_400
_RETRY_DELAYS_SECONDS = 0.05, 0.1, 0.2, 0.4, 0.8, 1.6


class FileLockedError(UserError):
    """Another program holds a file. What should have replaced it is in `folder`."""

    def __init__(self, target: Path, folder: Path) -> None:
        super().__init__(f"{target} is open in another program, or read-only. The new version is kept in {folder}.")
        self.folder = folder


def retry_while_locked(action: Callable[..., object], *arguments: object) -> None:
    """Call `action`, and retry with exponential backoff while it raises PermissionError.

    On Windows a virus scanner holds each new file for a moment, and nothing can move or delete it then.
    """
    for delay in _RETRY_DELAYS_SECONDS:
        with suppress(PermissionError):
            action(*arguments)
            return
        time.sleep(delay)
    action(*arguments)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def folder_lock(folder: Path) -> FileLock:
    """The lock to hold while names in a folder are chosen or replaced. It is reentrant within a thread."""
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder.resolve() / ".lock", is_singleton=True)


def next_version(path: Path) -> Path:
    """`path` if it is free, else NAME_v2, NAME_v3 and so on. Call under `folder_lock`."""
    versions = (path.with_stem(f"{path.stem}_v{number}") for number in itertools.count(2))
    return next(candidate for candidate in itertools.chain([path], versions) if not candidate.exists())


@contextmanager
def draft(target: Path) -> Iterator[Path]:
    """A hidden temporary path beside `target`, removed on exit unless it was published."""
    target.parent.mkdir(parents=True, exist_ok=True)
    for orphan in target.parent.glob(f".*{_DRAFT_SUFFIX}"):  # left by a killed process
        with suppress(OSError):
            if time.time() - orphan.stat().st_mtime > _MAX_DRAFT_AGE_SECONDS:
                _remove(orphan)
    path = target.with_name(f".{secrets.token_hex(6)}{_DRAFT_SUFFIX}")
    try:
        yield path
    except OSError as error:
        # Name the target in the message, since the user knows nothing of the draft.
        if error.filename is None or Path(error.filename) == path:
            error.filename = str(target)
        raise
    finally:
        with suppress(PermissionError):  # it is cleared as an orphan later
            _remove(path)


def publish(drafts: Mapping[Path, Path]) -> None:
    """Move finished drafts into place, so that each target is the whole old or the whole new file.

    A target that stays locked raises `FileLockedError`, and the unpublished drafts are saved in `unsaved/<time>/`.

    Args:
        drafts: the draft of each target.
    """
    for index, (target, draft_path) in enumerate(drafts.items()):
        try:
            retry_while_locked(_sync_and_replace, draft_path, target)
        except PermissionError as error:
            folder = _new_timestamped_folder(target.parent, "unsaved")
            for unsaved_target, unsaved_draft in list(drafts.items())[index:]:
                copy = shutil.copytree if unsaved_draft.is_dir() else shutil.copyfile
                copy(unsaved_draft, folder / unsaved_target.name)
            raise FileLockedError(target, folder) from error


def _sync_and_replace(draft_path: Path, target: Path) -> None:
    if draft_path.is_file():
        with draft_path.open("rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft_path)
    draft_path.replace(target)


def write_bytes(target: Path, content: bytes) -> None:
    """Write one file atomically, with no backup."""
    with draft(target) as path:
        path.write_bytes(content)
        publish({target: path})


def replace_files(contents: Mapping[Path, bytes]) -> Path | None:
    """Write files of one folder together. Returns the folder with the backup of those they replace, if any."""
    with ExitStack() as stack:
        drafts = {target: stack.enter_context(draft(target)) for target in contents}
        for target, path in drafts.items():
            path.write_bytes(contents[target])
        return publish_all(drafts)


def publish_all(drafts: Mapping[Path, Path]) -> Path | None:
    """Back up the targets, which share a folder, and `publish` their drafts. Returns the backup's folder, if any."""
    with folder_lock(next(iter(drafts)).parent):
        backup_folder = back_up(list(drafts))
        publish(drafts)
    return backup_folder


def back_up(paths: list[Path]) -> Path | None:
    """Back up those of `paths` that exist in `previous/<time>/` beside them, and return that folder."""
    existing = [path for path in paths if path.is_file()]
    if not existing:
        return None
    with folder_lock(existing[0].parent):
        folder = _new_timestamped_folder(existing[0].parent)
        for path in existing:
            try:
                os.link(path, folder / path.name)
            except OSError:  # FAT and some network drives have no hard links
                shutil.copy2(path, folder / path.name)
    return folder


def move_to_backup(path: Path) -> Path | None:
    """Move a file or folder, if it exists, to `previous/<time>/` beside it, and return that folder."""
    if not path.exists():
        return None
    with folder_lock(path.parent):
        folder = _new_timestamped_folder(path.parent)
        retry_while_locked(path.rename, folder / path.name)
    return folder


def _new_timestamped_folder(parent: Path, name: str = "previous") -> Path:
    folder = next_version(parent / name / time.strftime("%Y-%m-%d_%H%M%S"))
    folder.mkdir(parents=True)
    return folder


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def backup_note(backup_folder: Path | None) -> str:
    """A sentence, with a leading space, that tells the user where the backup is. Empty if there is none."""
    return f" What it replaces is kept in {backup_folder}." if backup_folder else ""
