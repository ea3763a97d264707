"""The DAR matrix as runs along its diagonals, which a CPU multiplies in vector registers.

Travel times change slowly, so from one interval to the next a stream's ratios keep their lag:
in the matrix they lie on a diagonal. A product over such runs reads no index per entry.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numba import njit, uint64

from ..core.types import Floats, Ints, Operator
from .problem import single, unsigned

LONGEST_GAP = 32  # zeros that a run bridges, being cheaper than the start of another

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nsz", "nnan"})


class Diagonals(NamedTuple):
    """Run r holds `ratios[start[r] + i]` at (`row[r] + i`, `column[r] + i`)."""

    start: Ints  # (runs + 1,)
    row: Ints
    column: Ints
    ratios: Floats
    rows: int


_converted: WeakKeyDictionary[Operator, Diagonals] = WeakKeyDictionary()


def diagonals_of(operator: Operator) -> Diagonals:
    """The operator's ratios as runs, kept for as long as the operator lives."""
    if operator not in _converted:
        _converted[operator] = _convert(
            unsigned(operator.indptr),
            unsigned(operator.indices),
            single("ratios", operator.ratios, operator.indices.shape),
            operator.streams * operator.intervals,
        )
    return _converted[operator]


@compiled
def _convert(indptr: Ints, indices: Ints, ratios: Floats, columns: int) -> Diagonals:
    rows = len(indptr) - 1
    latest = np.zeros(rows + columns, np.uint32)  # on each diagonal; run 0 stands for none
    run_of = np.empty(len(indices), np.uint32)
    first = np.empty(len(indices) + 1, np.int32)
    last = np.empty_like(first)
    column = np.empty_like(first)
    last[0] = -LONGEST_GAP - 1
    runs = 0
    for row in range(rows):
        for entry in range(indptr[row], indptr[row + 1]):
            diagonal = uint64(indices[entry] + rows - row)
            run = latest[diagonal]
            if row - last[run] > LONGEST_GAP:
                runs += 1
                run = latest[diagonal] = np.uint32(runs)
                first[run], column[run] = row, indices[entry]
            last[run] = row
            run_of[entry] = run - 1
    first, last, column = first[1 : runs + 1], last[1 : runs + 1], column[1 : runs + 1]
    start = np.zeros(runs + 1, np.int64)
    for run in range(runs):
        start[run + 1] = start[run] + last[run] - first[run] + 1
    values = np.zeros(start[runs], np.float32)
    for row in range(rows):
        for entry in range(indptr[row], indptr[row + 1]):
            run = run_of[entry]
            values[uint64(start[run] + row - first[run])] += ratios[entry]
    return Diagonals(start, first.copy(), column.copy(), values, rows)


@compiled
def multiply(runs: Diagonals, to: Ints, out: Floats, origin: Ints, values: Floats) -> None:
    """`out = DAR @ values` if `to` is the runs' rows and `origin` their columns; else DAR'."""
    out[:] = 0
    start, ratios = runs.start, runs.ratios
    for run in range(len(to)):
        at, into, read = uint64(start[run]), uint64(to[run]), uint64(origin[run])
        for i in range(uint64(start[run + 1]) - at):
            out[into + i] += ratios[at + i] * values[read + i]
