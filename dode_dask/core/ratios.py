"""An operator's ratios on the host, as CSR and as diagonals. Each is made when first wanted.

A day's products and its distance read only the diagonals, so most days never pay for CSR.
"""

from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .compiled import kernel
from .diagonals import Diagonals, from_arrivals, from_rows
from .travel import arrival_intervals, arrival_ratio
from .types import Floats, Ints, Operator, Streams

_diagonals: WeakKeyDictionary[Operator, Diagonals] = WeakKeyDictionary()
_arrival_intervals = kernel(arrival_intervals)
_arrival_ratio = kernel(arrival_ratio)


class _Driven(Operator):
    """An operator that holds arrival times. A copy by `replace` has none, and is plain CSR."""

    arrivals: tuple[Floats, Ints, int] | None = None  # the arguments of `_spread`

    @cached_property
    def _csr(self) -> tuple[Ints, Ints, Floats]:
        assert self.arrivals
        return _spread(*self.arrivals)

    indptr: Any = cached_property(lambda self: self._csr[0])
    indices: Any = cached_property(lambda self: self._csr[1])
    ratios: Any = cached_property(lambda self: self._csr[2])

    @property
    def rows(self) -> int:
        return self.arrivals[2] if self.arrivals else super().rows

    @property
    def on_device(self) -> bool:
        return not self.arrivals and super().on_device


def operator_at(streams: Streams, arrivals: Floats) -> Operator:
    """The DAR of `streams` whose departures at each interval's edge arrive at `arrivals`."""
    operator = _Driven.__new__(_Driven)  # its __init__ would ask for the CSR
    vars(operator).update(
        intervals=arrivals.shape[1] - 1,
        streams=len(streams.row),
        member_start=streams.member_start,
        members=streams.members,
        arrivals=(arrivals, streams.row, int(streams.rows)),
    )
    return operator


def diagonals_of(operator: Operator) -> Diagonals:
    """The ratios as the CPU multiplies them, kept for as long as the operator lives."""
    if operator not in _diagonals:
        if isinstance(operator, _Driven) and operator.arrivals:
            _diagonals[operator] = from_arrivals(*operator.arrivals)
        else:
            indptr, indices = (
                np.require(part, np.int32, ["C", "A", "W"]).view(np.uint32)
                for part in (operator.indptr, operator.indices)
            )
            ratios = np.require(operator.ratios, np.float32, ["C", "A", "W"])
            sizes = int(operator.streams), int(operator.intervals)
            _diagonals[operator] = from_rows(indptr, indices, ratios, *sizes)
    return _diagonals[operator]


@kernel
def _spread(arrivals: Floats, row: Ints, rows: int) -> tuple[Ints, Ints, Floats]:
    """The ratios as CSR, with ascending columns in each row."""
    intervals = arrivals.shape[1] - 1
    changes = np.zeros(rows * intervals + 1, np.int32)  # from one row's size to the next's
    for stream in range(len(row)):
        times, change = arrivals[stream], changes[row[stream] * intervals :]
        for departure in range(intervals):
            start, stop = _arrival_intervals(times[departure], times[departure + 1], intervals)
            if start < stop:  # unsigned indices spare a test for negative ones
                change[np.uint64(start)] += 1
                change[np.uint64(stop)] -= 1
    indptr = np.zeros(rows * intervals + 1, np.int32)
    size = 0
    for cell in range(rows * intervals):
        size += changes[cell]
        indptr[cell + 1] = indptr[cell] + size
    indices, ratios = np.empty(indptr[-1], np.int32), np.empty(indptr[-1], np.float32)
    cursors = indptr.astype(np.uint32)
    for stream in range(len(row)):
        times, cursor = arrivals[stream], cursors[row[stream] * intervals :]
        for departure in range(intervals):
            first, last = times[departure], times[departure + 1]
            start, stop = _arrival_intervals(first, last, intervals)
            for arrival in range(start, stop):
                at = cursor[np.uint64(arrival)]
                cursor[np.uint64(arrival)] = at + 1
                indices[at] = stream * intervals + departure
                ratios[at] = _arrival_ratio(first, last, arrival)
    return indptr, indices, ratios
