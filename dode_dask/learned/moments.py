"""The record reduced to sums, by year and kind of day. Their size does not grow with the days."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed

from ..core.types import Day, Floats, Ints
from ..tasks import DaySource, block_tasks, blocks_of, task, total
from .queues import Roads
from .screening import faults, network_level
from .survey import Survey, day_shape, kind_of
from .windows import (
    INDEPENDENT_SHARE,
    PERIOD_OF_WINDOW,
    PERIODS,
    Complex,
    Fluctuations,
    Windows,
    fluctuations,
)

BLOCK_DAYS = 32
WHOLE_DAY = 0.8  # share of its readings that a sensor needs for a daily total
Sums = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """What to add up."""

    survey: Survey
    checks: bool
    years: Floats  # ordinal dates of the middles of the record's years
    groups: list[Ints]  # sensors whose whole cross-spectrum is wanted
    roads: Roads  # of those groups
    couples: Ints  # (2, couples) sensors (later, earlier) for which it is wanted alone


def year_middles(dates: Sequence[dt.date]) -> Floats:
    """Ordinal dates that cut the record into spans of about a year, with equally many days."""
    spans = np.array_split([date.toordinal() for date in dates], max(round(len(dates) / 365), 1))
    return np.array([span.mean() for span in spans])


def moments(days: DaySource, plan: Plan) -> Delayed:
    """The sums of each (year, kind of day) that occurs, as a dict that is yet to be computed."""
    parts = block_tasks("day-moments", _block, blocks_of(days.dates, BLOCK_DAYS), days, plan)
    return task("sort-moments", _nested, total("add-moments", parts))


def pooled(parts: Sequence[Sums]) -> Sums:
    """Several sums as one."""
    return {name: sum(part[name] for part in parts) for name in parts[0]}


def by_kind(sums: dict[tuple[int, int], Sums]) -> list[Sums]:
    """The sums of each kind of day over all years."""
    kinds = range(max(kind for _, kind in sums) + 1)
    return [pooled([part for key, part in sums.items() if key[1] == kind]) for kind in kinds]


def mean_level(sums: Sums) -> Floats:
    """(periods,) mean traffic as a multiple of the usual."""
    return sums["level"] / np.maximum(sums["windows"], 1e-9)


def mean_counts(sums: Sums) -> tuple[Floats, Floats]:
    """(periods, sensors) mean counts, corrected for when each was known; and how often it was."""
    ratio = sums["counts"] / np.maximum(sums["exposure"], 1e-9)
    coverage = sums["exposure"] / np.maximum(sums["evidence"], 1e-9)[:, None]
    return ratio * mean_level(sums)[:, None], coverage


def mean_profile(sums: Sums) -> tuple[Floats, Floats]:
    """(sensors, intervals) mean counts, NaN if never known; and (sensors,) how often they were."""
    exposure = sums["profile exposure"]
    ratio = sums["profile"] / np.where(exposure > 0, exposure, np.nan)
    level = sums["day level"]
    return ratio * level / sums["days"], exposure.mean(axis=1) / max(level, 1e-9)


def independent_windows(sums: Sums) -> Floats:
    """(periods,) how many independent windows of equal weight the spectra are worth."""
    return INDEPENDENT_SHARE * sums["evidence"] ** 2 / np.maximum(sums["evidence squared"], 1e-9)


def mean_speeds(sums: Sums) -> Floats:
    """(speed rows, intervals) km/h that give the mean travel times."""
    return (sums["days"] / sums["pace"]).astype(np.float32)


def free_speeds(sums: Sums) -> Floats:
    """(speed rows, intervals) the same outside queues; where there always is one, at any time."""
    pace, days = sums["free pace"], sums["free days"]
    overall = (pace.sum(axis=1) + 1e-6 * sums["pace"].mean(axis=1)) / (
        days.sum(axis=1) + 1e-6 * sums["days"]
    )
    return ((days + 0.1) / (pace + 0.1 * overall[:, None])).astype(np.float32)


def daily_covariance(parts: Sequence[Sums]) -> tuple[Floats, Floats]:
    """Covariance of log daily totals about each part's mean, and each sensor's freedom in it."""
    squares = sum(
        part["ratios"] - part["ratio"] * part["ratio"].T / np.maximum(part["both whole"], 1)
        for part in parts
    )
    freedom = np.sum([np.maximum(part["both whole"] - 1, 0) for part in parts], axis=0)
    return squares / np.maximum(freedom, 1), freedom.diagonal()


def _nested(flat: Mapping[Any, Any]) -> dict[tuple[int, int], Sums]:
    sums: dict[tuple[int, int], Sums] = defaultdict(dict)
    for (year, kind, name), value in flat.items():
        sums[year, kind][name] = value
    return dict(sorted(sums.items()))


def _block(dates: Sequence[dt.date], days: DaySource, plan: Plan) -> Mapping[Any, Any]:
    like_days = defaultdict(list)
    for date in dates:
        day = days.load(date)
        year = int(np.abs(plan.years - date.toordinal()).argmin())
        like_days[year, kind_of(day_shape(day.counts), plan.survey.kinds)].append(day)
    windows = Windows(day.counts.shape[1])
    return {
        (*key, name): value
        for key, members in like_days.items()
        for name, value in _sums(members, plan, windows).items()
    }


def _sums(days: Sequence[Day], plan: Plan, windows: Windows) -> Sums:
    usual = plan.survey.usual
    sums: Sums = defaultdict(int, days=len(days))
    by_day, totals = [], []
    for day in days:
        counts = day.counts
        stuck, dead = faults(counts, usual) if plan.checks else np.zeros((2, *counts.shape), bool)
        missing = np.isnan(counts)
        known = ~(missing | stuck | dead)
        counts = np.where(known, counts, np.nan)
        level = network_level(counts, usual).astype(np.float32)
        values, pace = np.where(known, counts, 0), 1 / day.speeds
        queued, slow = plan.roads.queued(day.speeds)
        for name, flags in (("readings", ~missing), ("stuck", stuck), ("dead", dead)):
            sums[name] += np.count_nonzero(flags, axis=1)
        sums["profile"] += values
        sums["profile exposure"] += known * level.mean()
        sums["day level"] += float(level.mean())
        sums["pace"] += pace
        sums["free pace"] += pace * ~slow
        sums["free days"] += ~slow * np.float32(1)
        by_day.append(fluctuations(counts, level, queued, windows, usual.mean()))
        totals.append([values.sum(axis=1), usual * (known @ level), known.mean(axis=1)])
    by_period = [_period_sums(by_day, period, plan, windows) for period in range(PERIODS)]
    periods = {name: np.array([part[name] for part in by_period]) for name in by_period[0]}
    return dict(sums) | periods | _daily_sums(*np.swapaxes(totals, 0, 1))


def _daily_sums(totals: Floats, due: Floats, coverage: Floats) -> Sums:
    """Sums for the covariance of the sensors' log daily totals; arguments are (days, sensors)."""
    whole = (coverage >= WHOLE_DAY).astype(float)
    ratio = np.log((totals + 1) / (due + 1)) * whole
    return {"both whole": whole.T @ whole, "ratio": ratio.T @ whole, "ratios": ratio.T @ ratio}


