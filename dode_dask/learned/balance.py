"""Path flows that give a set of mean counts, and the sensors that no such flows can explain.

Everything here works on a sensor-by-sensor matrix, so the number of paths hardly matters.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.types import Flags, Floats, Ints
from .crossings import shares_of

ROUNDS = 20
LONGEST_STEP = 2.0
ORDINARY_ERRORS = (0.01, 0.02, 0.04, 0.08)  # relative errors of sound sensors, tried in turn
MISCOUNT_SD = 0.3  # of the log of a faulty sensor's gain
MISCOUNT_ODDS = 0.03  # that a sensor is faulty, before its counts are seen


def log_ratio(observed: Floats, fitted: Floats) -> Floats:
    """Log of observed over fitted counts, finite at zero."""
    small = 1e-3 * max(observed.mean(), 1e-3)
    return np.log((observed + small) / (fitted + small))


def levelled(base: Floats, passes: sparse.csr_array, counts: Floats) -> Floats:
    """`base`, shifted so that its flows give the total of the counts."""
    base = base - base.max()
    return base + np.log(max(counts.sum(), 1e-3) / max((passes @ np.exp(base)).sum(), 1e-12))


class Balance:
    """The likeliest path flows for mean `counts`, under a normal prior on their logarithms.

    The prior has the mean `base` and the covariance `design @ design.T`.
    """

    def __init__(
        self, base: Floats, design: sparse.csr_array, passes: sparse.csr_array, counts: Floats
    ) -> None:
        self.design, self.passes, self.counts = design, passes, counts
        self.values = np.zeros(design.shape[1])
        self.log_flows = levelled(base, passes, counts)

    def residuals(self, log_flows: Floats) -> Floats:
        """(sensors,) log of observed over fitted."""
        return log_ratio(self.counts, self.passes @ np.exp(log_flows))

    def linearised(self) -> tuple[Floats, Floats, sparse.csr_array]:
        """The log counts as data about the effects, their prior covariance, and their loadings."""
        reach = shares_of(self.passes, np.exp(self.log_flows)) @ self.design
        data = self.residuals(self.log_flows) + reach @ self.values
        return data, (reach @ reach.T).toarray(), reach

    def fit(self, variance: Floats) -> Floats:
        """(paths,) log flows for counts whose logs have the error `variance`, by Gauss-Newton."""
        for _ in range(ROUNDS):
            data, covariance, reach = self.linearised()
            # While the fit is poor the counts are taken loosely, or the steps would be tiny.
            slack = variance + 0.1 * np.mean(self.residuals(self.log_flows) ** 2)
            change = np.linalg.solve(covariance + np.diag(slack), data) @ reach - self.values
            step = self.design @ change
            size = min(1.0, LONGEST_STEP / max(np.abs(step).max(), 1e-9))
            before = self._cost(self.values, self.log_flows, slack)
            while size > 0.01 and (
                self._cost(self.values + size * change, self.log_flows + size * step, slack)
                > before
            ):
                size /= 2
            self.values, self.log_flows = self.values + size * change, self.log_flows + size * step
            if np.average(np.abs(size * step), weights=np.exp(self.log_flows)) < 0.003:
                break
        return self.log_flows

    def _cost(self, values: Floats, log_flows: Floats, variance: Floats) -> float:
        return float(values @ values + self.residuals(log_flows) ** 2 @ (1 / variance))


@dataclass(frozen=True)
class Miscounts:
    """The verdict on each sensor's long-run mean."""

    faulty: Flags
    gain: Floats  # what it reads, over what all sensors together imply
    variance: Floats  # of its log counts

    def spread(self, sensors: Ints, count: int) -> "Miscounts":
        """The verdict on `sensors` as one on all `count` sensors, with the others unknown."""
        whole = Miscounts(np.zeros(count, bool), np.ones(count), np.full(count, np.inf))
        whole.faulty[sensors], whole.gain[sensors] = self.faulty, self.gain
        whole.variance[sensors] = self.variance
        return whole


def miscounts(balance: Balance, extra: Floats, weights: Floats, *, blame: bool) -> Miscounts:
    """Find the fewest faulty sensors that let the other mean counts agree.

    `extra` is error variance that is known beforehand, and `weights` divide the ordinary error's.
    Where ramps have no sensor, flow need not balance, and a sensor is blamed only if the ramps'
    flows would have to be implausible. Without `blame`, only the ordinary error is estimated.
    """
    variance = extra + ORDINARY_ERRORS[-1] ** 2 / weights
    for _ in range(3):
        balance.fit(variance)
        data, covariance, _ = balance.linearised()
        sound = [extra + error**2 / weights for error in ORDINARY_ERRORS]
        verdicts = [_blame(data, covariance + np.diag(errors), blame) for errors in sound]
        best = int(np.argmax([score for score, _ in verdicts]))
        faulty = verdicts[best][1]
        variance = sound[best] + faulty * MISCOUNT_SD**2
    residual = balance.residuals(balance.fit(variance))
    return Miscounts(faulty, np.exp(residual), variance)


def _blame(data: Floats, covariance: Floats, blame: bool) -> tuple[float, Flags]:
    """Blame and clear one sensor at a time, while that raises the posterior probability."""
    precision = np.linalg.inv(covariance)
    score = -0.5 * (np.linalg.slogdet(covariance)[1] + data @ precision @ data)
    faulty = np.zeros(len(data), bool)
    while blame:
        sign = np.where(faulty, -1.0, 1.0)
        change = sign * MISCOUNT_SD**2
        widening = np.maximum(1 + change * precision.diagonal(), 1e-12)
        gain = 0.5 * (change * (precision @ data) ** 2 / widening - np.log(widening))
        gain += sign * np.log(MISCOUNT_ODDS)
        best = int(gain.argmax())
        if not gain[best] > 1e-6:
            break
        precision -= np.outer(precision[best], precision[best]) * (change[best] / widening[best])
        faulty[best] = ~faulty[best]
        score += gain[best]
    return float(score), faulty
