"""What the analyses share: the cache, the estimated days, labels, and the refusal."""

import inspect
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar

import dask
import numpy as np
import pandas as pd

from ..core.types import Flags
from ..results.reader import NotEnoughData, StoredResults
from ..runtime.errors import InputError
from ..runtime.periods import clock as clock_text
from .calendar import day_calendar, days_of, kind_text

T = TypeVar("T")
Pair = tuple[Any, Any]  # origin and destination zone ids

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_CLOCK = [clock_text(minute) for minute in range(1440)]
LEAST_WEEKDAYS_IN_MONTH = 5
BLOCK_DAYS = 64  # that one task reads
# True while an analysis runs inside a Dask task, which must not wait for further tasks.
in_task = ContextVar("in_task", default=False)


def cached_by_days(
    function: Callable[[StoredResults, Flags], T],
) -> Callable[[StoredResults, Flags], T]:
    """As `cached`, for the latest few choices of (estimated days,) flags."""

    @wraps(function)
    def recalled(results: StoredResults, days: Flags) -> T:
        kept, key = results._cache.get(function.__name__, {}), days.tobytes()
        if key not in kept:
            kept = dict(list(kept.items())[-2:]) | {key: function(results, days)}
            results._cache[function.__name__] = kept
        return kept[key]

    return recalled


def computed(*tasks: Any) -> tuple[Any, ...]:
    """The values of Dask tasks, from the current client if there is one."""
    return dask.compute(*tasks, scheduler="sync" if in_task.get() else None)


def by_class(
    function: Callable[..., T], finish: Callable[[StoredResults, T], T]
) -> Callable[..., T]:
    """`function(results, ...)` with a keyword `vehicle_class`, and its value `finish`ed."""

    @wraps(function)
    def chosen(
        results: StoredResults, *args: Any, vehicle_class: str | None = None, **options: Any
    ) -> T:
        results = results.of_class(vehicle_class)
        return finish(results, function(results, *args, **options))

    signature = inspect.signature(function)
    keyword = inspect.Parameter("vehicle_class", inspect.Parameter.KEYWORD_ONLY, default=None)
    parameters = sorted([*signature.parameters.values(), keyword], key=lambda each: each.kind)
    vars(chosen)["__signature__"] = signature.replace(parameters=parameters)
    return chosen


def of_trips(analysis: Callable[..., pd.DataFrame]) -> Callable[..., pd.DataFrame]:
    """Mark an analysis of trips: it takes `vehicle_class`, and its `attrs` say which `hours`."""

    def describe(results: StoredResults, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs = {"hours": results.covered_hours} | table.attrs
        table.attrs["vehicle_class"] = results.vehicle_class
        return table

    return by_class(analysis, describe)


def covered_only(covered: np.ndarray, values: np.ndarray, axis: int = 0) -> np.ndarray:
    """`values` with NaN at the times of day, along `axis`, that are not `covered`."""
    if covered.all():
        return values
    known = covered.reshape(values.shape[axis], -1).any(axis=1)
    return np.where(known, values.swapaxes(axis, -1), np.nan).swapaxes(axis, -1)


def cached(function: Callable[[StoredResults], T]) -> Callable[[StoredResults], T]:
    """Keep what `function` returns on the results, for all analyses to share."""

    @wraps(function)
    def once(results: StoredResults) -> T:
        if function.__name__ not in results._cache:
            results._cache[function.__name__] = function(results)
        return results._cache[function.__name__]

    return once


@cached
def estimated_days(results: StoredResults) -> pd.DataFrame:
    """The rows of `days` for `results.dates`, indexed by date, with their `day_calendar`."""
    if not results.dates:
        raise NotEnoughData("no day was estimated")
    days = results.days[results.days["status"] == "ok"].set_index("date").sort_index()
    return days.join(day_calendar(days.index, results.settings))


def require_days(results: StoredResults, least: int, kind: str = "all") -> np.ndarray:
    """(days,) which estimated days are of `kind`, if there are at least `least` of them."""
    chosen = days_of(estimated_days(results), kind)
    if chosen.sum() < least:
        what = "days" if kind == "all" else kind_text(kind)
        raise NotEnoughData(f"it takes {least} or more {what}, and the run has {chosen.sum()}")
    return chosen


def usual_kind(results: StoredResults) -> str:
    """`weekday`, or `all` for a run without one."""
    return "weekday" if (estimated_days(results)["kind"] == "weekday").any() else "all"


def clock(steps: int) -> pd.Index:
    """The start of each of a day's `steps` equal parts, as `07:05`."""
    return pd.Index(_CLOCK[:: 1440 // steps], name="time_of_day")


def coarser(values: np.ndarray, steps: int) -> np.ndarray:
    """Sum the first axis, a day's intervals, into `steps` equal parts."""
    return values.reshape(steps, -1, *values.shape[1:]).sum(axis=1)


def spread(size: int, most: int) -> np.ndarray:
    """Up to `most` positions, evenly spread over `range(size)`."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def at_most(days: Flags, most: int | None) -> Flags:
    """`days`, or `most` of them, evenly spread."""
    if most is None:
        return days
    if most < 1:
        raise InputError(f"most_days is {most}: it must be 1 or more")
    return np.isin(np.arange(len(days)), np.flatnonzero(days)[spread(int(days.sum()), most)])


def pair_rows(results: StoredResults, pairs: Iterable[Pair]) -> np.ndarray:
    """The row in `results.pairs` of each pair. A zone is its id, as text or number, or its name."""
    zones = results.zones.drop_duplicates("name", keep=False)
    ids = results.zones["zone_id"].astype(str)
    id_of = dict(zip([*zones["name"], *ids], [*zones["zone_id"].astype(str), *ids], strict=True))
    known = pd.MultiIndex.from_frame(results.pairs[["origin", "destination"]].astype(str))
    wanted = [tuple(id_of.get(str(zone), str(zone)) for zone in pair) for pair in pairs]
    if not wanted:
        raise InputError("no pair was named: give pairs as [(origin, destination), ...]")
    rows = known.get_indexer(wanted)
    for row, (origin, destination) in zip(rows, wanted, strict=True):
        if row < 0:
            raise InputError(f"no pair goes from {origin} to {destination}: see results.pairs")
    return rows
