"""Blocks of days on storage: their readings by link, and the values that fill their gaps.

A block's readings are float32 (days, count rows + speed rows, intervals). Further
rows follow, day by day again: each class's counts, and 1 where a count continues. Its fills are the
offsets of its days as int64, then a float32 for each NaN of the readings, in their order.
"""

import datetime as dt
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ...core.impute import fill_by_median, fill_from_days, fill_short_gaps, is_sparse
from ...core.types import Floats, Ints
from ...runtime.storage import read_bytes, write_bytes
from ...settings import Settings
from ...tables.clock_changes import Change, clock_changes
from ...tables.times import DAY, EPOCH
from ..flow_balance import Cordons
from .borrowed_speeds import nearest_rows
from .merge_readings import series_grid
from .sections import Grid, Sections, class_parts, in_equal_parts
from .table_readings import Feed, Remarks, Rows
from .tallies import BLOCK, BLOCK_DAYS
from .time_steps import HOUR

_OFFSETS = 8 * (BLOCK_DAYS + 1)


@dataclass(frozen=True, eq=False)
class Plan:
    """What every block is built by."""

    settings: Settings
    sections: Mapping[str, Sections]  # by kind
    rows: Mapping[str, Rows]
    cordons: Cordons
    roads: sparse.csr_array
    own_row: Ints  # (arcs,) speed row of the arc's own link, or -1
    free_speed: Floats  # (arcs,) km/h
    gpu: bool

    @property
    def sensors(self) -> int:
        """The rows of counts."""
        return len(self.sections["counts"].links)

    @property
    def shape(self) -> tuple[int, int]:
        """Of one day's readings."""
        rows = self.sensors + len(self.sections["speeds"].links)
        return rows, 1440 // self.settings.interval_minutes


def place_of(date: dt.date) -> tuple[int, int]:
    """The block of a date, and its day in that block."""
    return divmod((date - EPOCH).days, BLOCK_DAYS)


def dates_of(block: int) -> list[dt.date]:
    """The days of a block."""
    return [EPOCH + dt.timedelta(block * BLOCK_DAYS + day) for day in range(BLOCK_DAYS)]


def store_block(
    block: int, feeds: Mapping[str, Sequence[Feed]], plan: Plan, to: str
) -> dict[str, Any]:
    """Write a block's readings to `to`, and return what its days hold."""
    settings, (rows, intervals) = plan.settings, plan.shape
    readings = np.empty((rows, BLOCK_DAYS * intervals), np.float32)
    counts, speeds = readings[: plan.sensors], readings[plan.sensors :]
    remarks: dict[str, Any] = {}
    further: list[np.ndarray] = []
    for kind, part in (("counts", counts), ("speeds", speeds)):
        sections = plan.sections[kind]
        if len(part):
            grid, met = series_grid(
                kind, block, feeds[kind], plan.rows[kind], settings, gpu=plan.gpu
            )
            remarks[kind], placed = _plain(met, block), sections.placed(grid, block)
            if kind == "counts":
                part[:], further = _counts(placed, plan, remarks[kind])
            else:
                part[:] = 1 / sections.combine(placed).values
    skipped, clock_notes = _skip_hours(counts, block, settings, further)

    days, extras = (
        _by_day(readings, intervals),
        _by_day(np.vstack([readings[:0], *further]), intervals),
    )
    unknown = np.isnan(days)
    write_bytes(to, days.tobytes() + extras.tobytes())
    known = intervals - unknown.sum(axis=2)
    return {
        "digests": [_digest(day, extra, plan) for day, extra in zip(days, extras, strict=True)],
        "further_rows": extras.shape[1],
        "counts": known[:, : plan.sensors].sum(axis=1).tolist(),
        "speeds": known[:, plan.sensors :].sum(axis=1).tolist(),
        "counted_intervals": (~unknown[:, : plan.sensors].all(axis=1)).sum(axis=1).tolist(),
        "row_cells": known.sum(axis=0).tolist(),
        "row_sums": np.where(unknown, 0, days).sum(axis=2).sum(axis=0, dtype=float).tolist(),
        "skipped": skipped,
        "clock_notes": clock_notes,
        "remarks": remarks,
    }


