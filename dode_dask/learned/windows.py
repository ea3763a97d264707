"""A day cut into overlapping windows, and how its counts fluctuate within them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from ..core.types import Floats
from .screening import network_level

Complex = NDArray[np.complexfloating[Any, Any]]

WINDOW_HOURS = 4  # windows start every two hours
PERIOD_OF_WINDOW = np.array([0, 0, 1, 1, 1, 2, 2, 3, 3, 3, 0])  # night, morning, midday, evening
PERIODS = 4
HARMONICS = (2, 19)  # cycles of 120 to 13 minutes; queues distort the shorter ones
INDEPENDENT_SHARE = 0.55  # overlapping windows see each count about twice
TREND_MINUTES = 30
CALM_DISPERSION = 2.0  # windows with a larger variance-to-mean ratio are weighted down


@dataclass(frozen=True)
class Windows:
    """The windows of a day of `intervals` intervals."""

    intervals: int

    @property
    def size(self) -> int:
        """Intervals in a window."""
        return self.intervals * WINDOW_HOURS // 24

    @property
    def taper(self) -> Floats:
        """(size,) sine taper whose squares add up to 1."""
        return np.sin(np.pi * (np.arange(self.size) + 0.5) / self.size) * np.sqrt(2 / self.size)

    @property
    def frequencies(self) -> Floats:
        """Radians an interval. Empty where intervals are too long to show fluctuation."""
        harmonics = np.arange(HARMONICS[0], min(HARMONICS[1], self.size // 2))
        return 2 * np.pi * harmonics / self.size

    def cut(self, series: NDArray[Any]) -> NDArray[Any]:
        """(..., intervals) as a view (..., windows, size)."""
        view = np.lib.stride_tricks.sliding_window_view(series, self.size, axis=-1)
        return view[..., :: self.size // 2, :]

    def means(self, series: NDArray[Any]) -> Floats:
        """(..., windows) tapered means of (..., intervals)."""
        return self.cut(series) @ (self.taper**2).astype(np.float32)

    def blend(self) -> Floats:
        """(periods, intervals) how much each period of the day speaks for each interval."""
        weights = np.zeros((PERIODS, self.intervals))
        for window, period in enumerate(PERIOD_OF_WINDOW):
            first = window * self.size // 2
            weights[period, first : first + self.size] += self.taper**2
        return weights / weights.sum(axis=0)


@dataclass(frozen=True)
class Fluctuations:
    """One day by window. Sensor arrays are (sensors, windows), the others (windows,)."""

    weight: Floats  # evens out busy and quiet windows, and damps turbulent ones
    level: Floats  # traffic as a multiple of the usual
    rise: Floats  # change of the level in an interval
    counts: Floats  # mean count, unknown ones as zero
    exposure: Floats  # mean level while the sensor was known
    known: Floats  # (sensors, windows, size) tapered flags of the readings in `waves`
    waves: Complex  # (sensors, windows, frequencies) Fourier coefficients about the trend


def fluctuations(counts: Floats, usual: Floats) -> Fluctuations:
    """Split a day's counts (sensors, intervals) into window means and waves."""
    windows = Windows(counts.shape[1])
    known = (~np.isnan(counts)).astype(np.float32)
    values = np.nan_to_num(counts)
    width = TREND_MINUTES * windows.intervals / 1440
    smooth = gaussian_filter1d(np.stack([values, known]), width, mode="nearest", truncate=3)
    trend = smooth[0] / np.maximum(smooth[1], 1e-6)
    level = network_level(counts, usual)

    # Hourly counts spread over shorter intervals have steps, not fluctuation.
    repeats = ((values[:, 1:] == values[:, :-1]) & (values[:, 1:] > 0)).sum(axis=1)
    lively = known * (repeats <= 0.6 * (values > 0).sum(axis=1))[:, None]
    phases = np.outer(np.arange(windows.size), windows.frequencies)
    kept = 1 - np.exp(-0.5 * (width * windows.frequencies) ** 2)  # by taking the trend away
    basis = (windows.taper[:, None] * np.exp(-1j * phases) / kept).astype(np.complex64)
    waves = windows.cut((values - trend) * lively) @ basis

    means = windows.means(values)
    power = (np.abs(waves) ** 2).sum(axis=2) / max(waves.shape[2], 1)
    dispersion = (power / (means + 1)).sum(axis=0) / np.maximum(windows.means(lively).sum(0), 1)
    turbulence = np.maximum(dispersion / CALM_DISPERSION, 1) ** 2
    window_level = windows.means(level)
    present = windows.means(known.any(axis=0))
    return Fluctuations(
        weight=present / ((window_level + 1 / max(usual.mean(), 1e-3)) * turbulence),
        level=window_level,
        rise=windows.means(np.gradient(level)),
        counts=means,
        exposure=windows.means(known * level),
        known=windows.cut(lively) * windows.taper.astype(np.float32),
        waves=waves,
    )
