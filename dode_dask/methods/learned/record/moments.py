"""The record reduced to sums, by year and kind of day."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed
from scipy import sparse

from ....core.types import Day, DaySource, Floats, Ints
from ....runtime.tasks import block_tasks, blocks_of, total
from ..detectors.gain_changes import GainChanges
from ..detectors.levels import network_level
from ..detectors.screening import Screen
from ..detectors.spans import span_lengths
from .queues import Roads
from .storage import stored_share
from .sums import Record, Sums, WindowSums
from .survey import WHOLE_DAY, Survey
from .windows import Complex, Fluctuations, Windows, fluctuations, windows_of

BLOCK_DAYS = 48
CENTRED_DAYS = 7  # like days, from which their mean is worth the day that it costs


@dataclass(frozen=True)
class Plan:
    """What to add up."""

    survey: Survey
    screen: Screen
    changes: GainChanges
    years: Floats  # ordinal dates of the middles of the record's years
    groups: list[Ints]  # sensors whose cross-spectrum is wanted
    roads: Roads  # of those groups
    storage: sparse.csr_array  # as from `storage_response`


def year_middles(dates: Sequence[dt.date]) -> Floats:
    """Ordinal dates that cut the record into spans of about a year, with equally many days."""
    spans = np.array_split([date.toordinal() for date in dates], max(round(len(dates) / 365), 1))
    return np.array([span.mean() for span in spans])


def moments_of(days: DaySource, plan: Plan | Delayed) -> Delayed:
    """The `Record`, yet to be computed."""
    size = math.ceil(len(days.dates) / math.ceil(len(days.dates) / BLOCK_DAYS))
    parts = block_tasks("day-moments", _block, blocks_of(days.dates, size), days, plan)
    return total("add-moments", parts)


def _block(dates: Sequence[dt.date], days: DaySource, plan: Plan) -> Record:
    like_days, survey = defaultdict(list), plan.survey
    for date in dates:
        year = int(np.abs(plan.years - date.toordinal()).argmin())
        kind = int(survey.kind[survey.baseline.dates.searchsorted(date.toordinal())])
        like_days[year, kind].append(date)
    return {key: _sums(map(days.load, like), plan) for key, like in like_days.items()}


def _sums(days: Iterable[Day], plan: Plan) -> Sums:
    usual, windows = plan.survey.usual, windows_of(1440 // plan.screen.layout.interval_minutes)
    sums: dict[str, Any] = defaultdict(int)
    by_day, log_totals = [], []
    for day in days:
        screened = plan.screen(day)
        counts = screened.typical / plan.changes.gain_on(day.date)[:, None]
        known = ~np.isnan(counts)
        level = network_level(counts, usual).astype(np.float32)
        values, pace = np.fmax(counts, 0), 1 / day.speeds
        in_queue, disturbed, slow = plan.roads.queued(day.speeds)
        sums["coarse"] += (none := np.zeros(len(usual), int))
        if screened.continues is not None:
            long = span_lengths(screened.continues) > windows.size
            sums["coarse"] += np.count_nonzero(long & known, axis=1)
        if screened.spread is not None:
            disturbed = disturbed | screened.spread
        sums["readings"] += np.count_nonzero(~np.isnan(day.counts), axis=1)[
            plan.screen.baseline.source_row
        ]
        for name in ("stuck", "dead", "impossible"):
            flags = getattr(screened, name)
            sums[name] += np.count_nonzero(flags, axis=1) if flags.any() else none
        whole_day = known.any(axis=0).mean() >= WHOLE_DAY
        day_level = max(float(level.mean()), 1e-3) if whole_day else 1.0
        sums["profile"] += values
        sums["queued_profile"] += values * in_queue
        sums["exposure"] += known * np.float32(day_level)
        sums["level"] += day_level
        sums["pace"] += pace
        sums["free_pace"] += pace * ~slow
        sums["free_days"] += ~slow * np.float32(1)
        by_day.append(
            fluctuations(
                counts,
                level,
                disturbed,
                stored_share(plan.storage, day.speeds),
                windows,
                usual.mean(),
            )
        )
        ratio = np.log((values.sum(axis=1) + 1) / (usual * (known @ level) + 1))
        log_totals.append(np.where(known.mean(axis=1) >= WHOLE_DAY, ratio, np.nan))
    by_window = _window_sums(by_day, plan.groups, windows)
    return Sums(days=len(by_day), log_totals=tuple(log_totals), by_window=by_window, **sums)


def _window_sums(days: Sequence[Fluctuations], groups: list[Ints], windows: Windows) -> WindowSums:
    weight, level, rise, counts, exposure, free, free_counts, waves, stored = map(
        np.array, zip(*days, strict=True)
    )
    evidence = weight * level
    if waves.size:  # long intervals show no fluctuation
        _unstore(waves, stored, weight[:, None] / (counts / (level[:, None] + 1e-9) + 1))
    if waves.size and len(days) >= CENTRED_DAYS:
        _centre(waves, weight[:, None] * (free @ windows.tapers), free_counts)
    # Scaled so that sums of products are weighted sums: (windows, ..., sensors, samples).
    waves *= np.sqrt(weight, dtype=np.float32)[:, None, :, None]
    waves = np.ascontiguousarray(waves.transpose(2, 3, 1, 0))
    root = np.sqrt(evidence.T[:, None, :, None] * windows.taper**2, dtype=np.float32)
    known = np.multiply(windows.cut(free).transpose(2, 1, 0, 3), root, order="C")
    known = known.reshape(*known.shape[:2], -1)
    return WindowSums(
        windows=(weight > 0).sum(axis=0),
        level=level.sum(axis=0),
        evidence=evidence.sum(axis=0),
        evidence_squared=(evidence**2).sum(axis=0),
        rise=(weight * rise).sum(axis=0),
        counts=np.einsum("dw,dsw->ws", weight, counts),
        exposure=np.einsum("dw,dsw->ws", weight, exposure),
        free_counts=np.einsum("dw,dsw->ws", weight, free_counts),
        spectra=[w @ w.conj().swapaxes(2, 3) for w in (waves[:, :, rows] for rows in groups)],
        overlaps=[k @ k.swapaxes(1, 2) for k in (known[:, rows] for rows in groups)],
    )


def _centre(waves: Complex, weight: Floats, counts: Floats) -> None:
    """Take out of `waves` (days, sensors, windows, frequencies) the part that recurs every day.

    A shift change or a school run is no chance fluctuation. It is taken to grow with the `counts`
    (days, sensors, windows), and is fitted by least squares with the `weight` of each. Dividing
    by sqrt(1 - leverage) gives the residuals the variance of the fluctuations.
    """
    counts = counts.astype(np.float32)
    share = (weight * counts / ((weight * counts**2).sum(axis=0) + 1e-9)).astype(np.float32)
    share *= (share * counts).max(axis=0) < 0.5  # too few days had free traffic here
    waves -= counts[..., None] * (share[..., None] * waves).sum(axis=0)
    waves *= ((1 - share * counts) ** -0.5)[..., None]


def _unstore(waves: Complex, stored: Complex, weight: Floats) -> None:
    """Take the `stored` waves out, as far as a regression at each frequency finds them there.

    Measured speeds are noisy, so the factor is under 1, and 0 where they tell nothing.
    """
    weighted = (stored * weight[..., None].astype(np.float32)).reshape(-1, waves.shape[-1]).conj()
    found = (weighted * waves.reshape(weighted.shape)).real.sum(axis=0)
    power = (weighted * stored.reshape(weighted.shape)).real.sum(axis=0)
    waves -= np.clip(found / (power + 1e-9), 0, 1) * stored
