"""What the method learns from a record, as plain arrays."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...core.types import Day, Flags, Floats, Ints, Labels
from .detectors.baseline import Baseline
from .detectors.calibration import Calibration
from .storing import flattened, restored

UNSEEN = 1e6  # error variance of a log total that was not observed
GAP_SPREAD = 0.1  # how far a sensor's unknown hours may stray from its known ones


@dataclass(frozen=True)
class Model:
    """Typical days, how far to trust each sensor, and what stays uncertain."""

    usual: Floats  # (sensors,) as in Survey
    baseline: Baseline
    counted: Flags  # (intervals,) times of day that the record can speak for
    kinds: Floats  # (kinds, 24) as in Survey
    kind_share: Floats  # (kinds,) of the record's days
    typical: Floats  # (kinds, paths, intervals) float32 departures
    years: Floats  # (years,) ordinal dates
    drift: Floats  # (years, paths) log flow of each year over that of the whole record
    reach: Ints  # (sensors,) intervals from the farthest origin
    calibration: Calibration
    correction: Floats  # (sensors,) its factor on a mean day; NaN for a sensor that is not used
    trust: Floats  # (sensors,) float32 weight
    noise: Floats  # (sensors,) variance of its white noise over its mean count
    count_error: Floats  # (sensors,) relative error of a corrected daily total
    design: sparse.csr_array  # (paths, values) Z of a day's log flows, without chance
    lasting_variance: Floats  # (kinds, pairs) of the error in a typical day's log trips
    error_draws: Floats  # (3, draws, pairs) as in ErrorDraws
    reason: Labels  # (sensors,) and the rest: as in Findings
    cautions: Labels
    data_share: Floats
    new_sensor_gain: Floats

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """For an .npz file without pickles."""
        return flattened(self)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Model":
        """The inverse of `to_arrays`."""
        return restored(cls, arrays)

    def calibrated(self, counts: Floats, day: Day) -> Floats:
        """(sensors, intervals) vehicles, from screened `counts`; NaN for a sensor not in use."""
        return self.calibration.of_day(counts, day)

    @property
    def margin(self) -> int:
        """Intervals of the neighbouring days that a day is solved with."""
        return margin_of(self.reach)

    def drift_on(self, date: dt.date) -> Floats:
        """(paths,) factor on the typical flows: straight between years, level beyond them."""
        place = np.interp(date.toordinal(), self.years, np.arange(len(self.years)))
        weights = np.maximum(1 - np.abs(np.arange(len(self.years)) - place), 0)
        return np.exp(weights @ self.drift, dtype=np.float32)

    def unexplained(self, intervals: int) -> Flags:
        """(sensors, intervals) the first counts, some of whose vehicles left before the margin."""
        return np.arange(intervals) < self.reach[:, None]

    def total_variance(self, counts: Floats, totals: Floats) -> Floats:
        """(sensors,) error variance of the log daily `totals`, given the day's `counts`."""
        known = ~np.isnan(counts) @ self.counted.astype(np.float32) / self.counted.sum()
        variance = self.count_error**2 + 0.1 / (totals + 1)
        variance = variance + GAP_SPREAD**2 * (1 - known) ** 2 / np.maximum(known, 1e-9)
        return np.minimum(variance / np.maximum(self.trust, 1e-12), UNSEEN)


def margin_of(reach: Ints) -> int:
    """The margin that covers every sensor's reach."""
    return int(reach.max(initial=1))


def with_chance(design: sparse.csr_array, flows: Floats) -> sparse.csr_array:
    """`design`, with a column for the Poisson variation of each path's daily trips."""
    return sparse.hstack([design, sparse.diags_array((flows + 1) ** -0.5)], "csr")
