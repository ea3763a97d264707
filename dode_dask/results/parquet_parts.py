"""Parquet files put together from columns that are encoded apart.

Nearly all of Arrow's time for a day's file goes into its labels, which are the same every day, and
Arrow cannot be handed a column that is encoded already. So it encodes those once, and the rest is
written here: plain numbers, and the footer that says where each column lies. The numbered fields
are those of `parquet.thrift` in Apache's parquet-format, in Thrift's compact protocol.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .. import __version__

Struct = dict[int, Any]  # Thrift's fields by number, ascending

_MAGIC, _SNAPPY = b"PAR1", 1
_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_CODEC = pa.Codec("snappy")
# The physical type, and the fields that give the converted and the logical type.
_TYPES: dict[pa.DataType, tuple[int, Struct]] = {
    pa.int64(): (2, {}),
    pa.float32(): (4, {}),
    pa.string(): (6, {6: 0, 10: {1: {}}}),
    pa.timestamp("us"): (2, {6: 10, 10: {8: {1: False, 2: {2: {}}}}}),  # on a local clock
}


class Column(NamedTuple):
    """One column of a row group, as pages that can lie anywhere in a file."""

    dictionary: bytes  # its page, or nothing
    data: bytes
    saved: int  # bytes, by compression
    bounds: tuple[int, int] | None = None  # of times, for readers that skip row groups


def dictionary_column(values: pa.Array) -> Column:
    """Values without nulls, as a dictionary in order of first appearance and codes into it."""
    sink, schema = pa.BufferOutputStream(), pa.schema([pa.field("x", values.type, nullable=False)])
    pq.write_table(
        pa.table([values], schema=schema),
        sink,
        row_group_size=len(values),
        compression="snappy",
        write_statistics=False,
        data_page_version="1.0",
        dictionary_pagesize_limit=1 << 30,
    )
    file = sink.getvalue()
    found = pq.read_metadata(pa.BufferReader(file)).row_group(0).column(0)
    first, data = found.dictionary_page_offset, found.data_page_offset
    saved = found.total_uncompressed_size - found.total_compressed_size
    stop = first + found.total_compressed_size
    return Column(file[first:data].to_pybytes(), file[data:stop].to_pybytes(), saved)


def time_codes(times: int, repeats: int) -> Column:
    """What `time_column` needs for so many times in a row group, each repeated."""
    places = np.arange(times, dtype=np.int64)
    codes = dictionary_column(pa.array(places.repeat(repeats)))
    saved = codes.saved - (places.nbytes - len(_CODEC.compress(places)))
    return Column(b"", codes.data, saved)


def time_column(times: np.ndarray, codes: Column | None) -> Column:
    """Datetimes, repeated as `codes` say or else once each."""
    stamps = times.astype("datetime64[us]").view(np.int64)
    bounds = int(stamps.min()), int(stamps.max())
    if codes is None:
        return _data_page(len(stamps), stamps.tobytes())._replace(bounds=bounds)
    page, saved = _page(_DICTIONARY_PAGE, {7: {1: len(stamps), 2: _PLAIN}}, stamps.tobytes())
    return Column(page, codes.data, saved + codes.saved, bounds)


def float_column(values: np.ndarray) -> Column:
    """The cells of `values` in C order as float32, with null for NaN."""
    flat = np.ascontiguousarray(values, np.float32).ravel()
    known = ~np.isnan(flat)
    if known.all():  # one run of ones
        levels = _varint(len(known) << 1) + b"\1"
    else:  # a bit for each
        bits, flat = np.packbits(known, bitorder="little"), flat[known]
        levels = _varint(len(bits) << 1 | 1) + bits.tobytes()
    return _data_page(len(known), b"".join([len(levels).to_bytes(4, "little"), levels, flat.data]))


class Writer:
    """Adds row groups to a file. Of its `fields`, the floats alone are nullable."""

    def __init__(self, file: BinaryIO, fields: Sequence[tuple[str, pa.DataType]]) -> None:
        self._file, self._fields = file, fields
        self._groups: list[Struct] = []
        self._size = len(_MAGIC)

    def add(self, rows: int, columns: Sequence[Column]) -> None:
        """A row group."""
        chunks, first = [], self._size
        for (name, kind), column in zip(self._fields, columns, strict=True):
            size = len(column.dictionary) + len(column.data)
            about: Struct = {
                1: _TYPES[kind][0],
                2: [_PLAIN, _RLE, *[_RLE_DICTIONARY] * bool(column.dictionary)],
                3: [name.encode()],
                4: _SNAPPY,
                5: _Long(rows),
                6: _Long(size + column.saved),
                7: _Long(size),
                9: _Long(self._size + len(column.dictionary)),
            }
            if column.dictionary:
                about[11] = _Long(self._size)
            if column.bounds:
                least, most = (end.to_bytes(8, "little", signed=True) for end in column.bounds)
                about[12] = {1: most, 2: least, 3: _Long(0), 5: most, 6: least, 7: True, 8: True}
            chunks.append({2: _Long(0), 3: about})
            self._file.write(column.dictionary)
            self._file.write(column.data)
            self._size += size
        packed = self._size - first
        unpacked = packed + sum(column.saved for column in columns)
        self._groups.append(
            {1: chunks, 2: _Long(unpacked), 3: _Long(rows), 5: _Long(first), 6: _Long(packed)}
        )

    def footer(self) -> bytes:
        """What ends the file."""
        schema: list[Struct] = [{3: 0, 4: b"schema", 5: len(self._fields)}]
        for name, kind in self._fields:
            physical, meaning = _TYPES[kind]
            schema.append({1: physical, 3: int(physical == 4), 4: name.encode(), **meaning})
        about = {
            1: 2,  # the version of the format
            2: schema,
            3: _Long(sum(group[3] for group in self._groups)),
            4: self._groups,
            6: f"dode-dask version {__version__}".encode(),
            7: [{1: {}}] * len(self._fields),  # bounds follow each type's own order
        }
        packed = _thrift(about)
        return packed + len(packed).to_bytes(4, "little") + _MAGIC


@contextmanager
def parquet_writer(file: BinaryIO, fields: Sequence[tuple[str, pa.DataType]]) -> Iterator[Writer]:
    """Makes the empty `file` a Parquet file with these names and types of columns."""
    file.write(_MAGIC)
    yield (writer := Writer(file, fields))
    file.write(writer.footer())


def _data_page(rows: int, content: bytes) -> Column:
    return Column(b"", *_page(_DATA_PAGE, {5: {1: rows, 2: _PLAIN, 3: _RLE, 4: _RLE}}, content))


def _page(kind: int, header: Struct, content: bytes) -> tuple[bytes, int]:
    """The page, and the bytes that compression saved."""
    packed = _CODEC.compress(content)
    page = b"".join([_thrift({1: kind, 2: len(content), 3: len(packed), **header}), packed])
    return page, len(content) - len(packed)


class _Long(int):
    """Thrift's i64. A plain int is its i32."""


