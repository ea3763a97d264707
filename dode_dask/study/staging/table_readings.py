"""The second pass over one table: its readings of a block, in order, with steps and screened."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.types import Floats, Ints
from ...settings import Settings
from ...tables.clock_changes import Change, clock_changes
from ...tables.times import DAY
from .plausibility import (
    CODES,
    EXCESS,
    are_rates,
    dispersion,
    divisor,
    error_codes,
    from_running_totals,
    is_running_total,
)
from .records import load_records
from .repeats import SECOND, add_passes, in_order, merged
from .tallies import BLOCK, BLOCK_DAYS, Run
from .time_steps import HOUR, SHIFT, reading_steps

CLASHING = 0.2  # of a series' stamps with differing counts show that something tells them apart


class Feed(NamedTuple):
    """One table's readings of one kind in one block."""

    name: str
    stored: Sequence[tuple[str, Sequence[Run], Sequence[int]]]  # by piece, with its series' rows
    step: int  # seconds; where `stated` is false, only for stamps that prove none
    stated: bool
    own_steps: Sequence[tuple[int, int]]  # the rows that have another such step
    period: int  # seconds, if the counts are rates, else 0
    ends: bool  # a stamp is the last second of its reading
    cumulative: bool
    agency: bool  # no column of the table can have been overlooked
    doubted: bool  # its unit may not be what it is read as
    parts: Sequence[int]  # rows that are part of another in the table
    vague: bool  # its header may mean a rate


class Rows(NamedTuple):
    """What is known of the rows of the grid of series."""

    limits: Floats  # (rows,) vehicles an hour that the road carries
    ignored: Sequence[tuple[int, int, int]]  # row, and from and until which second since 1970


@dataclass
class TableRemarks:
    """What the reduction met in one table."""

    steps: dict[int, int] = field(default_factory=dict)  # readings, by their step in seconds
    vehicles: list[float] = field(default_factory=lambda: [0.0] * BLOCK_DAYS)  # by day
    longest: int = 0  # readings of one series
    beyond: list[tuple[int, int]] = field(default_factory=list)  # row, readings beyond its road
    running: list[int] = field(default_factory=list)  # rows that look like running totals
    rates: list[int] = field(default_factory=list)  # rows that are all multiples, as rates are
    noise: list[float] = field(default_factory=list)  # `dispersion` of a few rows
    # Where counts of one place and time differ as a rule: row, second, and the other table.
    clash: tuple[int, int, str] | None = None


@dataclass
class Remarks:
    """What the reduction met."""

    tables: dict[str, TableRemarks] = field(default_factory=lambda: defaultdict(TableRemarks))
    cases: Counter[str] = field(default_factory=Counter)  # by what was met
    first: dict[str, tuple[int, int, str]] = field(default_factory=dict)  # row, second, table
    doubled: set[Change] = field(default_factory=set)

    def add(self, what: str, keys: Ints, table: str = "") -> None:
        """Count cases by their keys, and keep the first."""
        if len(keys):
            self.cases[what] += len(keys)
            self.first.setdefault(what, (int(keys[0]) >> SHIFT, int(keys[0]) & SECOND, table))


def table_readings(
    counts: bool, block: int, feed: Feed, rows: Rows, settings: Settings, remarks: Remarks
) -> Iterator[tuple[int, Ints, Floats]]:
    """A table's known readings in order and without repeats, as (step, keys, values) by step."""
    key, value = _loaded(feed, len(rows.limits))
    if len(key) == 0:
        return
    if (key[1:] == key[:-1]).any():
        for change in clock_changes(block * BLOCK_DAYS, BLOCK_DAYS, settings.timezone):
            if change.repeated:
                size, sure = len(key), settings.timezone is not None
                key, value = add_passes(key, value, change, counts, sure)
                remarks.doubled |= {change} if len(key) < size else set()
        key, value = without_repeats([(key, value, feed)], counts, block, remarks)
    if feed.stated:
        steps: Ints = np.full(len(key), feed.step, np.int32)
    else:
        fallback = np.full(len(rows.limits), feed.step)
        for row, step in feed.own_steps:
            fallback[row] = step
        levels = value if counts and not feed.period and not feed.cumulative else None
        steps = reading_steps(key, levels, fallback, exact=counts)
    if feed.cumulative:
        value = from_running_totals(key >> SHIFT, key & SECOND, steps, value)
    keep = ~np.isnan(value)
    if feed.ends:
        keep &= (key & SECOND) + 1 >= steps
        key = key + 1 - steps
    for row, start, stop in rows.ignored:
        if start < (block + 1) * BLOCK and stop > block * BLOCK:
            since = (key & SECOND).astype(np.int64) + block * BLOCK
            inside = keep & (key >> SHIFT == row) & (since < stop) & (since + steps > start)
            remarks.add("ignored", key[inside], feed.name)
            keep &= ~inside
    if not keep.all():
        key, value, steps = key[keep], value[keep], steps[keep]
    met = remarks.tables[feed.name]
    one = len(steps) and steps.min() == steps.max()
    for step in [int(steps[0])] if one else np.unique(steps).tolist():
        keys, values = (key, value) if one else (key[steps == step], value[steps == step])
        if counts:
            keys, values = _screened(keys, values, step, feed, rows.limits, remarks)
        met.steps[step] = met.steps.get(step, 0) + len(keys)
        yield step, keys, values


