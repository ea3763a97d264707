"""Parquet files whose rows are a time and a fixed list of labels, written fast."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.types import Floats, Ints, Labels, Layout

GROUP_ROWS = 1 << 19  # bounds the memory of writing and of reading, whatever the file's size
# Items in a file without dictionaries. Beyond it most trips are zeros, and it would double in size.
MOST_PLAIN = 2000
TIME = pa.timestamp("us")


def label_array(ids: Labels) -> pa.Array:
    """Ids as they came: int64 or text."""
    return pa.array(ids, pa.int64() if ids.dtype.kind in "iu" else pa.string())


def pair_labels(layout: Layout) -> dict[str, tuple[Labels, Ints]]:
    """The `origin` and `destination` columns, as `Grid` takes them."""
    zones, paths = layout.network.zone_ids, layout.paths
    return {"origin": (zones, paths.origin), "destination": (zones, paths.destination)}


def pair_columns(layout: Layout) -> dict[str, pa.Array]:
    """The `origin` and `destination` of each pair."""
    return {end: label_array(ids[index]) for end, (ids, index) in pair_labels(layout).items()}


def class_labels(layout: Layout) -> dict[str, tuple[Labels, Ints]]:
    """As `pair_labels`, for all the pairs of one vehicle class after another."""
    classes = np.array(layout.sensors.classes, object)
    ends = {end: (ids, np.tile(at, len(classes))) for end, (ids, at) in pair_labels(layout).items()}
    of_row = np.repeat(np.arange(len(classes)), len(layout.paths.origin))
    return ends | {"vehicle_class": (classes, of_row)}


def day_times(dates: Sequence[dt.date], interval_minutes: int) -> np.ndarray:
    """The start of every interval of `dates`, as datetime64."""
    clock = np.arange(0, 1440, interval_minutes).astype("timedelta64[m]")
    return (np.array(dates, "datetime64[us]")[:, None] + clock).ravel()


class Grid:
    """The layout of a table with a row for each time and item (pair or link), time-major.

    The label columns are the same in every row group of every file, so they are built once.
    """

    def __init__(
        self, time: str, labels: Mapping[str, tuple[Labels, Ints]], values: list[str], times: int
    ) -> None:
        """`labels` gives each label column as (ids, index of each item's id)."""
        self.items = max([1, *(len(index) for _, index in labels.values())])
        self.times_per_group = max(1, min(times, GROUP_ROWS // self.items))
        self._labels = [self._repeated(ids, index) for ids, index in labels.values()]
        self._time = time
        self._schema = pa.schema(
            [
                pa.field(time, TIME, nullable=False),
                *(
                    pa.field(name, array.type, nullable=False)
                    for name, array in zip(labels, self._labels, strict=True)
                ),
                *((name, pa.float32()) for name in values),
            ]
        )
        self._repeating = [time, *labels] if labels else []
        self._texts = [field.name for field in self._schema if pa.types.is_dictionary(field.type)]

    def _repeated(self, ids: Labels, index: Ints) -> pa.Array:
        codes = np.tile(index.astype(np.int32), self.times_per_group)
        names = label_array(ids)
        # Parquet takes a dictionary of text as it is, but would unpack one of numbers each time.
        if pa.types.is_string(names.type):
            return pa.DictionaryArray.from_arrays(codes, names)
        return pa.array(ids[codes], names.type)

    def writer(self, file: BinaryIO, *, plain: bool = False) -> pq.ParquetWriter:
        """An open Parquet file for `write`.

        Over half of Arrow's time goes into hashing times and numbered ids for their dictionaries.
        Stored `plain`, they take some 1.4 bytes more a row.
        """
        return pq.ParquetWriter(
            file,
            self._schema,
            use_dictionary=self._texts if plain else self._repeating,
            write_statistics=[self._time],
            compression="snappy",
            store_schema=False,  # so that text ids read back as text, not as categories
            write_batch_size=1 << 15,
        )

    def write(self, writer: pq.ParquetWriter, times: np.ndarray, *values: Floats) -> None:
        """Add rows for `times` (datetime64). Each of `values` is (times, items); NaN is null."""
        for first in range(0, len(times), self.times_per_group):
            group = slice(first, first + self.times_per_group)
            stamps = np.repeat(times[group].astype("datetime64[us]").view(np.int64), self.items)
            columns = [
                pa.array(stamps).view(TIME),
                *(array.slice(0, len(stamps)) for array in self._labels),
                *(_nullable(value[group]) for value in values),
            ]
            writer.write_table(pa.Table.from_arrays(columns, schema=self._schema))

    def write_file(self, times: np.ndarray, values: Sequence[Floats], file: BinaryIO) -> None:
        """A whole file at once."""
        with self.writer(file, plain=self.items <= MOST_PLAIN) as writer:
            self.write(writer, times, *values)


def _nullable(values: Floats) -> pa.Array:
    flat = np.ascontiguousarray(values, np.float32).ravel()
    known = ~np.isnan(flat)
    bitmap = None if known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
    return pa.Array.from_buffers(pa.float32(), len(flat), [bitmap, pa.py_buffer(flat)])