def _thrift(struct: Struct) -> bytes:
    """No number is negative here, and no field's number is over 15 above the one before."""
    packed, last = bytearray(), 0
    for number, value in struct.items():
        kind = _THRIFT_TYPES[type(value)]
        packed.append(number - last << 4 | kind - (value is True))
        packed += _THRIFT_VALUES[kind](value)
        last = number
    return bytes(packed) + b"\0"


def _thrift_list(items: list[Any]) -> bytes:
    kind, size = _THRIFT_TYPES[type(items[0]) if items else dict], len(items)
    head = bytes([min(size, 15) << 4 | kind]) + _varint(size) * (size >= 15)
    return head + b"".join(map(_THRIFT_VALUES[kind], items))


def _varint(number: int) -> bytes:
    """Seven bits to a byte, the lowest first."""
    packed = bytearray()
    while number > 127:
        packed.append(number & 127 | 128)
        number >>= 7
    packed.append(number)
    return bytes(packed)


_zigzag = lru_cache(1024)(lambda number: _varint(number << 1))
_THRIFT_TYPES = {bool: 2, int: 5, _Long: 6, bytes: 8, list: 9, dict: 12}
_THRIFT_VALUES: dict[int, Callable[[Any], bytes]] = {
    2: lambda _: b"",  # the type says it: 1 for true, 2 for false
    5: _zigzag,
    6: _zigzag,
    8: lambda text: _varint(len(text)) + text,
    9: _thrift_list,
    12: _thrift,
}
