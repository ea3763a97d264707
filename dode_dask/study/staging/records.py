"""Readings on storage, between the two passes: a run is their series, seconds and values.

Series and seconds repeat, and pack to almost nothing. Values do not pack for the time it takes,
so they follow as they are: in two bytes if they are all small whole numbers, else in four.
A run's first byte says which.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from ...core.types import Floats, Ints
from ...runtime.storage import read_bytes
from .tallies import Run

_CODEC = pa.Codec("lz4")


def packed_run(series: Ints, second: Ints, value: Floats) -> bytes:
    """`second` counts from the start of the block, and `value` is float32."""
    with np.errstate(invalid="ignore"):
        whole = value.astype(np.uint16)
    stored = whole if np.array_equal(whole, value) else np.ascontiguousarray(value)
    labels = _CODEC.compress(np.concatenate([series, second], dtype=np.int32))
    return b"".join([bytes([stored.itemsize]), labels, stored.data])


def load_records(url: str, runs: Sequence[Run]) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The series, second and value of each reading, run by run."""
    for run in runs:
        packed = memoryview(read_bytes(url, run.offset, run.size))
        width = packed[0]
        labels = _CODEC.decompress(packed[1 : -width * run.rows], 8 * run.rows)
        series, second = np.frombuffer(labels, np.int32).reshape(2, -1)
        value = np.frombuffer(packed[-width * run.rows :], np.uint16 if width == 2 else np.float32)
        yield series, second, value.astype(np.float32, copy=False)
