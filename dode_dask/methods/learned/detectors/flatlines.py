"""Readings that cannot be traffic: stuck sensors, and dead ones that report zeros."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....core.compiled import kernel
from ....core.types import Flags, Floats, Ints
from .levels import network_level

FAULT_HOURS = 3  # an unchanging reading must last this long to count as a fault
NEXT_TO_NOTHING = 1e-3  # the usual count of a sensor whose zeros are believed
STUCK_HOURLY_FLOW = 30  # below this, a constant count can be chance
MISSED_VEHICLES = 100  # a run of zeros is a fault if this many vehicles were due


def runs_of(values: NDArray[Any]) -> tuple[Ints, Ints]:
    """The flat index and the length of each run of equal values in the rows of `values`."""
    changes = np.ones(values.shape, bool)
    np.not_equal(values[:, 1:], values[:, :-1], out=changes[:, 1:])
    starts = np.flatnonzero(changes)
    return starts, np.diff(starts, append=values.size)


@kernel
def _longest_run(values: Floats) -> int:
    longest = 1
    for row in values:
        length = 1
        for t in range(1, len(row)):
            length = length * (row[t] == row[t - 1]) + 1
            longest = max(longest, length)
    return longest


def faults(counts: Floats, usual: Floats) -> tuple[Flags, Flags]:
    """Which of a day's readings (sensors, intervals) are stuck, and which are false zeros.

    `usual` (sensors,) is the mean count of each sensor on its working days, 0 if it has none.
    A reading is at fault only while most other sensors vary, so a general standstill is believed.
    """
    per_hour = counts.shape[1] / 24
    shortest = max(FAULT_HOURS * per_hour, 4)
    stuck, dead = np.zeros((2, *counts.shape), bool)
    if _longest_run(np.ascontiguousarray(counts, np.float32)) < shortest:
        return stuck, dead
    starts, lengths = runs_of(counts)
    long = lengths >= shortest
    lasting = np.repeat(long, lengths).reshape(counts.shape)
    varying = np.count_nonzero(~lasting & ~np.isnan(counts), axis=0)
    level = network_level(np.where(lasting, np.nan, counts), usual)
    alone = varying >= np.maximum(np.count_nonzero(lasting & (counts > 0), axis=0), 1)
    for start, length in zip(starts[long], lengths[long], strict=True):
        sensor, first = divmod(start, counts.shape[1])
        run, value = slice(first, first + length), counts[sensor, first]
        if alone[run].mean() > 0.5:
            missed = usual[sensor] * level[run].sum()
            stuck[sensor, run] = value * per_hour >= STUCK_HOURLY_FLOW
            dead[sensor, run] = value == 0 and (missed >= MISSED_VEHICLES or usual[sensor] == 0)
    return stuck, dead
