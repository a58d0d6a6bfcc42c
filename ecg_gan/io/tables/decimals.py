"""Compiled code that writes float32 values as the shortest decimals that read back the same.

Most of the time that a large table takes to write is spent on this, and Arrow's general routine takes thrice as long.
"""

import numba
import numpy as np
import pyarrow as pa

from ecg_gan.support.jit import cached_jit

# Within these, every power of ten that is needed is exact in double precision.
_MIN_MAGNITUDE = 1e-13
_MAX_MAGNITUDE = 1e5
_POWERS_OF_TEN = 10.0 ** np.arange(23)
# A sign, a zero, a point, the decimals and a comma.
_MAX_BYTES_PER_VALUE = 4 + len(_POWERS_OF_TEN)
# Any decimal of six digits survives the way through float32, and nine tell all float32 values apart.
_MIN_DIGITS = 6
_MAX_DIGITS = 9
_ZERO, _POINT, _MINUS, _COMMA = b"0.-,"


def format_rows(values: np.ndarray) -> pa.Array | None:
    """A string for each row of `values`, with commas between its numbers. None if one is too small or too large."""
    text = np.empty(values.size * _MAX_BYTES_PER_VALUE, np.uint8)
    offsets = np.zeros(len(values) + 1, np.int32)
    if not _write_rows(np.ascontiguousarray(values), text, offsets):
        return None
    return pa.StringArray.from_buffers(len(values), pa.py_buffer(offsets), pa.py_buffer(text))


@numba.njit(inline="always")
def _shortest_decimal(magnitude: np.float32) -> tuple[int, int]:
    """The digits as an integer, and how many of them are decimals."""
    decimals = 0
    while magnitude * _POWERS_OF_TEN[decimals] < _POWERS_OF_TEN[_MIN_DIGITS - 1]:
        decimals += 1
    for _ in range(_MAX_DIGITS - _MIN_DIGITS):
        scale = _POWERS_OF_TEN[decimals]
        if np.float32(np.rint(magnitude * scale) / scale) == magnitude:
            break
        decimals += 1
    digits = int(np.rint(magnitude * _POWERS_OF_TEN[decimals]))
    while decimals and digits % 10 == 0:
        digits //= 10
        decimals -= 1
    return digits, decimals


@numba.njit(inline="always")
def _write_decimal(digits: int, decimals: int, text: np.ndarray, start: int) -> int:
    """Returns where it ends."""
    length = decimals + 1
    while digits >= _POWERS_OF_TEN[length]:
        length += 1
    end = start + length + (decimals > 0)
    position = np.uint64(end)
    remaining = np.uint32(digits)
    for place in range(length):
        position -= np.uint64(1)
        if place and place == decimals:
            text[position] = _POINT
            position -= np.uint64(1)
        text[position] = _ZERO + remaining % np.uint32(10)
        remaining //= np.uint32(10)
    return end


@cached_jit(nogil=True, error_model="numpy")
def _write_rows(values: np.ndarray, text: np.ndarray, offsets: np.ndarray) -> bool:
    end = 0
    for row in range(len(values)):
        for value in values[row]:
            if np.signbit(value):
                text[end] = _MINUS
                end += 1
            if value == 0:
                text[end] = _ZERO
                end += 1
            elif _MIN_MAGNITUDE <= abs(value) < _MAX_MAGNITUDE:
                digits, decimals = _shortest_decimal(abs(value))
                end = _write_decimal(digits, decimals, text, end)
            else:
                return False
            text[end] = _COMMA
            end += 1
        end -= 1
        offsets[row + 1] = end
    return True
