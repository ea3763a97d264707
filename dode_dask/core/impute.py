"""Filling gaps in readings: within the day where they are short, else from neighbouring days."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from .types import Floats

REACH_DAYS = 7


def fill_short_gaps(values: Floats, longest: int) -> Floats:
    """(rows, intervals) with gaps of at most `longest` intervals filled by a straight line.

    A short gap at either end of the day holds the nearest value.
    """
    filled = values.copy()
    flat, intervals = filled.reshape(-1), values.shape[1]
    holes = np.flatnonzero(np.isnan(flat))
    starts = np.flatnonzero((np.diff(holes, prepend=-2) != 1) | (holes % intervals == 0))
    sizes = np.diff(starts, append=len(holes))
    short = np.repeat(sizes <= min(longest, intervals - 1), sizes)
    first, size = np.repeat(holes[starts], sizes)[short], np.repeat(sizes, sizes)[short]
    before = np.where(first % intervals, first - 1, first + size)
    after = np.where((first + size) % intervals, first + size, before)
    share = (holes[short] - first + 1) / (size + 1)
    flat[holes[short]] = flat[before] + share * (flat[after] - flat[before])
    return filled


def fill_from_days(date: dt.date, days: Mapping[dt.date, Floats]) -> Floats:
    """`days[date]` with its gaps interpolated between the nearest days before and after.

    Each cell looks up to REACH_DAYS away: first at days of its own kind (weekday or weekend),
    then at the others. A cell that none of them knows stays NaN.
    """
    filled = days[date].copy()
    flat = filled.reshape(-1)
    for alike in (True, False):
        holes = np.flatnonzero(np.isnan(flat))
        total, weight = np.zeros(len(holes)), np.zeros(len(holes))
        for sign in (-1, 1):
            open_ = np.arange(len(holes))
            for distance in range(1, REACH_DAYS + 1):
                other = date + dt.timedelta(sign * distance)
                same_kind = (other.weekday() < 5) == (date.weekday() < 5)
                if len(open_) and other in days and same_kind == alike:
                    values = days[other].reshape(-1)[holes[open_]]
                    known = ~np.isnan(values)
                    total[open_[known]] += values[known] / distance
                    weight[open_[known]] += 1 / distance
                    open_ = open_[~known]
        flat[holes] = total / np.where(weight > 0, weight, np.nan)
    return filled


def fill_by_level(counts: Floats, usual: Floats) -> Floats:
    """(sensors, intervals) with what is still unknown set to the sensor's `usual` count.

    That count is scaled by how far the other sensors are from theirs at the time.
    """
    holes = np.isnan(counts)
    if not holes.any():
        return counts
    expected = usual @ ~holes
    level = np.nansum(counts, axis=0) / np.where(expected > 0, expected, np.nan)
    guess = np.outer(usual, np.nan_to_num(level, nan=1))
    return np.where(holes, guess, counts).astype(np.float32)
