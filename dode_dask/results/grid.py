"""Parquet files whose rows are a time and a fixed list of labels, written fast."""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from ..core.types import Floats, Ints, Labels, Layout
from .parquet_parts import (
    Column,
    Writer,
    dictionary_column,
    float_column,
    parquet_writer,
    time_codes,
    time_column,
)

GROUP_ROWS = 1 << 19  # bounds the memory of writing and of reading, whatever the file's size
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

    All but the values is the same in every row group of every file, so it is encoded once.
    """

    def __init__(
        self, time: str, labels: Mapping[str, tuple[Labels, Ints]], values: list[str], times: int
    ) -> None:
        """`labels` gives each label column as (ids, index of each item's id)."""
        self.items = max([1, *(len(index) for _, index in labels.values())])
        self.times_per_group = max(1, min(times, GROUP_ROWS // self.items))
        self._labels = [(label_array(ids), index) for ids, index in labels.values()]
        self._fields = [
            (time, TIME),
            *zip(labels, (ids.type for ids, _ in self._labels), strict=True),
            *((name, pa.float32()) for name in values),
        ]
        self._encoded: dict[int, tuple[Column | None, list[Column]]] = {}  # by number of times

    def writer(self, file: BinaryIO) -> AbstractContextManager[Writer]:
        """An open Parquet file for `write`."""
        return parquet_writer(file, self._fields)

    def write(self, writer: Writer, times: np.ndarray, *values: Floats) -> None:
        """Add rows for `times` (datetime64). Each of `values` is (times, items); NaN is null."""
        for first in range(0, len(times), self.times_per_group):
            group = slice(first, first + self.times_per_group)
            size = len(times[group])
            if any(value[group].size != size * self.items for value in values):
                raise ValueError(f"the values are not of {len(times)} times by {self.items} items")
            codes, labels = self._shared(size)
            numbers = (float_column(value[group]) for value in values)
            writer.add(size * self.items, [time_column(times[group], codes), *labels, *numbers])

    def write_file(self, times: np.ndarray, values: Sequence[Floats], file: BinaryIO) -> None:
        """A whole file at once."""
        with self.writer(file) as writer:
            self.write(writer, times, *values)

    def _shared(self, times: int) -> tuple[Column | None, list[Column]]:
        if times not in self._encoded:
            self._encoded[times] = (
                time_codes(times, self.items) if self.items > 1 else None,
                [dictionary_column(ids.take(np.tile(at, times))) for ids, at in self._labels],
            )
        return self._encoded[times]