def _counts(placed: Grid, plan: Plan, remarks: dict[str, Any]) -> tuple[Floats, list[np.ndarray]]:
    """The sensors' counts, and the further rows: of each class, then of what continues."""
    sections = plan.sections["counts"]
    whole = sections.combine(placed)
    counts, continues, cut = in_equal_parts(whole, added=sections.adds)
    remarks["cases"]["cut"] = remarks["cases"].get("cut", 0) + cut
    remarks["lacking"] = sections.lacking(placed, whole).tolist()
    timed = counts if whole.spans is None else np.where(np.abs(whole.spans) > HOUR, np.nan, counts)
    remarks["balance"] = plan.cordons.sums(timed).tolist()
    names = sections.classes[: len(sections.classes) - sections.remainder]
    further: list[np.ndarray] = [
        class_parts(sections.combine(placed, n), counts, continues) for n in names
    ]
    if sections.remainder:
        further.append(np.maximum(counts - sum(further), 0))
    return counts, further + [continues] * bool(continues.any())


def _by_day(rows: np.ndarray, intervals: int) -> Floats:
    days = rows.reshape(len(rows), BLOCK_DAYS, intervals).transpose(1, 0, 2)
    days = np.ascontiguousarray(days, np.float32)
    days[np.isnan(days)] = np.nan  # one bit pattern, for the digests
    return days


def _digest(day: Floats, further: Floats, plan: Plan) -> str:
    classes = len(plan.sections["counts"].classes) * plan.sensors
    digest = hashlib.sha256(day.data)
    digest.update((further if further[classes:].any() else further[:classes]).tobytes())
    return digest.hexdigest()[:32]


def _plain(remarks: Remarks, block: int) -> dict[str, Any]:
    return {
        "tables": {name: vars(met) for name, met in remarks.tables.items()},
        "cases": dict(remarks.cases),
        "first": {
            what: [row, block * BLOCK + second, table]
            for what, (row, second, table) in remarks.first.items()
        },
        "doubled": sorted(str(change.date) for change in remarks.doubled),
    }


