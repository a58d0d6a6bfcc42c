"""Unpack uploaded files and zip archives into a folder, guarding against path traversal and zip bombs."""

import io
import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from ecg_gan.storage.atomic import draft, next_version
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError

MAX_FILES = 50_000
MAX_BYTES = 8 * 2**30
MAX_COMPRESSION_RATIO = 200
# Up to this unpacked size, any compression ratio is allowed.
_RATIO_EXEMPT_BYTES = 2**26
_MAX_PATH_DEPTH = 32
_ENCRYPTED_FLAG = 1


class Upload(NamedTuple):
    name: str
    content: bytes


class _ZipMember(NamedTuple):
    archive: zipfile.ZipFile
    info: zipfile.ZipInfo


def unpack_uploads(
    uploads: Sequence[Upload], folder: Path, include: Callable[[PurePosixPath], bool] = lambda _: True
) -> None:
    """Write the uploads into `folder`, with zip archives unpacked. Nothing is written unless all are safe.

    An archive among other uploads gets a subfolder of its name.

    Args:
        include: which paths within `folder` to write. Files of one name are kept apart only if all are included.
    """
    files = _list_files(uploads)
    folder.mkdir(parents=True, exist_ok=True)
    size = sum(len(source) if isinstance(source, bytes) else source.info.file_size for _, source in files)
    packed_size = sum(len(upload.content) for upload in uploads)
    max_size = min(MAX_BYTES, max(_RATIO_EXEMPT_BYTES, MAX_COMPRESSION_RATIO * packed_size))
    if len(files) > MAX_FILES or size > max_size:
        raise UserError(
            f"This would unpack to {len(files):,} files of {size / 2**20:,.0f} MiB. The limits are {MAX_FILES:,} "
            f"files, {MAX_BYTES // 2**30} GiB, and {MAX_COMPRESSION_RATIO} times the packed size. "
            "Import fewer ECGs at a time."
        )
    if size > shutil.disk_usage(folder).free / 2:
        raise UserError(f"This would unpack to {size / 2**20:,.0f} MiB, and the disk has too little room. Free some.")
    for path, source in files:
        if include(path):
            _write(folder / path, source)


@contextmanager
def as_folder(
    workspace: Workspace, source: Path | Sequence[Upload], is_needed: Callable[[PurePosixPath], bool] = lambda _: True
) -> Iterator[Path]:
    """A source as a folder. Uploads are on disk only while they are read, and errors do not say where.

    Args:
        is_needed: which of the uploaded files to unpack.
    """
    if isinstance(source, Path):
        if not source.is_dir():
            raise UserError(f"{source} is not a folder. Check the name.")
        yield source
        return
    with draft(workspace.root / "import") as folder:
        try:
            unpack_uploads(source, folder, is_needed)
            yield folder
        except UserError as error:
            folder_with_separator = str(folder / "_")[:-1]
            message = (
                str(error)
                .replace(folder_with_separator, "")
                .replace(str(folder), source[0].name if len(source) == 1 else "this upload")
            )
            error.args = (message,)
            raise


def unzipped(workspace: Workspace, path: Path) -> AbstractContextManager[Path]:
    """`as_folder` for a zip on disk, whatever its suffix."""
    return as_folder(workspace, [Upload(path.with_suffix(".zip").name, path.read_bytes())])


def skip_wrapper_folders(folder: Path) -> Path:
    """Descend to the folder whose subfolders name the classes. Packing a folder into an archive adds a level."""
    while True:
        children = [path for path in folder.iterdir() if path.name[0] != "." and path.name != "__MACOSX"]
        if len(children) != 1:
            return folder
        child = children[0]
        if child.is_symlink() or not child.is_dir():
            return folder
        if not any(path.is_dir() for path in child.iterdir()):  # it is the only class
            return folder
        folder = child


def _list_files(uploads: Sequence[Upload]) -> list[tuple[PurePosixPath, bytes | _ZipMember]]:
    """The relative path and the source of every file to write."""
    files: list[tuple[PurePosixPath, bytes | _ZipMember]] = []
    for name, content in uploads:
        path = _safe_relative_path(name, container="The upload")
        if path.suffix.lower() != ".zip":
            files.append((path, content))
            continue
        archive = _open_archive(name, content)
        subfolder = _safe_relative_path(path.stem, container=name) if len(uploads) > 1 else PurePosixPath()
        for member in archive.infolist():
            if not member.is_dir():
                member_path = _safe_relative_path(member.filename, container=name)
                files.append((subfolder / member_path, _ZipMember(archive, member)))
    return files


def _safe_relative_path(name: str, container: str) -> PurePosixPath:
    """Refuse a path that leads out of its folder, and replace the characters that Windows forbids."""
    path = PurePosixPath(name.replace("\\", "/"))
    is_absolute = path.is_absolute() or re.match("[A-Za-z]:", name)
    # Windows ignores dots and spaces at the end of a name, so '.. ' leads up as well.
    leads_up = any(not part.strip(". ") for part in path.parts)
    if is_absolute or leads_up or not 0 < len(path.parts) <= _MAX_PATH_DEPTH:
        raise UserError(f"{container} holds the unsafe path {name[:100]!r}, so it is refused. Pack the folder again.")
    return PurePosixPath(*(re.sub(r'[\0-\x1f<>:"|?*]', "_", part) for part in path.parts))


def _open_archive(name: str, content: bytes) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise UserError(f"{name} is damaged, or is no zip archive. Pack the folder again.") from error
    for member in archive.infolist():
        unix_mode = member.external_attr >> 16
        if stat.S_ISLNK(unix_mode):
            raise UserError(f"{name} holds a link, which could lead anywhere. Pack the files themselves.")
        if member.flag_bits & _ENCRYPTED_FLAG:
            raise UserError(f"{name} has a password. Unpack it, and pack it again without one.")
        # Only with these two does zipfile stop at the size that a member declares.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UserError(f"{name} is packed in an unusual way. Pack it again with the standard method, Deflate.")
    return archive


def _open_source(source: bytes | _ZipMember) -> IO[bytes]:
    return io.BytesIO(source) if isinstance(source, bytes) else source.archive.open(source.info)


def _write(target: Path, source: bytes | _ZipMember) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _open_source(source) as reader, next_version(target).open("xb") as writer:
            shutil.copyfileobj(reader, writer)
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError) as error:
        raise UserError(f"The archive is damaged at {target.name}. Pack the folder again.") from error
    except OSError as error:
        raise UserError(f"{target.name[:100]} cannot be unpacked: {error.strerror}.") from error
