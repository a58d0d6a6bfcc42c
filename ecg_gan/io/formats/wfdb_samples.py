"""The signal files of a WFDB record. A file interleaves its signals, frame by frame."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecg_gan.io.formats import common
from ecg_gan.io.formats.wfdb_header import NO_FILE, Header, Signal
from ecg_gan.support.errors import UserError

_DIFFERENCE_FORMAT = 8
_FLAC_BITS = {508: 8, 516: 16, 524: 24}


class Channel(NamedTuple):
    """A signal's samples in its unit, with NaN where they are missing."""

    signal: Signal
    values: np.ndarray
    matches_checksum: bool


class _Storage(NamedTuple):
    """Blocks of `block_bytes` hold `block_samples` each. `decode` takes the bytes, (blocks, block_bytes)."""

    bits: int
    block_bytes: int
    block_samples: int
    decode: Callable[[np.ndarray], np.ndarray]


def _whole_bytes(dtype: str, blocks: np.ndarray) -> np.ndarray:
    """An unsigned type is offset binary."""
    counts = blocks.view(dtype).astype(np.int32)
    return counts - 2 ** (8 * blocks.shape[1] - 1) if "u" in dtype else counts


def _little_endian(blocks: np.ndarray) -> np.ndarray:
    """Each block of up to four bytes as one unsigned number."""
    return np.pad(blocks, ((0, 0), (0, 4 - blocks.shape[1]))).view("<u4")


def _signed(fields: Sequence[np.ndarray], bits: int) -> np.ndarray:
    """The low bits of each field in two's complement, side by side."""
    return (np.hstack(fields) << (32 - bits)).view(np.int32) >> (32 - bits)


def _format_24(blocks: np.ndarray) -> np.ndarray:
    return _signed([_little_endian(blocks)], 24)


def _format_212(blocks: np.ndarray) -> np.ndarray:
    word = _little_endian(blocks)
    return _signed([word, (word >> 4 & 0xF00) | word >> 16], 12)


def _format_310(blocks: np.ndarray) -> np.ndarray:
    word = _little_endian(blocks)
    return _signed([word >> 1, word >> 17, (word >> 11 & 0x1F) | (word >> 27 << 5)], 10)


def _format_311(blocks: np.ndarray) -> np.ndarray:
    word = _little_endian(blocks)
    return _signed([word, word >> 10, word >> 20], 10)


_STORAGE = {
    8: _Storage(8, 1, 1, partial(_whole_bytes, "i1")),
    16: _Storage(16, 2, 1, partial(_whole_bytes, "<i2")),
    24: _Storage(24, 3, 1, _format_24),
    32: _Storage(32, 4, 1, partial(_whole_bytes, "<i4")),
    61: _Storage(16, 2, 1, partial(_whole_bytes, ">i2")),
    80: _Storage(8, 1, 1, partial(_whole_bytes, "u1")),
    160: _Storage(16, 2, 1, partial(_whole_bytes, "<u2")),
    212: _Storage(12, 3, 2, _format_212),
    310: _Storage(10, 4, 3, _format_310),
    311: _Storage(10, 4, 3, _format_311),
}


def read_channels(folder: Path, header: Header) -> list[Channel]:
    """The signals of a single-segment record, in the header's order."""
    samples_per_frame = sum(signal.per_frame for signal in header.signals)
    channels = {}
    for file in header.files:
        indices = [index for index, signal in enumerate(header.signals) if signal.file == file]
        signals = [header.signals[index] for index in indices]
        read_counts = _read_flac if signals[0].format in _FLAC_BITS else _read_uncompressed
        counts = read_counts(folder / file, signals, header.frames, samples_per_frame)
        for index, signal, own_counts in zip(indices, signals, counts, strict=True):
            channels[index] = _to_channel(signal, own_counts, header)
    return [channels[index] for index, signal in enumerate(header.signals) if signal.file != NO_FILE]


def _frames_to_read(stated: int, available: int, samples_per_frame: int) -> int:
    if available < max(stated, 1):
        raise common.damaged("its signal file is shorter than its header states")
    frames = stated or available
    common.check_size(channels=1, samples=frames * samples_per_frame)
    return frames


def _read_uncompressed(path: Path, signals: list[Signal], frames: int, samples_per_frame: int) -> list[np.ndarray]:
    """The counts of each signal in one file. `samples_per_frame` is that of the whole record."""
    first = signals[0]
    if first.format not in _STORAGE:
        raise UserError(f"its signals are in the WFDB format {first.format}, which is not read")
    storage = _STORAGE[first.format]
    width = sum(signal.per_frame for signal in signals)
    stored_samples = (path.stat().st_size - first.offset) * storage.block_samples // storage.block_bytes
    frames = _frames_to_read(frames, stored_samples // width, samples_per_frame)

    byte_count = math.ceil(frames * width / storage.block_samples) * storage.block_bytes
    content = np.zeros(byte_count, np.uint8)  # the file's last block may be incomplete
    with path.open("rb") as file:
        file.seek(first.offset)
        file.readinto(content.data)
    counts = storage.decode(content.reshape(-1, storage.block_bytes)).ravel()[: frames * width]
    by_frame = counts.reshape(frames, width)
    boundaries = accumulate((signal.per_frame for signal in signals), initial=0)
    return [by_frame[:, start:stop].ravel() for start, stop in pairwise(boundaries)]


def _read_flac(path: Path, signals: list[Signal], frames: int, samples_per_frame: int) -> list[np.ndarray]:
    """As `_read_uncompressed`. Each signal is a channel of the stream, and the offset counts samples."""
    import soundfile

    first = signals[0]
    try:
        with path.open("rb") as file, soundfile.SoundFile(file) as stream:
            if stream.channels != len(signals):
                raise common.damaged("its signal file has other channels than its header states")
            frames = _frames_to_read(frames, (stream.frames - first.offset) // first.per_frame, samples_per_frame)
            stream.seek(first.offset)
            counts = stream.read(frames * first.per_frame, "int32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise common.damaged("its signal file is no whole FLAC stream") from error
    return list(counts.T >> (32 - _FLAC_BITS[first.format]))


def _to_channel(signal: Signal, counts: np.ndarray, header: Header) -> Channel:
    if signal.format == _DIFFERENCE_FORMAT:
        counts = signal.initial_count + counts.cumsum()
    values = (counts - signal.baseline) / signal.gain
    if signal.format != _DIFFERENCE_FORMAT:  # in the others, the lowest count marks a missing sample
        bits = _FLAC_BITS.get(signal.format) or _STORAGE.get(signal.format, _STORAGE[16]).bits
        values[counts == -(2 ** (bits - 1))] = np.nan
    if signal.skew:
        values = common.shift(values, -signal.skew * signal.per_frame, header.frame_rate * signal.per_frame)
    # Writers differ on whether the checksum has a sign.
    has_checksum = header.frames and signal.checksum
    matches_checksum = not has_checksum or (int(counts.sum()) - signal.checksum) % 2**16 == 0
    return Channel(signal, values, matches_checksum)