def _skip_hours(
    counts: Floats, block: int, settings: Settings, further: Sequence[np.ndarray]
) -> tuple[dict[str, list[int]], list[tuple[str, str]]]:
    """Blank the hours that the clock skipped; return their intervals by date, and notes."""
    interval = settings.interval_minutes * 60
    skipped, notes = {}, []
    for change in clock_changes(block * BLOCK_DAYS, BLOCK_DAYS, settings.timezone):
        if change.repeated or str(change.date) in skipped:
            continue
        start, stop = (-((block * BLOCK - second) // interval) for second in change[:2])
        hour = counts[:, start:stop]
        if note := _skip_note(change, counts, start, stop, settings.timezone):
            notes.append((str(change.date), note[1]))
        if note and note[0]:
            hour[:] = np.nan
            for rows in further:
                rows[:, start:stop] = False if rows.dtype == bool else np.nan
            first = start % (DAY // interval)
            skipped[str(change.date)] = [first, first + stop - start]
    return skipped, notes


def _skip_note(
    change: Change, counts: Floats, start: int, stop: int, timezone: str | None
) -> tuple[bool, str] | None:
    """Whether the hour was skipped, and what to tell; None if nothing suggests a change."""
    hour = counts[:, start:stop]
    sides = counts[:, max(2 * start - stop, 0) : start], counts[:, stop : 2 * stop - start]
    vehicles, time = np.nansum(hour), f"{change.start % DAY // 3600:02}:00"
    if timezone is None:
        if np.isnan(hour).all() and not any(np.isnan(side).all() for side in sides):
            return True, f"the empty hour from {time} is taken as a clock change (set `timezone`)"
        return None
    if vehicles > sum(map(np.nansum, sides)) / 8:
        return False, (
            f"the hour from {time}, which {timezone} skips, has counts; they are kept, but check "
            "whether the sensors stay on standard time"
        )
    left_out = f"; {vehicles:,.0f} vehicles stamped in it are left out" if vehicles else ""
    return True, f"the clock skips the hour from {time}{left_out}"


def store_fills(block: int, stored: Mapping[int, str], plan: Plan, to: str) -> dict[str, Any]:
    """Write the values for a block's gaps to `to`. `stored` has it and its neighbours."""
    longest = plan.settings.short_gap_minutes // plan.settings.interval_minutes
    size = BLOCK_DAYS * plan.shape[0] * plan.shape[1]
    raw = np.empty((3 * BLOCK_DAYS, *plan.shape), np.float32)
    for part, number in zip(raw.reshape(3, size), (block - 1, block, block + 1), strict=True):
        url = stored.get(number)
        part[:] = np.frombuffer(read_bytes(url, 0, 4 * size), np.float32) if url else np.nan
    weekday = np.array([date.weekday() < 5 for at in (-1, 0, 1) for date in dates_of(block + at)])
    lends = np.ones(raw.shape[:2], bool)
    lends[:, plan.sensors :] = ~is_sparse(raw[:, plan.sensors :])
    lenders = cache(lambda lacking: _lenders(plan, np.frombuffer(lacking, bool)))
    fills = []
    for day in range(BLOCK_DAYS, 2 * BLOCK_DAYS):
        filled, alike = fill_short_gaps(raw[day], longest), weekday == weekday[day]
        fill_from_days(filled, day, raw, alike, lends)
        speeds = filled[plan.sensors :]
        if np.isnan(speeds).any():
            fill_by_median(speeds, day, raw[:, plan.sensors :], alike)
        if (holes := np.isnan(speeds)).any():
            lender, free = lenders(holes.any(axis=1).tobytes())
            speeds[holes] = np.where(lender[:, None] >= 0, speeds[lender], free[:, None])[holes]
        fills.append(filled[np.isnan(raw[day])])
    offsets = np.cumsum([0, *map(len, fills)], dtype=np.int64)
    write_bytes(to, offsets.tobytes() + np.concatenate(fills).tobytes())
    return {}


def _lenders(plan: Plan, lacking: np.ndarray) -> tuple[Ints, Floats]:
    """For each speed row, the nearest that is not `lacking` (or -1), and its free speed."""
    own = plan.own_row
    nearest = nearest_rows(plan.roads, np.where((own >= 0) & lacking[own], -1, own))
    lender, free = np.empty(len(lacking), np.int64), np.empty(len(lacking))
    lender[own[own >= 0]], free[own[own >= 0]] = nearest[own >= 0], plan.free_speed[own >= 0]
    return lender, free


def load_further(url: str, day: int, shape: tuple[int, int], rows: int) -> Floats:
    """(rows, intervals) the further rows of one day of a block."""
    start = 4 * shape[1] * (BLOCK_DAYS * shape[0] + day * rows)
    content = read_bytes(url, start, 4 * shape[1] * rows)
    return np.frombuffer(content, np.float32).reshape(rows, -1).copy()


@lru_cache(maxsize=1)
def _read_fills(url: str) -> bytes:
    """Days are mostly loaded in order, and the file's name is a hash of all that it depends on."""
    return read_bytes(url)


def load_day(
    readings_url: str, fills_url: str, day: int, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """One day of a block, as read and with its gaps filled."""
    size = 4 * shape[0] * shape[1]
    content = read_bytes(readings_url, day * size, size)
    readings = np.frombuffer(content, np.float32).reshape(shape).copy()
    fills = _read_fills(fills_url)
    start, stop = np.frombuffer(fills, np.int64, 2, 8 * day)
    filled = readings.copy()
    filled[np.isnan(readings)] = np.frombuffer(fills, np.float32, offset=_OFFSETS)[start:stop]
    return readings, filled