def _loaded(feed: Feed, rows: int) -> tuple[Ints, Floats]:
    """The keys and values of a feed, in order."""
    kind = np.int32 if rows < 1 << (30 - SHIFT) else np.int64
    parts = []
    for url, runs, row_of in feed.stored:
        shifted = np.left_shift(row_of, SHIFT, dtype=kind)
        parts += [(shifted.take(s) | second, v) for s, second, v in load_records(url, runs)]
    key, value = map(np.concatenate, zip(*parts, strict=True))
    if key.min() < 0:
        key, value = key[key >= 0], value[key >= 0]
    return in_order(key, value)


def without_repeats(
    tables: Sequence[tuple[Ints, Floats, Feed]], counts: bool, block: int, remarks: Remarks
) -> tuple[Ints, Floats]:
    """One value for each key. Differing counts are unknown, unless an agency revised them."""
    key, value = (np.concatenate([table[at] for table in tables]) for at in (0, 1))
    key, value, repeats, differ = merged(*in_order(key, value))
    remarks.cases["repeats"] += repeats
    if not differ.any():
        return key, value
    row = key >> SHIFT
    share = np.bincount(row, differ) / np.maximum(np.bincount(row, ~np.isnan(value)), 1)
    worst = key[differ & (row == share.argmax())][0]
    feeds = [feed for keys, _, feed in tables if worst in keys]
    if not counts or all(feed.agency for feed in feeds):
        remarks.add("averaged", key[differ], feeds[0].name)
        return key, value
    remarks.add("conflicts", key[differ], feeds[0].name)
    if share.max() > CLASHING:
        place = int(worst) >> SHIFT, block * BLOCK + (int(worst) & SECOND)
        remarks.tables[feeds[0].name].clash = (*place, feeds[-1].name)
    return key, np.where(differ, np.nan, value)


def _screened(
    key: Ints, value: Floats, step: int, feed: Feed, limits: Floats, remarks: Remarks
) -> tuple[Ints, Floats]:
    """Counts of one step in vehicles, without error codes. What else is odd goes to `remarks`."""
    met = remarks.tables[feed.name]
    rows = np.arange(len(limits), dtype=key.dtype)
    edges = np.searchsorted(
        key, ((rows << SHIFT)[:, None] + np.arange(BLOCK_DAYS, dtype=key.dtype) * DAY).ravel()
    )
    sizes = np.diff(edges[::BLOCK_DAYS], append=len(key))
    rows, starts, sizes = rows[sizes > 0], edges[::BLOCK_DAYS][sizes > 0], sizes[sizes > 0]
    most = limits[rows] * (EXCESS * (feed.period or step) / HOUR)
    largest = np.maximum.reduceat(value, starts)
    odd = (largest > most) | np.isin(largest, CODES)
    rising = np.zeros(len(rows), bool)
    if feed.doubted and not feed.cumulative:
        falls = np.add.reduceat(np.append(value[1:] < value[:-1], False), starts, dtype=np.int32)
        rising = (8 * (falls - 1) <= sizes) & (largest > 17)
    scaled = sampled = np.zeros(len(rows), bool)
    if feed.doubted and not feed.period and not feed.cumulative and step < HOUR:
        samples = value[starts + sizes * np.arange(6)[:, None] // 6]
        scaled = (samples % (HOUR / step) == 0).all(axis=0) & (largest > 0)
        sampled = odd | (feed.vague & (np.arange(len(rows)) % (len(rows) // 3 + 1) == 0))
    coded = np.zeros(len(key), bool)
    for at in np.flatnonzero(odd | rising | scaled | sampled).tolist():
        own = slice(starts[at], starts[at] + sizes[at])
        if rising[at] and is_running_total(value[own], key[own] & SECOND, most[at]):
            met.running.append(int(rows[at]))
        coded[own] = error_codes(value[own], most[at])
        if beyond := int(np.count_nonzero(value[own][~coded[own]] > most[at])):
            met.beyond.append((int(rows[at]), beyond))
        # So many values that chance makes them all multiples less than once in a billion times.
        varied = 12 if beyond or step <= 300 else 30
        if scaled[at] and are_rates(divisor(value[own][~coded[own]], varied), step):
            met.rates.append(int(rows[at]))
        if sampled[at] and (noise := dispersion(value[own], key[own], step)):
            met.noise.append(noise)
    met.longest += int(sizes.max())
    if feed.period:
        value = value * (step / feed.period)
    by_day = np.add.reduceat(
        np.append(np.where(coded, 0, value) if coded.any() else value, 0), edges
    )
    by_day = (by_day * (np.diff(edges, append=len(key)) > 0)).reshape(-1, BLOCK_DAYS)
    by_day[list(feed.parts)] = 0
    met.vehicles = (by_day.sum(axis=0) + met.vehicles).tolist()
    if coded.any():
        remarks.add("codes", key[coded], feed.name)
        return key[~coded], value[~coded]
    return key, value
