"""From the record's sums to the evidence about each period of the day."""

import numpy as np
from scipy import sparse

from ....core.dar import arc_speeds, stream_times
from ....core.types import Floats, Ints, Layout
from ..crossings import incidence
from ..record.sums import Sums
from ..record.windows import windows_of
from ..setup import Setup
from .spectrum_model import Measured, SpectrumModel, noise_floor
from .ties import Ties, ties_of
from .time_class import MeanCounts, TimeClass
from .whittle import SpectrumFit

LEAST_COVERAGE = 0.05  # of a sensor, for its mean to count
LEAST_OVERLAP = 0.25  # of a sensor, for its fluctuations to count
SHAPE_ERROR = 0.2  # relative error of the share of a daily total that is given to a period
GAP_ERROR = 0.05  # relative error of the mean of a sensor that was known on one day only


def mean_times(layout: Layout, speeds: Floats, periods: Floats) -> Floats:
    """(periods, streams) intervals from departure to each sensor at `speeds`."""
    network, minutes = layout.network, layout.interval_minutes
    speeds = arc_speeds(network, layout.sensors.speed_row, speeds)
    seconds = stream_times(layout.streams, network.length, speeds, minutes)[:, :-1]
    weights = periods @ windows_of(speeds.shape[1]).tapers.T
    return weights / weights.sum(axis=1, keepdims=True) @ seconds.T / (60 * minutes)


def gap_variance(coverage: Floats, days: int) -> Floats:
    """Error variance of a log mean count that comes from having seen only some of the days."""
    coverage = np.clip(coverage, 1e-6, 1)
    return GAP_ERROR**2 * (1 - coverage) / np.maximum(coverage * days, 0.1)


def period_counts(
    sums: Sums, periods: Floats, layout: Layout, rows: Ints, routes: sparse.csr_array | None = None
) -> list[MeanCounts]:
    """The mean counts of the sensors in `rows` for each of `periods`.

    They are sums of path flows, or of route flows if the paths' shares of `routes` are given.
    """
    pooled = sums.by_window.means_only().by_period(periods)
    counts, coverage = (values[:, rows] for values in pooled.mean_counts())
    spans = windows_of(sums.profile.shape[1]).tapers @ periods.T
    queued = (sums.queued_profile[rows] @ spans / (sums.profile[rows] @ spans + 1e-9)).T
    # How a long reading divides among the periods is a guess from the sensors with shorter ones.
    coarse = (sums.coarse / np.maximum(sums.readings, 1))[rows]
    guessed = SHAPE_ERROR**2 * (coarse - coarse.min(initial=1)) * (len(periods) > 1)
    found = []
    for period, times in enumerate(mean_times(layout, sums.mean_speeds, periods)):
        # Counts reflect earlier departures, which were fewer if traffic is building up.
        growth = pooled.rise[period] / max(pooled.evidence[period], 1e-9)
        gain = np.exp(np.clip(-growth * (times - times.mean()), -0.5, 0.5))
        passes = incidence(layout.streams, gain)[rows]
        seen = counts[period] * coverage[period] * pooled.windows[period]
        variance = gap_variance(coverage[period], sums.days) + 0.02 / (seen + 0.02) + 1e-6
        known = coverage[period] >= LEAST_COVERAGE
        passes = passes if routes is None else sparse.csr_array(passes @ routes.T)
        found.append(
            MeanCounts(passes, counts[period] * known, known / (variance + guessed), queued[period])
        )
    return found


class Spectra:
    """The spectra of one stretch's groups of sensors."""

    def __init__(
        self, layout: Layout, rows: Ints, shares: sparse.csr_array, groups: dict[int, Ints]
    ) -> None:
        """`rows` are its sensors, `shares` is (routes, paths), and `groups` are as in the plan."""
        self.layout, self.rows, self.groups = layout, rows, groups
        self.shares, self._ties = shares, dict[bytes, Ties]()

    def of(self, sums: Sums, periods: Floats) -> list[dict[int, SpectrumFit]]:
        """For each of `periods`, a fit for each group that has fluctuations in it."""
        fits: list[dict[int, SpectrumFit]] = [{} for _ in periods]
        if not self.groups:
            return fits
        pooled, windows = (
            sums.by_window.means_only().by_period(periods),
            windows_of(sums.profile.shape[1]),
        )
        counts, coverage = pooled.mean_counts()
        counts = counts * (coverage >= LEAST_COVERAGE)
        times = mean_times(self.layout, sums.free_speeds, periods)
        for number, group in self.groups.items():
            spectra = np.tensordot(periods, sums.by_window.spectra[number], 1)
            overlaps = np.tensordot(periods, sums.by_window.overlaps[number], 1)
            for period, (spectrum, overlap) in enumerate(zip(spectra, overlaps, strict=True)):
                means, seen = counts[period, group], pooled.free_counts[period, group]
                share = overlap.diagonal() / max(pooled.evidence[period], 1e-9)
                present = share > max(LEAST_OVERLAP * share.max(), LEAST_COVERAGE)
                keep = np.flatnonzero(present & (seen > 0) & (means > 0))
                if len(keep) < 2 or not (ties := self._ties_of(group[keep])).tie.size:
                    continue
                # Fluctuations seen at some times only are scaled to the flow of the whole period.
                factor, scale = np.sqrt(means[keep] / seen[keep]), overlap.diagonal()[keep] ** -0.5
                spectrum = spectrum[:, keep[:, None], keep] * np.outer(factor, factor)
                spectrum += np.diag(noise_floor(means[keep]))
                overlap = overlap[np.ix_(keep, keep)] * np.outer(scale, scale)
                measured = Measured(
                    spectrum=spectrum.astype(np.complex64),
                    overlap=overlap.astype(np.float32),
                    windows=pooled.independent_windows[period] * share.max(),
                    counts=means[keep],
                    times=ties.elapsed @ times[period],
                )
                fits[period][number] = SpectrumFit(SpectrumModel(ties, measured, windows))
        return fits

    def _ties_of(self, sensors: Ints) -> Ties:
        if (key := sensors.tobytes()) not in self._ties:
            places = np.searchsorted(self.rows, sensors)
            self._ties[key] = ties_of(self.layout, self.rows, places, self.shares)
        return self._ties[key]


def time_classes(
    sums: Sums, periods: Floats, setup: Setup, spectra: Spectra, *, co_movement: bool = True
) -> list[TimeClass]:
    """A class for each of `periods`, with the evidence from the stretch that `spectra` is of."""
    means = period_counts(sums, periods, setup.layout, spectra.rows, spectra.shares)
    counted = sums.exposure.any(axis=0)
    spans = windows_of(sums.exposure.shape[1]).blend(periods)[:, counted].mean(axis=1) + 1e-9
    fits = spectra.of(sums, periods) if co_movement else [{} for _ in periods]
    return list(map(TimeClass, means, fits, spans * sums.days / len(setup.dates)))
