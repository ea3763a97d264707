"""The DAR matrix as runs along its diagonals, which a CPU multiplies in vector registers.

Travel times change slowly, so from one interval to the next a stream's ratios keep their lag:
in the matrix they lie on a diagonal. A product over such runs reads no index per entry.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numba import uint64

from ..core.types import Floats, Ints, Operator
from .problem import rows_of
from .vectors import WIDTH, compiled, load, scratch, store

LONGEST_GAP = 32  # zeros that a run bridges, being cheaper than the start of another


class Diagonals(NamedTuple):
    """Run r holds `ratios[start[r] + i]` at (`row[r] + i`, `column[r] + i`), in whole vectors."""

    start: Ints  # (runs + 1,)
    row: Ints
    column: Ints
    ratios: Floats
    rows: int


_converted: WeakKeyDictionary[Operator, Diagonals] = WeakKeyDictionary()


def diagonals_of(operator: Operator) -> Diagonals:
    """The operator's ratios as runs, kept for as long as the operator lives."""
    if operator not in _converted:
        _converted[operator] = _convert(*rows_of(operator), operator.streams * operator.intervals)
    return _converted[operator]


@compiled
def _convert(indptr: Ints, indices: Ints, ratios: Floats, columns: int) -> Diagonals:
    rows = len(indptr) - 1
    latest = np.zeros(rows + columns, np.uint32)  # on each diagonal; run 0 is none
    run_of = np.empty(len(indices), np.uint32)
    first = np.empty(len(indices) + 1, np.int32)
    last, column = np.empty_like(first), np.empty_like(first)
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
        start[run + 1] = start[run] + ((last[run] - first[run]) // WIDTH + 1) * WIDTH
    values = scratch(start[runs])
    for row in range(rows):
        for entry in range(indptr[row], indptr[row + 1]):
            run = run_of[entry]
            values[uint64(start[run] + row - first[run])] += ratios[entry]
    return Diagonals(start, first.copy(), column.copy(), values, rows)


@compiled
def multiply(runs: Diagonals, to: Ints, out: Floats, origin: Ints, values: Floats) -> None:
    """`out = DAR @ values` if `to` is the runs' rows and `origin` their columns; else DAR'.

    Both arrays are `scratch`, since a run's padding may reach past the matrix.
    """
    out[:] = 0
    start, ratios = runs.start, runs.ratios
    for run in range(len(to)):
        at, into, read = start[run], to[run], origin[run]
        for i in range(0, start[run + 1] - at, WIDTH):
            store(
                out, into + i, load(out, into + i) + load(ratios, at + i) * load(values, read + i)
            )
