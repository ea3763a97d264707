"""What a day's totals leave unknown: a linear-normal model of log path flows about a typical day.

The prior covariance Z Z^T holds how days differ, and the chance variation of departures. Counts
remove the part of it that they can see. What is unknown about the typical day itself comes on top:
a day's counts are made by the same sensors with the same gains, and do not lessen it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....core.arrays import Array, beside, cholesky, solve_lower, to_host
from ....core.types import Floats, Layout
from ..crossings import gram, incidence, pair_totals, shares_of
from ..demand.components import likeliest
from ..demand.prior import BETWEEN_DAYS, Effects

NORMAL_90 = 1.645
COUNT_MARGIN = 1.05  # for miscounting, and for vehicles that are counted after midnight
FEW_PAIRS = 6000  # beyond this, the pairs' variances are taken from draws
PAIR_DRAWS = 24
ODD_TOTAL = 5.0  # robust deviations, beyond which a daily total is an event and no ordinary day


class DailyModel:
    """The model about `flows` (paths,), the trips of a typical day."""

    def __init__(self, layout: Layout, flows: Floats, design: sparse.csr_array) -> None:
        self.design = design
        self.sensors = shares_of(incidence(layout.streams), flows) @ design
        self._effects = self.sensors.T
        self.pair_shares = shares_of(pair_totals(layout), flows)
        self.covariance, self._cross = gram(self.sensors), None
        if len(layout.paths.origin) <= FEW_PAIRS:
            pairs = self.pair_shares @ design
            self.prior_variance = (pairs**2).sum(axis=1)
            self._cross = (pairs @ self.sensors.T.toarray()).T

    def given(self, residual: Floats, error: Floats, xp: Array = np) -> tuple[Floats, Floats]:
        """From the change of the log totals, which has the variance `error` (sensors,):

        (paths,) the expected change of the log flows, and (pairs,) the variance of the log trips.
        The dense algebra is done where the namespace `xp` computes.
        """
        factor = self._factor(error, xp)
        shift = self.design @ (self._effects @ _divided(factor, residual))
        if self._cross is None:
            drawn = self.pair_shares @ self._draws(error, factor, PAIR_DRAWS, 1)
            return shift, np.mean(drawn**2, axis=1)
        seen = solve_lower(factor, xp.asarray(self._cross))
        return shift, np.maximum(self.prior_variance - to_host((seen * seen).sum(axis=0)), 0)

    def draws(self, error: Floats, count: int, seed: int = 1) -> Floats:
        """(paths, count) the log flows' errors, given log totals with the variance `error`."""
        return self._draws(error, self._factor(error, np), count, seed)

    def _factor(self, error: Floats, xp: Array) -> Array:
        """L, where L L^T is the covariance of log totals that have the variance `error`."""
        return cholesky(xp.asarray(self.covariance) + xp.diag(xp.asarray(error)))

    def _draws(self, error: Floats, factor: Array, count: int, seed: int) -> Floats:
        rng = np.random.default_rng(seed)
        values = rng.standard_normal((self.design.shape[1], count), np.float32)
        noise = np.sqrt(error)[:, None] * rng.standard_normal((len(error), count))
        sensors = self.sensors.astype(np.float32)
        pull = _divided(factor, sensors @ values + noise)
        return self.design.astype(np.float32) @ (values - sensors.T @ pull.astype(np.float32))


def _divided(factor: Array, values: Floats) -> Floats:
    """`inv(L L^T) @ values`, on the host."""
    half = solve_lower(factor, beside(values.astype(np.float64), factor))
    return to_host(solve_lower(factor, half, transposed=True))


def most_trips(layout: Layout, counts: Floats) -> Floats:
    """(pairs,) no path carries much more than the least of the whole-day counts along it."""
    streams = layout.streams
    totals = np.fmin(counts.sum(axis=1) * COUNT_MARGIN + 1, np.inf)  # no limit where NaN
    along = np.append(totals[streams.row[streams.members]], np.inf)
    least = np.minimum.reduceat(along, streams.member_start[:-1])
    least[np.diff(streams.member_start) == 0] = np.inf
    return np.add.reduceat(least, layout.paths.pair_start[:-1])


def interval(trips: Floats, log_variance: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The 90% interval: log-normal for many trips, reaching zero for a few, and up to `most`."""
    deviation = np.sqrt(log_variance) * trips / (trips + 1)
    factor = np.exp(NORMAL_90 * np.minimum(deviation, 2.0))
    high = np.clip(most, trips, np.maximum((trips + 1) * factor - 1, trips))
    return np.clip((trips + 1) / factor - 1, 0, trips), high


@dataclass(frozen=True)
class DayToDay:
    """How days differ from their typical day."""

    deviations: dict[str, float]
    count_error: float  # relative error of a sensor's daily total


def chance_covariance(slopes: sparse.csr_array, flows: Floats) -> Floats:
    """(sensors, sensors) of the log totals, when the paths' trips are Poisson with mean `flows`."""
    return gram(sparse.csr_array(slopes * np.maximum(flows, 1e-9) ** -0.5))


def day_to_day(
    layout: Layout, effects: Effects, flows: Floats, log_totals: Sequence[Sequence[Floats]]
) -> DayToDay:
    """The effects' sizes that best explain how the sensors' daily totals vary together.

    `flows` (paths,) are a day's trips, and `log_totals` holds sets of like days, each (sensors,).
    """
    parts = [np.ma.masked_invalid(np.array(part)) for part in log_totals]
    about_mean = np.ma.vstack([part - part.mean(axis=0) for part in parts])
    limit = ODD_TOTAL * 1.48 * np.ma.median(np.abs(about_mean), axis=0).filled(0)
    about_mean = np.clip(about_mean.filled(0), -limit, limit)
    known = (np.isfinite(part.data) * 1.0 for part in parts)
    together = sum(np.maximum(flags.T @ flags - 1, 0) for flags in known)
    covariance, days = about_mean.T @ about_mean / np.maximum(together, 1), np.diagonal(together)
    expected: Mapping[str, float] = BETWEEN_DAYS | {"count": 0.02}
    slopes = shares_of(incidence(layout.streams), flows)
    used = np.flatnonzero((days >= 0.5 * days.max()) & (slopes.sum(axis=1) > 0))
    deviations = dict(expected)
    if len(used) and days.max() >= 1:
        slopes, covariance, freedom = (
            slopes[used],
            covariance[np.ix_(used, used)],
            days[used].mean(),
        )
        kernels = effects.seen_through(slopes, BETWEEN_DAYS) | {"count": np.eye(len(used))}
        chance = chance_covariance(slopes, flows)
        deviations = likeliest(kernels, expected, chance, covariance, freedom)
    count_error = deviations.pop("count")
    return DayToDay(deviations, count_error)
