"""Mean path flows of several classes of time (periods, kinds of day, years), fitted together.

Each class's log flows are its base, plus effects that all classes share, plus effects of its own.
How large each kind of effect is comes from the data too, so a class departs from the others only
as far as its counts support.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..core.types import Floats
from .balance import Balance, levelled, log_ratio
from .crossings import shares_of
from .effects import Effects, reestimated
from .whittle import SpectrumFit

FAR = 0.05  # after such a move, the spectra's information is worked out anew
LONGEST_STEP = 1.0
ROUNDS = 12
SETTLED = 0.01  # share of the flow that moved in the last round


@dataclass
class TimeClass:
    """The evidence about one class. `log_flows` is improved in place."""

    passes: sparse.csr_array  # (sensors, paths) mean count of a unit flow
    counts: Floats  # (sensors,) mean count
    precision: Floats  # (sensors,) of the log of the mean count, 0 if unknown
    spectra: dict[int, SpectrumFit]  # by group of sensors
    base: Floats = field(init=False)  # (paths,) prior mean of the log flows
    log_flows: Floats = field(init=False)  # (paths,) log vehicles an interval

    def start(self, base: Floats, near: Floats, design: sparse.csr_array) -> None:
        """Begin at the log flows that give the mean counts and are closest to `near`."""
        known = np.flatnonzero(self.precision)
        self.base, self.log_flows = base - np.mean(base - near), near
        if len(known):
            passes, counts = self.passes[known], self.counts[known]
            self.base = levelled(base, passes, counts)
            self.log_flows = Balance(near, design, passes, counts).fit(1 / self.precision[known])

    def continue_from(self, overall: "TimeClass") -> None:
        """Begin at the fit of a class that includes this one."""
        self.base = self.log_flows = overall.log_flows
        for group in self.spectra.keys() & overall.spectra.keys():
            self.spectra[group].continue_from(overall.spectra[group])

    def linearise(self, *, refresh: bool) -> tuple[Floats, Floats]:
        """The gradient and information of the class's log likelihood."""
        flows = np.exp(self.log_flows)
        residual = log_ratio(self.counts, self.passes @ flows)
        slopes = shares_of(self.passes, flows).toarray()
        gradient = slopes.T @ (self.precision * residual)
        information = slopes.T @ (self.precision[:, None] * slopes)
        for fit in self.spectra.values():
            paths = fit.paths
            part, curvature = fit.linearise(flows[paths], refresh=refresh)
            gradient[paths] += part
            information[np.ix_(paths, paths)] += curvature
        return gradient, information


@dataclass(frozen=True)
class Posterior:
    """What remains uncertain about the effects that the classes share, and all effects' sizes."""

    covariance: Floats  # (paths, paths) of the log flows of the classes' flow-weighted mean
    shared: dict[str, float]
    own: dict[str, float]


def fit_classes(
    classes: Sequence[TimeClass],
    effects: Effects,
    shared: Mapping[str, float],
    own: Mapping[str, float],
    *,
    rounds: int = ROUNDS,
) -> Posterior:
    """Gauss-Newton steps on all classes, from the expected deviations of their effects."""
    shared_sd, own_sd = dict(shared), dict(own)
    identity = np.eye(effects.paths)
    moved = 0.0
    own_pulls = np.zeros((len(classes), effects.paths))
    for _ in range(rounds):
        refresh = moved > FAR
        local = [time_class.linearise(refresh=refresh) for time_class in classes]
        for (_, information), own_pull in zip(local, own_pulls, strict=True):
            # The exponential's own curvature; without it, steps overshoot where flows are held down.
            information += np.diag(np.maximum(-own_pull, 0))
        common, separate = effects.covariance(shared_sd), effects.covariance(own_sd)

        # With its own effects integrated out, each class is one normal datum on the shared ones.
        seen = np.array(
            [
                np.linalg.solve(
                    identity + information @ separate,
                    np.column_stack([information, gradient + information @ (c.log_flows - c.base)]),
                )
                for c, (gradient, information) in zip(classes, local, strict=True)
            ]
        )
        precisions, pulls = seen[:, :, :-1], seen[:, :, -1]
        joint = np.linalg.solve(identity + precisions.sum(axis=0) @ common, seen.sum(axis=0))
        precision, pull = joint[:, :-1], joint[:, -1]
        shared_effect = common @ pull
        uncertainty = common - common @ precision @ common
        own_pulls = pulls - precisions @ shared_effect

        moved = 0.0
        for time_class, own_pull in zip(classes, own_pulls, strict=True):
            target = time_class.base + shared_effect + separate @ own_pull
            step = np.clip(target - time_class.log_flows, -LONGEST_STEP, LONGEST_STEP)
            for fit in time_class.spectra.values():
                fit.advance(step[fit.paths])
            moved += np.average(np.abs(step), weights=np.exp(time_class.log_flows)) / len(classes)
            time_class.log_flows = time_class.log_flows + step

        own_precision = (precisions - precisions @ uncertainty @ precisions).sum(axis=0)
        shared_sd = reestimated(
            shared_sd, shared, _evidence(effects, shared, pull[None], precision)
        )
        own_sd = reestimated(own_sd, own, _evidence(effects, own, own_pulls, own_precision))
        if moved < SETTLED:
            break

    share = np.array([np.exp(time_class.log_flows).sum() for time_class in classes])
    share /= share.sum()
    carried = identity - separate @ np.tensordot(share, precisions, 1)
    left = share @ share * separate - separate @ np.tensordot(share**2, precisions, 1) @ separate
    return Posterior(carried @ uncertainty @ carried.T + left, shared_sd, own_sd)


def _evidence(
    effects: Effects, names: Mapping[str, float], pulls: Floats, precision: Floats
) -> dict[str, tuple[float, float]]:
    spread = pulls.T @ pulls
    kernels = effects.kernels
    return {
        name: (np.vdot(kernels[name], spread), max(np.vdot(kernels[name], precision), 0.0))
        for name in names
    }
