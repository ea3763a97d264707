"""Stochastic projected gradient descent (SPGD), on either backend."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.arrays import beside, namespace_of, on_device
from ..core.dar import build_operator, dar_distance
from ..core.streams import build_streams
from ..core.types import Floats, Paths
from ..settings.solver import SolverSettings
from . import kernel, system
from .problem import Checked, Descent, Options, Problem, Solution, checked, count_shape
from .products import forward

Descend = Callable[[Sequence[Checked], Options], list[Descent]]

PROBE_EPOCHS = 30
PROBE_GAIN = 0.02  # of the counts' root mean square


def solve(
    problems: Sequence[Problem],
    *,
    epochs: int,
    batch_size: int | None = None,
    step: float | None = None,
    tolerance: float = 0.01,
    gpu: bool = False,
) -> list[Solution]:
    """Solve each problem. On a GPU they share launches, which changes no result.

    Without an anchor this is Ma and Qian's Algorithm 1: from zero flow, `epochs` passes over the
    known counts in a fresh random order, with a projected Adagrad `step` after every
    `batch_size` of them. It has converged unless 30 further steps of a scale-free rule would
    lower the RMSE by more than 2% of the counts' root mean square.

    An anchored problem takes full batches, with a step for each cell and Nesterov's momentum. It
    has converged, and stops, once the flows want to move by less than `tolerance` of their total.
    """
    batch_size = SolverSettings.batch_size if batch_size is None else batch_size
    step = SolverSettings.step if step is None else step
    if epochs < 1 or batch_size < 1 or not step > 0 or not tolerance >= 0:
        raise ValueError("epochs, batch_size and step must be positive, and tolerance not negative")
    options = Options(int(epochs), min(int(batch_size), 2**31 - 1), float(step), float(tolerance))
    descend: Descend = _descend_on_host
    if gpu:
        from .gpu_spgd import descend

    days = [checked(problem) for problem in problems]
    found = descend(days, options)
    probes = [
        _released(day, descent.flows)
        for day, descent in zip(days, found, strict=True)
        if not day.anchored
    ]
    probed = iter(descend(probes, options._replace(epochs=PROBE_EPOCHS, tolerance=0.0)))
    solutions = []
    for day, (flows, taken, converged) in zip(days, found, strict=True):
        fitted = _fitted(day, flows)
        if not day.anchored:
            gain = _misfit(day, fitted) - _misfit(day, _fitted(day, next(probed).flows))
            converged = gain <= PROBE_GAIN * _misfit(day, 0 * fitted)
        solutions.append(
            Solution(flows, fitted.reshape(count_shape(day.operator)), taken, bool(converged))
        )
    return solutions


def warm_up() -> None:
    """Solve a day of one arc, so that the kernels that both methods use are compiled."""
    first, bounds, one = np.zeros(1, np.int32), np.arange(2), np.ones((1, 1), np.float32)
    streams = build_streams(Paths(first, first, bounds, bounds, first), first, 1)
    dar = build_operator(streams, one[0], one, 1)
    solve([Problem(dar, one, one, start=one, variance=one)], epochs=1)
    dar_distance(dar, dar)


def _descend_on_host(days: Sequence[Checked], options: Options) -> list[Descent]:
    return [kernel.descend(day, options) for day in days]


def _released(day: Checked, flows: Floats) -> Checked:
    """The same fit from `flows`, under an anchor too loose to hold anything."""
    weights = day.counts.weights
    loose = 1e6 / max(float(weights.max()) if weights.size else 0, 1e-12)
    return day._replace(start=flows, variance=namespace_of(flows).full_like(flows, loose))


def _fitted(day: Checked, flows: Floats) -> Floats:
    routes = day.routes
    if not (on_device(flows) or day.operator.on_device):
        return system.forward(system.system_of(day.operator, routes), flows).ravel()
    if len(routes.shares):
        pair = np.repeat(np.arange(len(flows)), np.diff(routes.pair_start))
        flows = flows[pair] * beside(routes.shares, flows)
    return forward(day.operator, flows).ravel()


def _misfit(day: Checked, fitted: Floats) -> float:
    target, weights, floor, _ = day.counts
    residual = namespace_of(fitted).maximum(fitted - target, floor)
    return float((weights * residual**2).sum(dtype=float)) ** 0.5
