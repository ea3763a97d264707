"""Stochastic projected gradient descent (SPGD), on either backend."""

from collections.abc import Sequence

import numpy as np

from ..core.types import Floats
from ..settings.solver import SolverSettings
from . import kernel
from .diagonals import diagonals_of
from .problem import Checked, Problem, Solution, checked, count_shape


def solve(
    problems: Sequence[Problem],
    *,
    epochs: int,
    batch_size: int | None = None,
    step: float | None = None,
    tolerance: float = 0.01,
    gpu: bool = False,
) -> list[Solution]:
    """Solve each problem. None depends on the others; on a GPU they share launches."""
    batch_size = SolverSettings.batch_size if batch_size is None else batch_size
    step = SolverSettings.step if step is None else step
    if epochs < 1 or batch_size < 1 or not step > 0 or not tolerance >= 0:
        raise ValueError("epochs, batch_size and step must be positive, and tolerance not negative")
    options = (int(epochs), min(int(batch_size), 2**31 - 1), float(step), float(tolerance))
    days = [checked(problem) for problem in problems]
    found = [
        kernel.descend(
            day.routes,
            diagonals_of(day.operator),
            day.counts,
            day.start,
            day.variance,
            day.seed,
            *options,
        )
        for day in days
    ]
    return [_solution(day, *result, tolerance) for day, result in zip(days, found, strict=True)]


def _solution(
    day: Checked, flows: Floats, epochs: int, settled: bool, tolerance: float
) -> Solution:
    fitted = kernel.forward(day.routes, diagonals_of(day.operator), flows)
    converged = settled if day.anchored else _remaining_gradient(day, flows, fitted) <= tolerance
    return Solution(flows, fitted.reshape(count_shape(day.operator)), epochs, bool(converged))


def _remaining_gradient(day: Checked, flows: Floats, fitted: Floats) -> float:
    """The projected gradient's norm, as a share of its norm at zero flow."""
    runs = diagonals_of(day.operator)
    target, weights, floor, _ = day.counts
    now = kernel.adjoint(day.routes, runs, weights * np.maximum(fitted - target, floor))
    now[(flows == 0) & (now > 0)] = 0
    at_zero = kernel.adjoint(day.routes, runs, weights * np.maximum(-target, floor))
    return float(np.linalg.norm(now) / max(np.linalg.norm(at_zero), 1e-30))
