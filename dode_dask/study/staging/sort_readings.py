"""The first pass: one file's readings, screened and sorted into blocks of days on storage."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from ...core.types import Flags, Floats, Ints
from ...formats.agency import read_agency_file
from ...formats.context import Context
from ...formats.plain_table import read_readings
from ...formats.readings_batch import Batch, Kind
from ...runtime.errors import InputError
from ...runtime.storage import atomic_write
from ...tables.files import Refusal
from ...tables.stream import Piece
from ...tables.times import DAY, EPOCH, DateOrder, local_times
from .find_series import series_of
from .plausibility import divisor
from .records import packed_run
from .tallies import BLOCK, Run, Tally
from .time_steps import EVIDENCE, HOUR

JITTER = 4  # seconds by which a logger may miss the minute
MAX_SPEED = 300  # km/h
MAX_COUNT = 1e7
KEPT_STAMPS = 200  # of a series with gaps, to tell its step from
_YEARS = ((dt.date(100, 1, 1) - EPOCH).days * DAY, (dt.date(9999, 1, 1) - EPOCH).days * DAY)


def store_records(
    url: str,
    kinds: Sequence[Kind],
    piece: Piece | None,
    order: str | None,
    ends: Mapping[str, int],
    context: Context,
    to: str,
) -> dict[str, Any]:
    """Write the readings of a file, or of a piece, to `to`, and return what was met.

    `order` is the order of day and month, if it is known. `ends` has the tables (as `kind#sheet`)
    whose stamps were found to end their steps, with the seconds by which they fall short of that.
    """
    tallies: dict[str, Tally] = {}
    dates = DateOrder(order)
    notes: dict[str, bool] = {}  # whether each is routine
    damage = refusal = ""
    with atomic_write(to) as file:
        batches = _batches(url, kinds, piece, dates, context)
        try:
            for batch in batches:
                table, rules = f"{batch.kind}#{batch.sheet}", context.rules(url, batch.sheet)
                if rules.skip:
                    continue
                batch.step_minutes = rules.step_minutes or batch.step_minutes
                if rules.stamps or table in ends:
                    batch.stamps = "start" if rules.stamps == "start" else "end"
                tally = tallies.setdefault(table, Tally(batch.kind, batch.sheet))
                _store(batch, tally, ends.get(table, 0), context, file, url)
                if not batch.frame.empty:
                    tally.day_ends |= dates.day_ends
                    tally.converted |= dates.converted
                notes |= dict.fromkeys(batch.routine, True) | dict.fromkeys(batch.notes, False)
        except Refusal as error:
            refusal = str(error)
        except InputError as error:
            damage = str(error) if url in str(error) else f"{url}: {error}"
    return {
        "tallies": [vars(tally) for tally in tallies.values()],
        "notes": notes,
        "damage": damage,
        "refusal": refusal,
        "shown_order": dates.shown,
        "guessed_date": dates.guessed,
    }


def _batches(
    url: str, kinds: Sequence[Kind], piece: Piece | None, dates: DateOrder, context: Context
) -> Iterator[Batch]:
    listed = frozenset(context.placement.sensor_ids) or None
    agency = read_agency_file(url, sensors=listed, settings=context.settings, context=context)
    if agency is None:
        yield from read_readings(url, kinds, context, dates, piece)
    elif piece is None or piece.start == 0:  # these readers take a file whole
        for batch in agency:
            batch.format = batch.format or "an agency's download"
            yield batch


def _store(
    batch: Batch, tally: Tally, lag: int, context: Context, file: BinaryIO, url: str
) -> None:
    for text, rows in Counter(batch.dropped).items():
        reason, _, example = text.partition("|")
        tally.drop(reason, rows, example)
    frame = batch.frame
    if frame.empty:
        return
    tally.columns |= batch.columns
    row = frame.index
    series = series_of(batch, tally, context.placement)
    remarks: list[str] = []
    second: Ints = local_times(frame["time"], context.settings.timezone, remarks).view(np.int64)
    batch.notes += [f"{url}: {remark}" for remark in remarks]
    keep = series >= 0
    if second.min() < _YEARS[0] or second.max() > _YEARS[1]:
        timeless = keep & ((second < _YEARS[0]) | (second > _YEARS[1]))
        _count(tally, "unreadable time", timeless, row)
        keep &= ~timeless
    value = _screened(batch, keep, tally, context.settings.min_percent_observed, url)
    if batch.kind == "counts" and not (batch.format or batch.step_minutes):
        fillers = _fillers(series + 1, second, value)
        keep = keep if fillers is None else keep & ~fillers
    if not keep.all():
        series, second, value, row = series[keep], second[keep], value[keep], row[keep]
    if len(series) == 0:
        return

    tally.rows += len(series)
    tally.graded |= "percent_observed" in frame
    tally.format, tally.unused, tally.marks = batch.format, batch.unused, batch.stamps
    tally.lag = lag
    tally.cumulative |= batch.cumulative
    step = round((batch.step_minutes or 0) * 60)
    first_block, second, spacing = _note_times(second, row, tally, lag)
    given = np.bincount(series, minlength=len(tally.series))
    unknown = np.isnan(value)
    known = given - np.bincount(series[unknown], minlength=len(given))
    tally.known = (known + tally.known).tolist()
    if batch.kind == "counts":
        counted = np.where(unknown, 0, value) if known.sum() < len(value) else value
        tally.total = (np.bincount(series, counted, len(given)) + tally.total).tolist()
        tally.divisor = tally.divisor or divisor(counted[:: len(counted) // 499 + 1])
        dense = _dense(second, spacing, given)
        if dense.any() and spacing < step and not batch.format:
            raise Refusal(
                f"{url}: its counts last {step / 60:g} minutes but start every {spacing / 60:g}, "
                "so they overlap; correct the step, or keep only counts that follow each other"
            )
        for at in np.flatnonzero(given if step else dense).tolist():
            tally.step[at] = min(tally.step[at] or DAY, step or spacing)
        _keep_stamps(tally, series, second, first_block * BLOCK + (batch.stamps == "end"))

    block = second // BLOCK
    second -= block * BLOCK
    columns: list[np.ndarray] = [series, second, value]
    starts = np.flatnonzero(block[1:] != block[:-1]) + 1
    if (block[starts] < block[starts - 1]).any():
        order = np.argsort(block.astype(np.min_scalar_type(block.max())), kind="stable")
        block, columns = block[order], [column[order] for column in columns]
        starts = np.flatnonzero(block[1:] != block[:-1]) + 1
    period = HOUR if batch.per_hour else round((batch.period_minutes or 0) * 60)
    for start, stop in zip([0, *starts], [*starts, len(block)], strict=True):
        packed = packed_run(*(column[start:stop] for column in columns))
        place = (first_block + int(block[start]), file.tell(), len(packed), int(stop - start))
        tally.runs.append(Run(*place, step, period))
        file.write(packed)


def _fillers(series: Ints, second: Ints, value: Floats) -> Flags | None:
    """(rows,) the blanks between the counts of a series whose step is longer than its rows'."""
    blank = np.isnan(value)
    if not blank.any():
        return None
    given = np.bincount(series)
    known = given - np.bincount(series[blank], minlength=len(given))
    fillers = np.zeros(len(series), bool)
    for at in np.flatnonzero((known >= EVIDENCE) & (known < 0.35 * given)).tolist():
        own = series == at
        if 3 * _spacing(second[own]) <= _spacing(second[own & ~blank]) <= HOUR:
            fillers |= own & blank
    return fillers


