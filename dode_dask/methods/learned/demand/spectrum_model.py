"""The parameters of the cross-spectrum S of `spectrum`, their priors, and what S is fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....core.arrays import Array, namespace_of, sparse_beside
from ....core.types import Floats
from ..record.windows import Complex, Windows
from .ties import Ties, lag_kernel

# The free shape of the model: each parameter's prior mean and deviation. Sizes are logarithms;
# a tilt is the slope against log frequency.
SHAPE = {
    "dispersion": (0.0, 0.25),
    "dispersion tilt": (0.0, 0.25),
    "route surge": (-8.0, 2.0),
    "route tilt": (-1.0, 1.0),
    "source surge": (-7.0, 2.0),
    "source tilt": (-1.0, 1.0),
    "sink surge": (-8.0, 2.0),
    "sink tilt": (-1.0, 1.0),
    "network surge": (-8.0, 2.0),
    "network tilt": (-1.0, 1.0),
    "bunching": (-4.0, 2.0),
    "bunching tilt": (1.0, 1.0),
    "flicker": (-10.0, 2.5),
    "flicker tilt": (0.0, 1.0),
    "noise tilt": (0.5, 0.5),
}
# Of all lags: a log factor, the log relative spread, and the log rate at which ties fade.
LAG_SHAPE = {"scale": (0.0, 0.1), "spread": (-2.5, 0.7), "mixing": (-5.0, 2.0)}
# The same three for each long link, on top of those: a service area, a toll plaza, a wrong length.
LINK_SHAPE = {"scale": (0.0, 0.1), "spread": (-3.0, 1.0), "mixing": (-4.5, 1.5)}
# Of each sensor's log noise, smoothing, delay (intervals) and log share in the flicker.
SENSOR_SD = (2.0, 0.03, 0.1, 0.5)
PER_SENSOR = len(SENSOR_SD)
SOURCE_SD = 1.5  # of the log strength of one source's surges: some ramps have signals, some none
BUNCHING_SD = 1.0  # and of the bunching at one sensor: a merge or a lane drop makes far more
NOISE_FLOOR = 0.02  # of the mean count
LEAST_BLUR = 0.02  # intervals; keeps the kernel smooth in the lag


@dataclass(frozen=True)
class Measured:
    """The mean cross-spectrum of a group of sensors over like windows."""

    spectrum: Complex  # (frequencies, sensors, sensors)
    overlap: Floats  # (sensors, sensors) how far two sensors were known together, up to 1
    windows: float  # independent windows behind the mean
    counts: Floats  # (sensors,) mean count
    times: Floats  # (streams,) intervals from departure to the sensor


def noise_floor(counts: Floats) -> Floats:
    """Added to the model and to what was measured alike, so that exact counts leave S regular."""
    return NOISE_FLOOR * counts + 1e-3


class SpectrumModel:
    """The parameters of S besides the route flows and the gains, for one group of sensors.

    In order, they are four for each sensor (see SENSOR_SD), the SHAPE, and for each of the three
    names of LAG_SHAPE, one for all lags and one for each long link. Last are the
    strengths of each source, and of the bunching at each sensor.
    """

    def __init__(self, ties: Ties, measured: Measured, windows: Windows) -> None:
        self.ties, self.measured, self.windows = ties, measured, windows
        counts, links = measured.counts, ties.long_links.shape[1]
        self.sensors = len(counts)
        lag_shape = [row for k in LAG_SHAPE for row in [LAG_SHAPE[k], *[LINK_SHAPE[k]] * links]]
        self.sources = int(ties.source.max()) + 1
        sources = [(0.0, SOURCE_SD)] * self.sources + [(0.0, BUNCHING_SD)] * self.sensors
        shape_mean, shape_sd = np.array([*SHAPE.values(), *lag_shape, *sources]).T
        # Drivers who choose independently have dispersion 1. With few sensors, surges can mimic
        # them, so this belief keeps its weight against the data however long the record is.
        shape_sd[:2] /= np.sqrt(measured.windows)
        noise = np.log(0.05 * counts + (0.02 * counts) ** 2 + 1e-3)
        self.prior_mean = np.concatenate([noise, np.zeros(3 * len(counts)), shape_mean])
        self.prior_sd = np.concatenate([np.repeat(SENSOR_SD, len(counts)), shape_sd])
        self.frequency = windows.frequencies[:, None].astype(np.float32)
        self.octave = np.log(self.frequency / np.float32(np.pi / 2))[:, None]
        self.legs = np.column_stack([np.maximum(ties.gap @ measured.times, 0), ties.long_links])
        blur = (np.exp(LAG_SHAPE["spread"][0]) * measured.times + LEAST_BLUR) ** 2
        self.arrival = lag_kernel(measured.times, blur, windows).value

    def by_sensors(self, values: Array) -> Array:
        """(..., ties) summed into (..., sensors, sensors), the later sensor first."""
        return _summed(self.ties.cells, values).reshape(*values.shape[:-1], self.sensors, -1)

    def by_source(self, values: Array) -> Array:
        """(frequencies, streams) summed into (frequencies, sensors, sources)."""
        return _summed(self.ties.bundles, values).reshape(len(values), self.sensors, -1)


def _summed(groups: sparse.csr_array, values: Array) -> Array:
    xp = namespace_of(values)
    columns = xp.ascontiguousarray(values.reshape(-1, values.shape[-1]).T, np.complex64)
    sums = xp.ascontiguousarray(sparse_beside(groups, values) @ columns.view(np.float32))
    return xp.ascontiguousarray(sums.view(np.complex64).T)
