"""Files that are no plain table: read .npy, .ts and .arff, and recognise the formats that are not supported."""

import csv
import re
from collections.abc import Generator, Iterable
from pathlib import Path

import numpy as np

from ecg_gan.io.tables import options
from ecg_gan.support.errors import UserError

NPY_MAGIC = b"\x93NUMPY"
_IMAGE_MAGIC = b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"GIF8"
_ARCHIVE_MAGIC = b"7z\xbc\xaf", b"Rar!\x1a", b"\xfd7zXZ"
_JSON_START = re.compile(rb'\s*(\[\s*)?\{\s*"')
_UNSUPPORTED_MAGIC = {b"\x89HDF": "HDF5", b"PAR1": "Parquet", b"\x80\4\x95": "pickle"}
# A version 4 .mat file has no magic number. It starts with five 32-bit integers and a variable's name.
_MAT_V4_HEADER = re.compile(rb"(?s)[\0\n\x14\x1e(2]\0\0\0.{8}\0{4}[\2-\x40]\0\0\0[A-Za-z]")
EXPORT_ADVICE = "export the ECG from its system as DICOM waveform, XML or SCP-ECG"


def unsupported_format_reason(first_bytes: bytes) -> str | None:
    """Why a file of an unsupported format cannot be read, and what to use instead. None for any other file.

    The text completes a sentence that begins with 'it' or the file's name.
    """
    if b"%PDF-" in first_bytes[:1024]:
        return f"is a PDF, which holds a drawing and no samples; {EXPORT_ADVICE}"
    if _is_image(first_bytes):
        return f"is a scan or a picture, which holds no samples; {EXPORT_ADVICE}"
    if first_bytes.startswith(_ARCHIVE_MAGIC) or first_bytes[257:262] == b"ustar":
        return "is an archive of another kind than zip; unpack it"
    if _JSON_START.match(first_bytes):
        return f"is JSON, which is not read; {EXPORT_ADVICE}, or its samples as CSV"
    if first_bytes.startswith(b"ISHNE"):
        return f"is in the ISHNE format, which is not read; {EXPORT_ADVICE}, or as EDF"
    if first_bytes.startswith(b"MATLAB") or _MAT_V4_HEADER.match(first_bytes):
        return "is a .mat file, which is read only with a WFDB .hea beside it; add that, or save it as CSV"
    for magic, format_name in _UNSUPPORTED_MAGIC.items():
        if first_bytes.startswith(magic):
            return f"is in the {format_name} format, which is not read; save it as CSV"
    return None


def _is_image(first_bytes: bytes) -> bool:
    is_bmp = first_bytes[:2] == b"BM" and first_bytes[6:10] == bytes(4)
    is_iso_media = first_bytes[4:8] == b"ftyp"  # such as HEIC
    return first_bytes.startswith(_IMAGE_MAGIC) or is_bmp or is_iso_media


def is_ts_or_arff(first_bytes: bytes) -> bool:
    """Whether a file is .ts or .arff, as the UCR and UEA time series archives publish them."""
    return bool(re.search(rb"(?im)^@(problemname|relation)\s", first_bytes))


def open_npy(path: Path) -> np.ndarray:
    """A .npy array, memory-mapped, without its axes of length 1."""
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False).squeeze()
    except (ValueError, EOFError, SyntaxError) as error:
        raise UserError(f"{path} is a damaged .npy, or holds Python objects. Save the numbers as CSV.") from error


def npy_rows(path: Path) -> Generator[list[str], None, None]:
    """The rows of a .npy array, as text."""
    values = open_npy(path)
    if values.ndim not in (1, 2) or values.dtype.kind not in "fiu" or values.size > options.MAX_VALUES:
        raise UserError(
            f"{path} holds {values.dtype} of shape {values.shape}, which is not rows and columns of numbers. Name a "
            "stack of whole recordings by itself or in a folder, and give beats with more axes to ecg_gan.from_arrays."
        )
    for row in values.reshape(len(values), -1):
        yield list(map(str, row.tolist()))


def ts_or_arff_rows(path: Path, blocks: Iterable[str]) -> Generator[list[str], None, None]:
    """A row for each line, so that errors count as an editor does. The line '@data' becomes the header."""
    lines = (line.strip() for block in blocks for line in block.splitlines())
    preamble = []
    for line in lines:
        if line.casefold().startswith("@data"):
            break
        preamble.append(" ".join(line.casefold().split()))
        yield []

    attributes = [line for line in preamble if line.startswith("@attribute")]
    is_arff = bool(attributes)
    arff_has_labels = is_arff and "{" in attributes[-1]  # a nominal attribute lists its values in braces
    ts_has_labels = not is_arff and any(line.startswith("@classlabel true") for line in preamble)
    label_header = ["label"] if arff_has_labels or ts_has_labels else []
    if "@timestamps true" in preamble or any(line.endswith(" relational") for line in attributes):
        raise _unsupported_series_error(path)

    needs_header = True
    for line in lines:
        if not line or line[0] in "%#":
            yield []
            continue
        is_sparse = line[0] == "{"
        # In a .ts file, a colon stands before the label and between channels.
        is_multichannel = not is_arff and line.count(":") > len(label_header)
        if is_sparse or is_multichannel:
            raise _unsupported_series_error(path)
        csv_line = line if is_arff else line.replace(":", ",")
        row = next(csv.reader([csv_line], quotechar="'", skipinitialspace=True))
        if needs_header:
            needs_header = False
            sample_count = len(row) - len(label_header)
            yield [*map(str, range(sample_count)), *label_header]
        yield ["" if cell == "?" else cell for cell in row]


def _unsupported_series_error(path: Path) -> UserError:
    return UserError(
        f"{path} has several channels, time stamps or sparse rows. "
        "Of .ts and .arff files only plain series are read; save it as CSV."
    )