def _dense(second: Ints, spacing: int, given: Ints) -> Flags:
    """(series,) which have a row at most of a batch's stamps, so that `spacing` is their step."""
    stamps = int(second.max() - second.min()) // spacing + 1 if 0 < spacing <= HOUR else 0
    return (given > 0.6 * stamps) & (given >= 3) & (stamps >= 3)


def _keep_stamps(tally: Tally, series: Ints, second: Ints, origin: int) -> None:
    wanted = (np.array(tally.step) == 0) & (np.array([*map(len, tally.stamps)]) < KEPT_STAMPS)
    if wanted.any():
        chosen = wanted[series]
        for at, own in pd.Series(second[chosen]).groupby(series[chosen]):
            stamps = np.unique(own)[:KEPT_STAMPS].astype(np.int64) + origin
            tally.stamps[at] = sorted({*tally.stamps[at], *stamps.tolist()})[:KEPT_STAMPS]


def _screened(batch: Batch, keep: Flags, tally: Tally, least_observed: float, url: str) -> Floats:
    """(rows,) float32 values, NaN where they are no evidence."""
    frame = batch.frame
    with np.errstate(over="ignore"):
        value = frame["value"].to_numpy(np.float32, copy=True, na_value=np.nan)
    rules = []
    if "percent_observed" in frame:
        observed = frame["percent_observed"].to_numpy(np.float32, na_value=np.nan)
        if least_observed > 1 and (observed > 0).any() and not (observed > 1).any():
            batch.notes.append(
                f"{url}: percent_observed never exceeds 1; if it is a fraction, set "
                f"min_percent_observed = {least_observed / 100:g}"
            )
        rules.append((f"percent_observed under {least_observed:g}", observed < least_observed))
    if batch.kind == "counts":
        rules += [("negative count", value < 0), ("impossibly large count", value > MAX_COUNT)]
    else:
        rules += [("zero or negative speed", value <= 0)]
        rules += [
            (f"speed over {MAX_SPEED} km/h", value > MAX_SPEED),
            ("speed of 255", value == 255),
        ]
    for reason, wrong in rules:
        if wrong.any():
            _count(tally, reason, wrong & keep & ~np.isnan(value), frame.index)
            value[wrong] = np.nan
    return value


