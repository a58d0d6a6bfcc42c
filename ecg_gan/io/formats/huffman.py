"""The Huffman codes of SCP-ECG."""

import struct
from typing import NamedTuple

import numpy as np

from ecg_gan.io.formats.common import damaged

# In place of the number of tables, this selects the standard's default table.
_USE_DEFAULT_TABLE = 19999
_COUNT = struct.Struct("<H")
_TABLE_ENTRY = struct.Struct("<BBBhI")


class Code(NamedTuple):
    """What a prefix stands for.

    Attributes:
        value: the decoded number or, if `switches_table`, the number of the next table, counted from 1.
        extra_bits: so many bits follow the prefix. They hold a signed number that is added to `value`.
    """

    value: int
    extra_bits: int = 0
    switches_table: bool = False


# By prefix, as a string of 0 and 1.
CodeTable = dict[str, Code]


def _default_table() -> CodeTable:
    """Magnitudes up to 8 are in unary, with a sign bit. Larger numbers follow an escape code, in 8 or 16 bits."""
    table = {"0": Code(0), "1111111110": Code(0, extra_bits=8), "1111111111": Code(0, extra_bits=16)}
    for magnitude in range(1, 9):
        unary = "1" * magnitude + "0"
        table[unary + "0"] = Code(magnitude)
        table[unary + "1"] = Code(-magnitude)
    return table


DEFAULT_TABLE = _default_table()


def read_tables(section: bytes) -> list[CodeTable]:
    """Parse section 2. Without any table, samples are stored uncompressed."""
    table_count = int.from_bytes(section[: _COUNT.size], "little")
    if table_count == _USE_DEFAULT_TABLE:
        return [DEFAULT_TABLE]
    tables = []
    offset = _COUNT.size
    for _ in range(table_count):
        (entry_count,) = _COUNT.unpack_from(section, offset)
        offset += _COUNT.size
        table = {}
        for _ in range(entry_count):
            prefix_bits, total_bits, mode, value, reversed_prefix = _TABLE_ENTRY.unpack_from(section, offset)
            offset += _TABLE_ENTRY.size
            extra_bits = total_bits - prefix_bits
            if not (0 < prefix_bits <= 32 and 0 <= extra_bits <= 32):
                raise damaged("its Huffman table is impossible")
            prefix = f"{reversed_prefix:032b}"[::-1][:prefix_bits]  # stored last bit first
            table[prefix] = Code(value, extra_bits, switches_table=mode == 0)
        tables.append(table)
    return tables


def decode(content: bytes, tables: list[CodeTable], max_count: int) -> np.ndarray:
    """Decode up to `max_count` numbers. A code that the end cuts off is padding."""
    bits = f"{int.from_bytes(content):0{8 * len(content)}b}" if content else ""
    prefix_lengths = [sorted(set(map(len, table))) for table in tables]
    decoded: list[int] = []
    position = 0
    table_index = 0
    while len(decoded) < max_count:
        for prefix_length in prefix_lengths[table_index]:
            code = tables[table_index].get(bits[position : position + prefix_length])
            if code:
                break
        else:  # no prefix matches
            break
        end = position + prefix_length + code.extra_bits
        if end > len(bits):
            break
        if code.switches_table:
            table_index = code.value - 1
            if not 0 <= table_index < len(tables):
                raise damaged("it names a Huffman table that it lacks")
        elif code.extra_bits:
            extra = bits[position + prefix_length : end]
            signed = int(extra, 2) - (int(extra[0]) << code.extra_bits)  # two's complement
            decoded.append(code.value + signed)
        else:
            decoded.append(code.value)
        position = end
    return np.array(decoded, np.int64)
