"""Sums over a day's counts (sensors, intervals) that pass over the unknown ones, which are NaN.

Every day goes through these several times, so they are compiled.
"""

import numba
import numpy as np

from ....core.compiled import kernel
from ....core.types import Floats


def network_level(counts: Floats, usual: Floats) -> Floats:
    """(intervals,) traffic as a multiple of `usual` (sensors,), from the sensors that are known."""
    return _network_level(_single(counts), np.ascontiguousarray(usual, np.float64))


def known_sums(counts: Floats, other: Floats) -> Floats:
    """(3, sensors) the sum of the counts, how many are known, and the sum of `other` over those."""
    return _known_sums(_single(counts), _single(other))


def known_means(counts: Floats) -> Floats:
    """(sensors,) 0 where none is known."""
    total, known, _ = known_sums(counts, counts)
    return total / np.maximum(known, 1)


def _single(values: Floats) -> Floats:
    return np.require(values, np.float32, ["C", "W"])  # Numba compiles anew for other kinds


@kernel
def _network_level(counts: Floats, usual: Floats) -> Floats:
    read, due = np.zeros(counts.shape[1]), np.zeros(counts.shape[1])
    for sensor in range(len(counts)):
        row, mean = counts[sensor], usual[sensor]
        for t in range(len(row) if mean > 0 else 0):
            known = not np.isnan(row[t])
            read[t] += row[t] if known else 0.0
            due[t] += mean if known else 0.0
    for t in range(len(read)):
        read[t] /= max(due[t], 1e-9)
    return read


@numba.njit(cache=True, nogil=True, fastmath={"reassoc"})  # in any order, so in vector registers
def _known_sums(counts: Floats, other: Floats) -> Floats:
    sums = np.empty((3, len(counts)))
    for sensor in range(len(counts)):
        total = count = beside = 0.0
        for t in range(counts.shape[1]):
            value, alongside = counts[sensor, t], other[sensor, t]
            known = not np.isnan(value)
            total += value if known else 0.0
            count += 1.0 if known else 0.0
            beside += alongside if known else 0.0
        sums[0, sensor], sums[1, sensor], sums[2, sensor] = total, count, beside
    return sums
