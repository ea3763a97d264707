"""The second pass: a block's readings from all files, as one value a series and interval."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ...core.compiled import kernel
from ...core.types import Floats, Ints
from ...settings import Settings
from ...tables.times import DAY
from .repeats import SECOND
from .sections import Grid
from .table_readings import Feed, Remarks, Rows, table_readings, without_repeats
from .tallies import BLOCK, BLOCK_DAYS
from .time_steps import HOUR, SHIFT

MAX_HOURLY_FLOW = 30_000  # more than a dozen lanes carry
SPIKE_RATIO = 20  # to the median of a sensor's day


def cell_sums(cells: Ints, amounts: Floats, seconds: Floats, size: int) -> tuple[Floats, Floats]:
    """(size,) the sums of `amounts` and of `seconds` in each cell. `gpu_frames` has its twin."""
    sums = np.zeros((2, size))
    _add_to_cells(cells, amounts, seconds, sums)
    return sums[0], sums[1]


@kernel
def _add_to_cells(cells: Ints, amounts: Floats, seconds: Floats, sums: Floats) -> None:
    for at in range(len(cells)):
        cell = np.uint64(cells[at])
        if cell >= sums.shape[1]:
            raise IndexError("a reading lies outside its block")
        sums[0, cell] += amounts[at]
        sums[1, cell] += seconds[at]


def series_grid(
    kind: str, block: int, feeds: Sequence[Feed], rows: Rows, settings: Settings, *, gpu: bool
) -> tuple[Grid, Remarks]:
    """(rows, intervals of the block) vehicles, or hours per km.

    Where readings of several steps cover an interval, the finest decide.
    """
    sums: Callable[[Ints, Floats, Floats, int], tuple[Floats, Floats]] = cell_sums
    if gpu:
        from ...tables import gpu_frames as frames

        sums = frames.cell_sums
    counts, interval, remarks = kind == "counts", settings.interval_minutes * 60, Remarks()
    by_step: dict[int, list[tuple[Ints, Floats, Feed]]] = defaultdict(list)
    for feed in feeds:
        for step, key, value in table_readings(counts, block, feed, rows, settings, remarks):
            by_step[step].append((key, value, feed))

    shape = (len(rows.limits), BLOCK // interval)
    grid, spans = np.full(shape[0] * shape[1], np.nan), None
    least = max(settings.min_percent_observed / 100 * interval, 1) if counts else 1
    for number, step in enumerate(sorted(by_step)):
        key, value, _ = by_step[step][0]
        if len(by_step[step]) > 1:
            key, value = without_repeats(by_step[step], counts, block, remarks)
            key, value = key[~np.isnan(value)], value[~np.isnan(value)]
        if counts and step > interval:
            # A reading starts in the first cell whose middle it covers.
            first = (key >> SHIFT) * shape[1] - (interval // 2 - (key & SECOND)) // interval
            if number:  # the rest of one that finer counts cover in part was not measured
                before, cells = np.append(0, np.cumsum(~np.isnan(grid))), step // interval
                finer = before[np.minimum(first + cells, grid.size)] - before[first]
                remarks.add("cut" if step > HOUR else "covered", key[(finer > 0) & (finer < cells)])
                key, value, first = key[finer == 0], value[finer == 0], first[finer == 0]
        rate = np.divide(value, step, dtype=float) if counts else np.divide(1, value, dtype=float)
        amounts, seconds = sums(*_shares(key, rate, step, interval), grid.size)
        short = seconds < least
        remarks.cases["partial"] += int(np.count_nonzero(seconds[short]))
        seconds[short] = np.nan
        amounts /= seconds
        amounts *= interval if counts else 1
        if counts and step > interval:
            own = np.full(grid.size + 1, step, np.int32)
            own[first] = -step
            spans = np.where(np.isnan(grid) & ~short, own[:-1], 0 if spans is None else spans)
        grid = np.where(np.isnan(grid), amounts, grid) if number else amounts
    if counts:
        _blank_spikes(grid.reshape(-1, DAY // interval), interval, remarks)
    return Grid(grid.reshape(shape), None if spans is None else spans.reshape(shape)), remarks


def _blank_spikes(days: Floats, interval: int, remarks: Remarks) -> None:
    """Make any error code unknown in `days`, (rows x days of the block, intervals).

    A count must be beyond any road and far above its own day, so that scaled-up studies pass.
    """
    most = MAX_HOURLY_FLOW * interval / HOUR
    for at in np.flatnonzero((days > most).any(axis=1)).tolist():
        day = days[at]
        slots = np.flatnonzero(day > max(most, SPIKE_RATIO * np.median(day[day > 0])))
        day[slots] = np.nan
        remarks.add("codes", (at // BLOCK_DAYS << SHIFT) + at % BLOCK_DAYS * DAY + slots * interval)


def _shares(key: Ints, rate: Floats, step: int, interval: int) -> tuple[Ints, Floats, Floats]:
    """Each cell that a reading overlaps, the rate times the overlap, and the overlap in seconds."""
    second = key & SECOND
    slots, slot = BLOCK // interval, second // interval
    cell, late = ((key >> SHIFT) * slots + slot).astype(np.int64), second - slot * interval
    reach = (int(late.max(initial=0)) + step - 1) // interval + 1
    if reach == 1:
        return cell, rate * step, np.full(len(key), float(step))
    ahead = np.arange(reach)
    begin = ahead * interval - late[:, None]
    overlap = np.minimum(begin + interval, step) - np.maximum(begin, 0)
    real = (overlap > 0) & (slot[:, None] + ahead < slots)
    return (
        (cell[:, None] + ahead)[real],
        (rate[:, None] * overlap)[real],
        overlap[real].astype(float),
    )
