"""When each row of a plain table was counted, and for how long if the table says so."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..core.types import Flags, Ints
from ..tables.arrow_columns import distinct
from ..tables.files import Refusal
from ..tables.stream import Chunk
from ..tables.times import DAY, DateOrder, Times, is_clock, local_times, parse_times
from .header_meaning import clock_span

_SPAN = r"(?:^|[^:\d])(\d\d?):(\d\d) ?(?:-|\u2013|to) ?(\d\d?):(\d\d)\s*$"


class RowTimes(NamedTuple):
    """The stamps of a chunk's rows."""

    times: Times
    shown: pa.Array  # the cells to quote where a time is unreadable
    steps: Ints | None = None  # seconds, where the rows state them


def row_times(
    url: str,
    chunk: Chunk,
    found: Mapping[str, int],
    date: str,
    timezone: str | None,
    order: DateOrder,
) -> RowTimes:
    """`date` is that of rows which give only a time of day, or ""."""
    cells = {name: chunk.columns[at] for name, at in found.items()}
    stamps, day = cells.get("time"), cells.get("date")
    if day is not None and {"year", "month"} <= cells.keys() and _all_match(day, r"\d\d?"):
        day = _joined("-", cells["year"], cells["month"], day)
    if stamps is None and "hour" in cells:
        stamps = cells["hour"]
        if "minute" in cells:
            stamps = _joined(":", stamps, cells["minute"])
            if any(re.fullmatch(r"24:(?!00)\d\d", text) for text in _texts(stamps)):
                raise Refusal(f"{url}: its hours run to 24 and have minutes; number them 0 to 23")
    ending, steps = cells.get("end"), None
    alone = stamps is None and ending is None and "minute" in found
    if alone and "minute" in chunk.header[found["minute"]].lower():  # since midnight
        codes, texts = distinct(cells["minute"])
        clocks = [_clock(60 * int(t)) if t.isdecimal() else t for t in texts.tolist()]
        stamps = pa.array(clocks, pa.string()).take(codes)
    if stamps is not None and (spans := _worded_spans(stamps)):
        stamps, steps = spans
    if stamps is None:
        stamps, ending = ending, None
    if day is None and date and (stamps is None or is_clock(stamps[:20])):
        day = pa.repeat(date, len(chunk.rows))

    def parsed(column: pa.Array | None, days: pa.Array | None, order: DateOrder) -> RowTimes:
        if days is None or (column is not None and not is_clock(column)):
            return RowTimes(parse_times(column, order, where=url, timezone=timezone), column)
        times = parse_times(days, order, where=url, timezone=timezone, clock=column)
        return RowTimes(
            times, days if column is None else pa.StructArray.from_arrays([days, column], "dt")
        )

    times, shown, _ = parsed(stamps, day, order)
    if "am_pm" in cells:
        times = _on_24_hours(times, cells["am_pm"])
    if "duration" in cells:
        steps = _durations(cells["duration"], chunk.header[found["duration"]])
    elif ending is not None and len(times):
        days = pa.array(times.astype("M8[D]").astype(str)) if is_clock(ending) else None
        ends = parsed(ending, days, DateOrder(order.given or order.shown)).times
        steps = _between(times, ends, DAY // 2 if "am_pm" in cells else DAY * (days is not None))
    elif steps is None and stamps is not None and pa.types.is_string(stamps.type):
        steps = _spans(stamps)
    if "time" in found and re.search(r"(?i)(?<![a-z])utc", chunk.header[found["time"]]):
        marked = getattr(cells["time"].type, "tz", None) or _all_match(
            cells["time"], r"(?i).*:\d\d.*(z|utc|[-+]\d\d:?\d*)|1\d{9,}(\.\d*)?"
        )
        if not marked:
            times = local_times(pd.Series(times).dt.tz_localize("UTC"), timezone, order.notes)
            order.converted |= timezone is not None
    return RowTimes(times, shown, steps)


def past_midnight(times: Times, dated: Flags) -> Times:
    """One series' stamps in order, where only the `dated` rows had a date of their own.

    The others have that of a row above, or of the title, and a day more after each midnight.
    """
    known = np.flatnonzero(~np.isnat(times))
    second = times[known].view(np.int64) % DAY
    adjacent = np.diff(known, prepend=-1) == 1  # a blank row or a header starts another table
    wraps = np.cumsum((np.diff(second, prepend=0) <= 3600 - DAY) & adjacent)
    days = np.zeros(len(times), np.int64)
    days[known] = wraps - np.maximum.accumulate(wraps * dated[known])
    return times + (days * DAY).astype("m8[s]")


def midnight_ends_day(times: Times, ids: pa.Array | None, length: int = DAY) -> bool:
    """Whether a table's first day, of `length` seconds, runs from 00:15 or so to 00:00."""
    seconds = times.view(np.int64)
    at = int((seconds // DAY * DAY == seconds).argmax()) if len(times) else 0
    if at == 0:
        return False
    day, second = np.divmod(seconds[[0, at - 1, at]], DAY)
    late = second[0] <= 3600 and second[1] >= length - 3600
    return bool(late and day[0] == day[1] == day[2] and (ids is None or ids[0] == ids[at]))


def _clock(second: int) -> str:
    return f"{second // 3600}:{second // 60 % 60:02}"


def _texts(column: pa.Array) -> list[str]:
    return [text.strip() for text in distinct(column)[1].to_pylist()]


def _all_match(column: pa.Array, pattern: str) -> bool:
    return all(re.fullmatch(pattern, text) for text in _texts(column[:200]) if text)


def _joined(mark: str, *columns: pa.Array) -> pa.Array:
    texts = [pc.utf8_trim_whitespace(column.cast(pa.string())) for column in columns]
    return pc.binary_join_element_wise(
        texts[0], *(pc.utf8_lpad(t, 2, "0") for t in texts[1:]), mark
    )


def _on_24_hours(times: Times, half: pa.Array) -> Times:
    """Times on a 12-hour clock, given a column of AM and PM. Others stay as they are."""
    codes, texts = distinct(half)
    names = np.array([re.sub(r"[\s.]", "", text).lower() for text in texts.tolist()], object)
    hour = times.view(np.int64) % DAY // 3600
    if not {*names} <= {"am", "pm", ""}:
        return times
    shift = np.where(names[codes] == "pm", hour < 12, -1 * ((names[codes] == "am") & (hour == 12)))
    return times + (shift * DAY // 2).astype("m8[s]")


def _durations(column: pa.Array, header: str) -> Ints:
    """Seconds, from minutes or from what the header or the cells name; 0 where unreadable."""
    codes, texts = distinct(column)
    named = re.search(r"(?i)(?<![a-z])(s|secs?|seconds|h|hrs?|hours|min\w*)(?![a-z])", header)
    seconds = []
    for text in texts.tolist():
        found = re.fullmatch(r"\s*(\d+(?:\.\d+)?) ?([smh]?)[a-z]*\s*", text.lower())
        number = float(found[1]) if found else 0
        usual = "s" if number in (300, 600, 900, 1800, 3600, DAY) else "m" * (number >= 5)
        unit = (found and found[2]) or (named[1][0].lower() if named else usual)
        seconds.append(round(number * {"s": 1, "m": 60, "h": 3600, "": 0}[unit]))
    return np.array(seconds, np.int64)[codes]


def _between(starts: Times, ends: Times, wrap: int) -> Ints | None:
    """Seconds from each start to its end, which may be the step's last minute or second."""
    known = ~np.isnat(starts) & ~np.isnat(ends)
    steps = np.where(known, ends.view(np.int64) - starts.view(np.int64), 0)
    steps = _rounded_up(steps % wrap if wrap else steps)
    if not (steps > 0).any():
        return None
    usual = int(np.median(steps[steps > 0]))
    changed = (np.abs(steps - usual) == 3600) & (np.mean(steps == usual) > 0.9)  # by the clock
    return np.where((steps <= 0) | changed, usual, steps)


def _rounded_up(steps: Ints) -> Ints:
    steps = steps + (steps % 10 == 9)
    return steps + 60 * (steps % 300 == 240)


def _worded_spans(stamps: pa.Array) -> tuple[pa.Array, Ints] | None:
    """The starts and the seconds of stamps such as `7:00-7:15 AM` or `07-08`, if they are such."""
    first = str(stamps[0].as_py()).strip().lower() if len(stamps) else ""
    if not re.fullmatch(r"\d\d? ?- ?\d\d?|\d.*m", first) or not (clock_span(first) or (0, 0))[1]:
        return None
    codes, texts = distinct(stamps)
    spans = [clock_span(text) for text in texts.tolist()]
    starts = [
        _clock(span[0]) if span else text for span, text in zip(spans, texts.tolist(), strict=True)
    ]
    return pa.array(starts).take(codes), np.array([span[1] if span else 0 for span in spans])[codes]


def _spans(stamps: pa.Array) -> Ints | None:
    """Seconds in each of stamps such as `07:00-07:15`, if they are such."""
    if not re.search(_SPAN, stamps[0].as_py() or "" if len(stamps) else ""):
        return None
    codes, texts = distinct(stamps)
    found = [re.search(_SPAN, text) for text in texts.tolist()]
    clocks = np.array([[*map(int, m.groups())] if m else [0] * 4 for m in found])
    ends = clocks[:, 2] * 60 + clocks[:, 3]
    if len({*ends[ends > 0]}) <= 2 and re.search(r"\d[-/.]\d+[-/.]\d", stamps[0].as_py()):
        return None  # offsets from UTC
    return _rounded_up((ends - clocks[:, 0] * 60 - clocks[:, 1]) * 60 % DAY)[codes]