def _count(tally: Tally, reason: str, wrong: Flags, row: pd.Index) -> None:
    if wrong.any():
        tally.drop(reason, int(wrong.sum()), f"row {row[wrong.argmax()]}")


def _note_times(second: Ints, row: pd.Index, tally: Tally, lag: int) -> tuple[int, Ints, int]:
    """Record the range and spacing of the stamps.

    Returns a block that none of them precedes, their seconds from its start, and their spacing.
    Jitter is removed. A stamp that ends its step, `lag` later, becomes the step's last second.
    """
    first_block = (int(second.min()) - JITTER - 1) // BLOCK
    origin = first_block * BLOCK
    small = second.max() - origin < 2**31 - 120  # under 68 years: half the memory to work through
    since = np.subtract(second, origin, dtype=np.int32 if small else np.int64, casting="unsafe")
    spacing = _spacing(since)
    if spacing % 60 or since[0] % 60:
        tally.day_ends |= bool((since % 60 == 59).all())
        minute = (since + 30) // 60 * 60
        since = np.where(np.abs(since - minute) <= JITTER, minute, since)
        spacing = _spacing(since)
    if tally.marks == "end":
        since += lag - 1
    first, last = (
        [origin + int(since[at]), int(row[at])] for at in (since.argmin(), since.argmax())
    )
    tally.spacing = math.gcd(tally.spacing, spacing, first[0] - (tally.first or first)[0])
    tally.first, tally.last = min(tally.first or first, first), max(tally.last or last, last)
    return first_block, since, spacing


def _spacing(second: Ints) -> int:
    """The greatest common divisor of the differences. That of a sample is usually right."""
    since = second - second[0]
    spacing = int(np.gcd.reduce(since[:: len(since) // 997 + 1]))
    if spacing and np.array_equal(since // spacing * spacing, since):
        return spacing
    return int(np.gcd.reduce(since))
