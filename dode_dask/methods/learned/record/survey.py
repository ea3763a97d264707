"""A first look at the record: each sensor's usual count, and the kinds of day."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import dask
import numpy as np

from ....core.types import DaySource, Flags, Floats, Ints, Layout
from ....runtime.tasks import block_tasks, blocks_of
from ..detectors.baseline import Baseline, baseline_of, flat_readings, hourly_counts
from ..detectors.flatlines import NEXT_TO_NOTHING
from ..detectors.levels import known_means, network_level

BLOCK_DAYS = 64
WHOLE_DAY = 0.8  # share of its readings that a sensor needs for a daily total
DISTINCT_KINDS = 0.4  # share of the variance between days that a second kind must explain


@dataclass(frozen=True)
class Survey:
    """What the detailed pass over the days needs to know beforehand."""

    usual: Floats  # (sensors,) mean count in an interval on a working day; 0 if it has none
    baseline: Baseline
    kinds: Floats  # (kinds, 24) the mean `day_shape` of each kind of day
    kind: Ints  # (days,)
    totals: Floats  # (days, sensors) count over that of the baseline; NaN for a day with long gaps
    levels: Floats  # (days,) traffic as a multiple of the usual


def survey_days(layout: Layout, days: DaySource, *, checks: bool) -> Survey:
    """One pass over the days, which keeps each one's hourly counts."""
    blocks = blocks_of(days.dates, BLOCK_DAYS)
    parts = dask.compute(*block_tasks("survey-days", _summarise, blocks, days, checks))
    means, reported, shapes, hourly = (np.concatenate(each) for each in zip(*parts, strict=True))
    baseline = baseline_of(layout, days.dates, hourly, checks=checks)
    means, hourly = means[:, baseline.source_row], hourly[:, baseline.source_row]
    usual = np.ma.median(np.ma.masked_equal(means, 0), axis=0).filled(0)
    if not usual.any():
        usual = NEXT_TO_NOTHING * reported.any(axis=0)
    kinds, usual = _kinds(shapes), usual * (layout.sensors.weights > 0)

    known = ~np.isnan(hourly) & ~np.isnan(baseline.hourly) & (usual > 0)[:, None]
    read, due = (np.where(known, counts, 0).sum(axis=2) for counts in (hourly, baseline.hourly))
    whole = (due > WHOLE_DAY * np.nansum(baseline.hourly, axis=1)) & (read > 0)
    return Survey(
        usual=usual,
        baseline=baseline,
        kinds=kinds,
        kind=_nearest(shapes, kinds),
        totals=np.where(whole, read / (due + 1e-9), np.nan),
        levels=read.sum(axis=1) / (due.sum(axis=1) + 1e-9),
    )


def day_shape(counts: Floats) -> Floats:
    """(24,) the root of each hour's share of a day's counts; NaN for an hour without any."""
    level = network_level(counts, known_means(counts)).reshape(24, -1).sum(axis=1)
    seen = ~np.isnan(counts).all(axis=0).reshape(24, -1).any(axis=1)
    return np.where(seen, np.sqrt(level / max(level[seen].sum(), 1e-9) * seen.mean()), np.nan)


def kind_of(shape: Floats, kinds: Floats) -> int:
    """The nearest kind of day. The counts decide, not the calendar, so holidays need no list."""
    return int(_nearest(shape, kinds))


def _nearest(shapes: Floats, kinds: Floats) -> Ints:
    return np.nansum((kinds - shapes[..., None, :]) ** 2, axis=-1).argmin(axis=-1)


def _summarise(
    dates: Sequence[dt.date], days: DaySource, checks: bool
) -> tuple[Floats, Flags, Floats, Floats]:
    means, reported, shapes, hourly = [], [], [], []
    for date in dates:
        day = days.load(date)
        counts = lively = day.counts
        if checks:
            stuck, zeros = flat_readings(counts, day.continues, np.zeros(len(counts)))
            if stuck.any() or zeros.any():
                counts, lively = (np.where(out, np.nan, counts) for out in (stuck, stuck | zeros))
        means.append(known_means(counts))
        reported.append(~np.isnan(counts).all(axis=1))
        shapes.append(day_shape(day.counts))
        hourly.append(hourly_counts(lively, day.continues))
    return np.array(means), np.array(reported), np.array(shapes), np.array(hourly)


def _kinds(shapes: Floats) -> Floats:
    """Two kinds (working days and the rest, as a rule) if the days fall apart clearly."""
    from scipy.cluster.vq import kmeans

    centre = np.ma.masked_invalid(shapes).mean(axis=0, keepdims=True).filled(0)
    gappy, shapes = shapes, np.where(np.isnan(shapes), centre, shapes)
    variance = ((shapes - centre) ** 2).sum()
    if len(shapes) < 4 or variance < 1e-9:
        return centre
    kinds = kmeans(shapes, 2, seed=0)[0]
    kind = _nearest(gappy, kinds)
    explained = 1 - ((shapes - kinds[kind]) ** 2).sum() / variance
    enough = np.bincount(kind, minlength=2).min() >= max(2, 0.05 * len(shapes))
    return kinds if enough and explained >= DISTINCT_KINDS else centre
