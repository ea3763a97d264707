"""Filling gaps in readings: within the day where they are short, else from neighbouring days."""

import numpy as np

from .compiled import kernel
from .types import Flags, Floats

REACH_DAYS = 7
SPARSE = 0.4  # of a day's intervals; a row with fewer readings may have been read only when odd
AGREEING_DAYS = 3


def fill_short_gaps(values: Floats, longest: int) -> Floats:
    """(rows, intervals) with gaps of at most `longest` intervals filled by a straight line.

    A short gap at either end of the day holds the nearest value.
    """
    filled = values.copy()
    _draw_lines(filled, min(longest, values.shape[1] - 1))
    return filled


@kernel
def _draw_lines(values: Floats, longest: int) -> None:
    intervals = values.shape[1]
    for row in values:
        size = 0
        for stop in range(intervals + 1):
            if stop < intervals and np.isnan(row[stop]):
                size += 1
            elif size:
                if size <= longest:
                    before = row[stop - size - 1] if stop > size else row[stop]
                    after = row[stop] if stop < intervals else before
                    for at in range(size):
                        row[stop - size + at] = before + (at + 1) / (size + 1) * (after - before)
                size = 0


def fill_from_days(values: Floats, own: int, days: Floats, alike: Flags, lends: Flags) -> None:
    """Interpolate the gaps of day `own`, in place, between the nearest days before and after.

    `values` is (rows, intervals) and `days` (consecutive days, rows, intervals). Each cell looks up
    to REACH_DAYS away: first at the days that are `alike` (days,), then at the others, and only
    where the row `lends` (days, rows). A cell that none of them knows stays NaN.
    """
    for kind in (alike, ~alike):
        _between_days(values, own, days, lends & kind[:, None])


@kernel
def _between_days(values: Floats, own: int, days: Floats, lends: Flags) -> None:
    for row in range(values.shape[0]):
        for slot in range(values.shape[1]):
            if not np.isnan(values[row, slot]):
                continue
            total = weight = 0.0
            for sign in (-1, 1):
                for distance in range(1, REACH_DAYS + 1):
                    day = own + sign * distance
                    if day < 0 or day >= len(days) or not lends[day, row]:
                        continue
                    if not np.isnan(days[day, row, slot]):
                        total += days[day, row, slot] / np.float32(distance)
                        weight += 1 / distance
                        break
            if weight:
                values[row, slot] = total / weight


def is_sparse(days: Floats) -> Flags:
    """(days, rows) which of (days, rows, intervals) are mostly unknown.

    Such readings, as of probe vehicles on a quiet road, say too little about other days.
    """
    return np.isnan(days).sum(axis=2, dtype=np.uint16) / days.shape[2] > 1 - SPARSE


def fill_by_median(values: Floats, own: int, days: Floats, alike: Flags) -> None:
    """Fill the gaps of day `own`, in place, with the median of the days within REACH_DAYS.

    They must be `alike`, and AGREEING_DAYS must have the cell. Shapes are as in `fill_from_days`.
    """
    near = np.flatnonzero(alike & (np.abs(np.arange(len(days)) - own) <= REACH_DAYS))
    rows, slots = np.nonzero(np.isnan(values))
    others = days[near[:, None], rows, slots]
    known = (~np.isnan(others)).sum(axis=0)
    enough = np.flatnonzero(known >= AGREEING_DAYS)
    ranked, known = np.sort(others[:, enough], axis=0), known[enough]
    middle = np.take_along_axis(ranked, np.stack([(known - 1) // 2, known // 2]), axis=0)
    values[rows[enough], slots[enough]] = middle.mean(axis=0)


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
