"""Unpack uploaded files and zip archives into a folder, guarding against path traversal and zip bombs."""

import io
import re
import shutil
import stat
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from ecg_gan.io.tables.unpack import detect_container
from ecg_gan.storage.atomic import draft, next_version
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.errors import UserError

MAX_FILES = 50_000
MAX_BYTES = 8 * 2**30
MAX_COMPRESSION_RATIO = 200
# Up to this unpacked size, any compression ratio is allowed.
_RATIO_EXEMPT_BYTES = 2**26
_MAX_PATH_DEPTH = 32
_MAX_ZIP_DEPTH = 3
_ENCRYPTED_FLAG = 1
_UTF8_FLAG = 0x800


class Upload(NamedTuple):
    name: str
    content: bytes


class _ZipMember(NamedTuple):
    archive: zipfile.ZipFile
    info: zipfile.ZipInfo


class _Budget:
    """Counts what is to be unpacked, and refuses it as soon as it is too much."""

    def __init__(self, packed_size: int) -> None:
        self.files = 0
        self.size = 0
        self._max_size = min(MAX_BYTES, max(_RATIO_EXEMPT_BYTES, MAX_COMPRESSION_RATIO * packed_size))

    def add(self, sizes: Sequence[int]) -> None:
        self.files += len(sizes)
        self.size += sum(sizes)
        if self.files > MAX_FILES or self.size > self._max_size:
            raise UserError(
                f"This would unpack to {self.files:,} files of {self.size / 2**20:,.0f} MiB, or more. The limits are "
                f"{MAX_FILES:,} files, {MAX_BYTES // 2**30} GiB, and {MAX_COMPRESSION_RATIO} times the packed size. "
                "Import fewer ECGs at a time."
            )


def unpack_uploads(
    uploads: Sequence[Upload], folder: Path, include: Callable[[PurePosixPath], bool] = lambda _: True
) -> None:
    """Write the uploads into `folder`, with zip archives unpacked. Nothing is written unless all are safe.

    An archive among other uploads, or within an archive, gets a subfolder of its name.

    Args:
        include: which paths within `folder` to write. Files of one name are kept apart only if all are included.
    """
    budget = _Budget(packed_size=sum(len(upload.content) for upload in uploads))
    files = []
    name_counts = Counter[str]()
    for name, content in uploads:
        path = _safe_relative_path(name, container="The upload")
        name_counts[name] += 1
        if name_counts[name] > 1 and path.suffix.lower() == ".zip":  # in one folder, their records would mix
            path = path.with_stem(f"{path.stem}_v{name_counts[name]}")
        files += _list_files(path, content, budget, is_alone=len(uploads) == 1)
    folder.mkdir(parents=True, exist_ok=True)
    if budget.size > shutil.disk_usage(folder).free / 2:
        raise UserError(
            f"This would unpack to {budget.size / 2**20:,.0f} MiB, and the disk has too little room. Free some."
        )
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


def as_upload(path: Path) -> Upload:
    """A file on disk. A zip is named as one, whatever its suffix."""
    name = path.with_suffix(".zip").name if is_zip(path) else path.name
    return Upload(name, path.read_bytes())


def is_zip(path: Path) -> bool:
    """Workbooks and NumPy's archives do not count."""
    return path.is_file() and zipfile.is_zipfile(path) and detect_container(path) == "zip"


def _list_files(
    path: PurePosixPath, content: bytes, budget: _Budget, is_alone: bool = False, depth: int = 0
) -> list[tuple[PurePosixPath, bytes | _ZipMember]]:
    """The relative path and the source of every file to write for this one."""
    if path.suffix.lower() != ".zip":
        budget.add([len(content)])
        return [(path, content)]
    if depth > _MAX_ZIP_DEPTH:
        raise UserError(f"{path.name} lies within {depth} other zips. Unpack them, and pack the ECGs into one.")
    try:
        archive = _open_archive(path.name, content)
    except UserError:
        if not depth:
            raise
        return [(path, content)]  # it is skipped and named later, as any other file that cannot be read
    members = [(_member_name(info), info) for info in archive.infolist()]
    members = [(name, info) for name, info in members if not name.endswith(("/", "\\"))]
    budget.add([info.file_size for _, info in members])
    # A zip of one record, such as a.zip with a.hea and a.dat, names no class.
    is_one_record = all(path.stem in (name, name.rpartition(".")[0]) for name, _ in members)
    folder = path.parent if is_alone or is_one_record else path.parent / _safe_relative_path(path.stem, path.name)

    files: list[tuple[PurePosixPath, bytes | _ZipMember]] = []
    for name, info in members:
        member_path = folder / _safe_relative_path(name, container=path.name)
        member = _ZipMember(archive, info)
        if member_path.suffix.lower() == ".zip" and not member_path.name.startswith("."):
            with _reporting_damage(member_path.name):
                inner_content = archive.open(info).read(info.file_size)
            files += _list_files(member_path, inner_content, budget, depth=depth + 1)
        else:
            files.append((member_path, member))
    return files


def _member_name(info: zipfile.ZipInfo) -> str:
    """Unless a flag says UTF-8, zipfile takes a name for code page 437.

    A Mac packs decomposed UTF-8 without that flag, and Windows in Western Europe code page 850.
    """
    name = info.filename
    if not info.flag_bits & _UTF8_FLAG:
        with suppress(UnicodeError):
            stored = name.encode("cp437")
            name = stored.decode("cp850")
            name = stored.decode()  # this fails unless it is UTF-8
    return unicodedata.normalize("NFC", name)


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


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError) as error:
        raise UserError(f"The archive is damaged at {name}. Pack the folder again.") from error


def _write(target: Path, source: bytes | _ZipMember) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _reporting_damage(target.name), _open_source(source) as reader, next_version(target).open("xb") as writer:
            shutil.copyfileobj(reader, writer)
    except OSError as error:
        raise UserError(f"{target.name[:100]} cannot be unpacked: {error.strerror}.") from error
