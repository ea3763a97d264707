"""From the record's sums to the evidence about each period of the day."""

from dataclasses import dataclass

import numpy as np

from ..core.choice import Choice, route_shares
from ..core.dar import arc_speeds, path_times, stream_times
from ..core.types import Floats, Ints, Layout
from ..settings import Settings
from .crossings import crossings_of, incidence
from .hierarchy import TimeClass
from .moments import Plan, Sums, independent_windows, mean_counts, mean_level, mean_speeds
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
    """Travel in each period of the day, at the mean speeds of some days."""

    stream_lags: Floats  # (periods, streams) intervals
    path_lags: Floats  # (periods, paths) intervals
    log_shares: Floats  # (periods, paths) of the route choice


def travel(sums: Sums, layout: Layout, settings: Settings, choice: Choice | None) -> Travel:
    """Lags and route shares at the mean speeds in `sums`."""
    network, minutes = layout.network, layout.interval_minutes
    speeds = arc_speeds(network, layout.sensors.speed_row, mean_speeds(sums))
    blend = Windows(speeds.shape[1]).blend()
    blend = (blend / blend.sum(axis=1, keepdims=True)).astype(np.float32)
    to_sensor = stream_times(layout.streams, network.length, speeds, minutes)[:, :-1]
    to_end = path_times(layout.paths, network.length, speeds, minutes)
    shares = blend @ route_shares(layout, speeds, settings, choice).T + RARE_PATH
    shares /= np.add.reduceat(shares, layout.paths.pair_start[:-1], axis=1)[:, layout.paths.pair]
    seconds = 60 * minutes
    return Travel(blend @ to_sensor.T / seconds, blend @ to_end.T / seconds, np.log(shares))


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
        lags = times.stream_lags[period]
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
    keep = np.flatnonzero(
        (presence > LEAST_OVERLAP * sums["evidence"][period]) & (counts[sensors] > 0)
    )
    if len(keep) < 2:
        return None
    sensors, scale = sensors[keep], presence[keep] ** -0.5
    spectrum = sums[f"spectrum {number}"][period][:, keep[:, None], keep] * np.outer(scale, scale)
    crossings = crossings_of(layout, sensors)
    measured = Measured(
        spectrum=(spectrum * mean_level(sums)[period]).astype(np.complex64),
        overlap=(overlap[np.ix_(keep, keep)] * np.outer(scale, scale)).astype(np.float32),
        windows=independent_windows(sums)[period] / (1 + error / SOUND_ERROR),
        counts=counts[sensors],
        stream_lags=times.stream_lags[period, crossings.streams],
        path_lags=times.path_lags[period, crossings.paths],
    )
    return SpectrumFit(SpectrumModel(crossings, measured, Windows(sums["profile"].shape[1])))
