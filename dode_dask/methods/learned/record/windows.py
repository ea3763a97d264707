"""A day cut into overlapping windows, and how its counts fluctuate within them."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from ....core.types import Flags, Floats

Complex = NDArray[np.complexfloating[Any, Any]]

WINDOW_HOURS = 4  # windows start every two hours
WINDOWS = 11
# (periods, windows): night, morning, midday and evening; or each window alone.
FOUR_PERIODS = np.eye(4, dtype=np.float32)[:, [0, 0, 1, 1, 1, 2, 2, 3, 3, 3, 0]]
ALL_DAY = np.ones((1, WINDOWS), np.float32)
EVERY_WINDOW = np.eye(WINDOWS, dtype=np.float32)
HARMONICS = (2, 19)  # cycles of 120 to 13 minutes; queues distort the shorter ones
INDEPENDENT_SHARE = 0.55  # overlapping windows see each count about twice
TREND_MINUTES, TREND_REACH = 30, 3  # the deviation of a Gaussian smoother, and its cut-off in those
CALM_DISPERSION = 2.0  # windows with a larger variance-to-mean ratio are weighted down


@dataclass(frozen=True)
class Windows:
    """The windows of a day of `intervals` intervals."""

    intervals: int

    @property
    def size(self) -> int:
        """Intervals in a window."""
        return self.intervals * WINDOW_HOURS // 24

    @cached_property
    def taper(self) -> Floats:
        """(size,) sine taper whose squares add up to 1."""
        return np.sin(np.pi * (np.arange(self.size) + 0.5) / self.size) * np.sqrt(2 / self.size)

    @cached_property
    def frequencies(self) -> Floats:
        """Radians an interval. Empty where intervals are too long to show fluctuation."""
        harmonics = np.arange(HARMONICS[0], min(HARMONICS[1], self.size // 2))
        return 2 * np.pi * harmonics / self.size

    @cached_property
    def tapers(self) -> Floats:
        """(intervals, windows) each window's squared taper, at its place in the day."""
        weights = np.zeros((self.intervals, WINDOWS), np.float32)
        for window in range(WINDOWS):
            weights[window * self.size // 2 :][: self.size, window] = self.taper**2
        return weights

    def trend(self, series: Floats) -> Floats:
        """(rows, intervals) smoothed. The smoother is banded, so it is applied piece by piece."""
        smooth, reach = np.empty_like(series), int(TREND_REACH * self._trend_width) + 1
        for first in range(0, self.intervals, self.size):
            piece = slice(first, first + self.size)
            near = slice(max(first - reach, 0), piece.stop + reach)
            np.matmul(series[:, near], self._smoother[near, piece], out=smooth[:, piece])
        return smooth

    def cut(self, series: Floats) -> Floats:
        """(..., intervals) as a view (..., windows, size)."""
        view = np.lib.stride_tricks.sliding_window_view(series, self.size, axis=-1)
        return view[..., :: self.size // 2, :]

    def waves(self, series: Floats) -> Complex:
        """(rows, windows, frequencies) Fourier coefficients of (rows, intervals) about a trend."""
        # Each half window is the first half of one window, and the second half of another.
        halves = series.reshape(-1, self.size // 2)
        early, late = (
            (halves @ basis).view(np.complex64).reshape(len(series), WINDOWS + 1, -1)
            for basis in (self._basis[: self.size // 2], self._basis[self.size // 2 :])
        )
        return early[:, :-1] + late[:, 1:]

    def blend(self, periods: Floats) -> Floats:
        """(periods, intervals) how much each of `periods` speaks for each interval."""
        weights = periods @ self.tapers.T
        return weights / weights.sum(axis=0)

    @property
    def _trend_width(self) -> float:
        return TREND_MINUTES * self.intervals / 1440

    @cached_property
    def _smoother(self) -> Floats:
        """(intervals, intervals) takes a day to its trend."""
        identity, width = np.eye(self.intervals, dtype=np.float32), self._trend_width
        return gaussian_filter1d(identity, width, axis=1, mode="nearest", truncate=TREND_REACH)

    @cached_property
    def _basis(self) -> Floats:
        """(size, frequencies) complex as pairs of reals; it restores what the trend took away."""
        kept = 1 - np.exp(-0.5 * (self._trend_width * self.frequencies) ** 2)
        waves = np.exp(-1j * np.outer(np.arange(self.size), self.frequencies))
        return (self.taper[:, None] * waves / kept).astype(np.complex64).view(np.float32)


@cache
def windows_of(intervals: int) -> Windows:
    """The one object for days of so many intervals, which keeps its matrices."""
    return Windows(intervals)


class Fluctuations(NamedTuple):
    """One day by window. Sensor arrays are (sensors, windows), the others (windows,)."""

    weight: Floats  # evens out busy and quiet windows, and damps turbulent ones
    level: Floats  # traffic as a multiple of the usual
    rise: Floats  # change of the level in an interval
    counts: Floats  # mean count, unknown ones as zero
    exposure: Floats  # mean level while the sensor was known
    free: Floats  # (sensors, intervals) 1 for the readings that are in `waves`
    free_counts: Floats  # mean count, the others as zero
    waves: Complex  # (sensors, windows, frequencies)
    stored: Complex  # the waves that changes of speed would make


def fluctuations(
    counts: Floats, level: Floats, queued: Flags, stored: Floats, windows: Windows, usual: float
) -> Fluctuations:
    """Split a day's counts (sensors, intervals) into window means and waves.

    `level` (intervals,) is the network's traffic as a multiple of the `usual` count, and
    `stored` is as from `stored_share`.
    """
    missing = np.isnan(counts)
    known, values = (~missing).astype(np.float32), np.fmax(counts, np.float32(0))
    # Hourly counts spread over shorter intervals have steps, not fluctuation.
    moving = values > 0
    repeats = np.count_nonzero((values[:, 1:] == values[:, :-1]) & moving[:, 1:], axis=1)
    free = known * ~queued * (repeats <= 0.6 * np.count_nonzero(moving, axis=1))[:, None]
    values_seen = values * free
    trend = windows.trend(values_seen) / np.maximum(windows.trend(free), 1e-6)
    waves = windows.waves((values - trend) * free)

    tapers = windows.tapers
    # A window that is counted in part has the level of that part.
    counted = known.max(axis=0) @ tapers
    means, window_level = values @ tapers, level @ tapers / np.maximum(counted, 1e-9)
    power = np.vecdot(waves, waves).real / max(waves.shape[2], 1)
    dispersion = (power / (means + 1)).sum(axis=0) / np.maximum(free.sum(axis=0) @ tapers, 1)
    turbulence = np.maximum(dispersion / CALM_DISPERSION, 1) ** 2
    return Fluctuations(
        weight=counted / ((window_level + 1 / max(usual, 1e-3)) * turbulence),
        level=window_level,
        rise=np.gradient(level) @ tapers,
        counts=means,
        exposure=known * level @ tapers,
        free=free,
        free_counts=values_seen @ tapers,
        waves=waves,
        stored=windows.waves(stored * trend * free),
    )