def _period_sums(days: Sequence[Fluctuations], period: int, plan: Plan, windows: Windows) -> Sums:
    chosen = np.flatnonzero(period == PERIOD_OF_WINDOW)
    weight, level, rise = (
        np.concatenate([getattr(day, name)[chosen] for day in days])
        for name in ("weight", "level", "rise")
    )
    counts, exposure, lively_counts, waves = (
        np.concatenate([getattr(day, name)[:, chosen] for day in days], axis=1)
        for name in ("counts", "exposure", "lively_counts", "waves")
    )
    evidence = weight * level
    sums: Sums = {
        "windows": (weight > 0).sum(),
        "level": level.sum(),
        "evidence": evidence.sum(),
        "evidence squared": evidence @ evidence,
        "rise": weight @ rise,
        "counts": counts @ weight,
        "exposure": exposure @ weight,
        "lively counts": lively_counts @ weight,
    }
    share = np.sqrt(evidence.reshape(len(days), -1) @ windows.tapers[:, chosen].T)
    inside = windows.tapers[:, chosen].any(axis=1)
    known = np.hstack(
        [day.lively[:, inside] * part[inside] for day, part in zip(days, share, strict=True)]
    )
    scaled: Complex = (waves * np.sqrt(weight, dtype=np.float32)[:, None]).transpose(2, 0, 1)
    for number, sensors in enumerate(plan.groups):
        part = scaled[:, sensors]
        sums[f"spectrum {number}"] = part @ part.conj().swapaxes(1, 2)
        sums[f"overlap {number}"] = known[sensors] @ known[sensors].T
    if plan.couples.size:
        later, earlier = plan.couples
        sums["power"] = (np.abs(scaled) ** 2).sum(axis=2)
        sums["presence"] = (known**2).sum(axis=1)
        sums["couples"] = np.array([np.vecdot(part[earlier], part[later]) for part in scaled])
        sums["together"] = np.vecdot(known[later], known[earlier])
    return sums
