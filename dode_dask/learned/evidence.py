"""From the record's sums to the evidence about each period of the day."""

from dataclasses import dataclass

import numpy as np

from ..core.choice import Choice, route_shares
from ..core.dar import arc_speeds, path_times, stream_times
from ..core.types import Floats, Ints, Layout
from ..settings import Settings
from .crossings import crossings_of, incidence
from .hierarchy import TimeClass
from .moments import Plan, Sums, independent_windows, mean_counts, free_speeds, mean_speeds
from .spectrum import Measured, SpectrumModel
from .whittle import SpectrumFit
from .windows import PERIODS, Windows

LEAST_COVERAGE = 0.05  # of a sensor, for its mean to count
LEAST_OVERLAP = 0.25  # of a sensor, for its fluctuations to count
GAP_ERROR = 0.05  # relative error of the mean of a sensor that was known on one day only
SOUND_ERROR = (
    0.01  # the further mean counts disagree beyond this, the less fluctuations are trusted
)
RARE_PATH = 0.03  # no path starts with less than this share: drivers are not all logit


@dataclass(frozen=True)
class Travel:
    """Travel times in each period of the day, in intervals, and the route choice they give."""

    lags: Floats  # (periods, streams) to the sensor, at the mean speeds
    free_lags: Floats  # the same outside queues
    free_path_lags: Floats  # (periods, paths) to the destination
    log_shares: Floats  # (periods, paths)


def travel(sums: Sums, layout: Layout, settings: Settings, choice: Choice | None) -> Travel:
    """Lags and route shares at the speeds in `sums`."""
    network, minutes = layout.network, layout.interval_minutes
    mean, free = (
        arc_speeds(network, layout.sensors.speed_row, speeds(sums))
        for speeds in (mean_speeds, free_speeds)
    )
    blend = Windows(mean.shape[1]).blend()
    blend = (blend / blend.sum(axis=1, keepdims=True)).astype(np.float32)
    shares = blend @ route_shares(layout, mean, settings, choice).T + RARE_PATH
    shares /= np.add.reduceat(shares, layout.paths.pair_start[:-1], axis=1)[:, layout.paths.pair]
    seconds = [
        stream_times(layout.streams, network.length, mean, minutes)[:, :-1],
        stream_times(layout.streams, network.length, free, minutes)[:, :-1],
        path_times(layout.paths, network.length, free, minutes),
    ]
    lags, free_lags, free_path_lags = (blend @ times.T / (60 * minutes) for times in seconds)
    return Travel(lags, free_lags, free_path_lags, np.log(shares))


def gap_variance(coverage: Floats, days: int) -> Floats:
    """Error variance of a log mean count that comes from having seen only some of the days."""
    coverage = np.clip(coverage, 1e-6, 1)
    return GAP_ERROR**2 * (1 - coverage) / np.maximum(coverage * days, 0.1)


def period_classes(
    sums: Sums, layout: Layout, times: Travel, plan: Plan, variance: Floats
) -> list[TimeClass]:
    """A class for each period, with its flows still unset. `variance` is of the log counts."""
    counts, coverage = mean_counts(sums)
    typical_error = float(np.sqrt(np.median(variance[np.isfinite(variance)])))
    classes = []
    for period in range(PERIODS):
        # Counts reflect earlier departures, which were fewer if traffic is building up.
        growth = sums["rise"][period] / max(sums["evidence"][period], 1e-9)
        lags = times.lags[period]
        gain = np.exp(np.clip(-growth * (lags - (lags.mean() if len(lags) else 0)), -0.5, 0.5))
        seen = counts[period] * coverage[period] * sums["windows"][period]
        error = variance + gap_variance(coverage[period], sums["days"]) + 0.02 / (seen + 0.02)
        known = np.isfinite(variance) & (coverage[period] >= LEAST_COVERAGE)
        fits = [
            _spectrum_fit(
                sums, number, sensors, period, layout, times, counts[period], typical_error
            )
            for number, sensors in enumerate(plan.groups)
        ]
        classes.append(
            TimeClass(
                passes=incidence(layout.streams, gain),
                counts=np.where(known, counts[period], 0),
                precision=known / error,
                spectra={number: fit for number, fit in enumerate(fits) if fit},
            )
        )
    return classes


def _spectrum_fit(
    sums: Sums,
    number: int,
    sensors: Ints,
    period: int,
    layout: Layout,
    times: Travel,
    counts: Floats,
    error: float,
) -> SpectrumFit | None:
    overlap = sums[f"overlap {number}"][period]
    presence = overlap.diagonal()
    share = presence / max(sums["evidence"][period], 1e-9)
    seen = sums["lively counts"][period, sensors]
    usable = (share > max(LEAST_OVERLAP * share.max(), LEAST_COVERAGE)) & (seen > 0)
    keep = np.flatnonzero(usable & (counts[sensors] > 0))
    if len(keep) < 2:
        return None
    # Fluctuations seen at some times only are scaled to the flow of the whole period.
    sensors, scale = sensors[keep], presence[keep] ** -0.5
    factor = np.sqrt(counts[sensors] / seen[keep])
    spectrum = sums[f"spectrum {number}"][period][:, keep[:, None], keep] * np.outer(factor, factor)
    crossings = crossings_of(layout, sensors)
    measured = Measured(
        spectrum=spectrum.astype(np.complex64),
        overlap=(overlap[np.ix_(keep, keep)] * np.outer(scale, scale)).astype(np.float32),
        windows=independent_windows(sums)[period] * share.max() / (1 + error / SOUND_ERROR),
        counts=counts[sensors],
        stream_lags=times.free_lags[period, crossings.streams],
        path_lags=times.free_path_lags[period, crossings.paths],
    )
    return SpectrumFit(SpectrumModel(crossings, measured, Windows(sums["profile"].shape[1])))
