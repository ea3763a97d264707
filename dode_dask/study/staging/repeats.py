"""Readings of one series with the same stamp: copies, conflicts, and a repeated hour."""

from typing import NamedTuple

import numpy as np

from ...core.compiled import kernel
from ...core.types import Flags, Floats, Ints
from ...tables.clock_changes import Change
from ...tables.times import DAY
from .tallies import BLOCK
from .time_steps import SHIFT

SECOND = (1 << SHIFT) - 1  # the bits of a key that hold it


def in_order(key: Ints, value: Floats) -> tuple[Ints, Floats]:
    """Sorted by key. Most files are in order of time, so sorting by series is enough."""
    if (key[1:] < key[:-1]).any():
        given, key, value = (key, value), np.empty_like(key), np.empty_like(value)
        _by_series(*given, np.zeros((given[0].max() >> SHIFT) + 1, np.uint64), key, value)
        if (key[1:] < key[:-1]).any():
            order = np.argsort(key, kind="stable")
            return key.take(order), value.take(order)
    return key, value


@kernel
def _by_series(key: Ints, value: Floats, place: Ints, to_key: Ints, to_value: Floats) -> None:
    """A stable counting sort. `place` (series,) starts as zeros."""
    for own in key:
        place[np.uint64(own >> SHIFT)] += np.uint64(1)
    start = np.uint64(0)
    for series in range(len(place)):
        place[series], start = start, start + place[series]
    for at in range(len(key)):
        row = np.uint64(key[at] >> SHIFT)
        to = place[row]
        to_key[to], to_value[to], place[row] = key[at], value[at], to + np.uint64(1)


class _Stamps(NamedTuple):
    """The readings that share a key."""

    key: Ints
    copies: Ints
    known: Ints
    mean: Floats
    differ: np.ndarray


def _stamps(key: Ints, value: Floats) -> _Stamps:
    starts = np.flatnonzero(np.diff(key, prepend=-1))
    known = np.add.reduceat(~np.isnan(value), starts, dtype=np.int64)
    total = np.add.reduceat(np.nan_to_num(value), starts, dtype=float)
    spread = np.fmax.reduceat(value, starts) - np.fmin.reduceat(value, starts)
    mean = (total / np.where(known, known, np.nan)).astype(np.float32)
    return _Stamps(key[starts], np.diff(starts, append=len(key)), known, mean, spread > 1e-4 * mean)


def merged(key: Ints, value: Floats) -> tuple[Ints, Floats, int, Flags]:
    """Each key once, the mean of its values, the number of mere copies, and where they differ."""
    if not (key[1:] == key[:-1]).any():
        return key, value, 0, np.zeros(len(key), bool)
    stamps = _stamps(key, value)
    return stamps.key, stamps.mean, int((stamps.copies - 1)[~stamps.differ].sum()), stamps.differ


def add_passes(
    key: Ints, value: Floats, change: Change, counts: bool, sure: bool
) -> tuple[Ints, Floats]:
    """Add the two passes of a repeated hour, for series that have it twice as often as others.

    Unless the time zone is `sure`, some values must differ too: equal ones may be mere copies.
    """
    stamps = _stamps(key, value)
    row, second = stamps.key >> SHIFT, stamps.key & SECOND
    start = change.start % BLOCK
    inside = (second >= start) & (second < start + change.stop - change.start)
    outside = (second // DAY == start // DAY) & ~inside

    def copies(chosen: np.ndarray) -> Floats:
        number = np.bincount(row, chosen)
        return np.maximum(np.bincount(row, stamps.copies * chosen) / np.maximum(number, 1), 1)[row]

    usual = copies(outside)
    doubled = inside & (copies(inside) >= 1.5 * usual)
    if not (doubled & (sure | stamps.differ)).any():
        return key, value
    both = np.where(stamps.known >= 2 * usual.round(), 2 * stamps.mean, np.nan)
    values = np.where(
        np.repeat(doubled, stamps.copies),
        np.repeat(both if counts else stamps.mean, stamps.copies),
        value,
    )
    keep = ~np.repeat(doubled, stamps.copies) | (np.diff(key, prepend=-1) > 0)
    return key[keep], values[keep].astype(np.float32)
