"""A day's non-negative least-squares problem, and its solution."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import beside, namespace_of, on_device
from ..core.types import Flags, Floats, Ints, Operator


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `sum(weights * (B x - target)**2)` over `x >= 0`.

    `B` is the operator and `x` holds path flows. With `shares` and `pair_start`, `x` holds pair
    flows, which the shares split over the paths. With `start` and `variance` the problem is
    *anchored*: `sum((x - start)**2 / variance)` is added, and a variance of 0 pins its cell.

    The arrays may lie on the device. The solution lies where `weights` does.
    """

    operator: Operator
    target: Floats  # (rows, intervals) vehicles; anything, NaN too, where the weight is 0
    weights: Floats  # (rows, intervals) 0 for unknown
    shares: Floats | None = None  # (paths, intervals)
    pair_start: Ints | None = None  # (pairs + 1,) as in Paths
    start: Floats | None = None  # shaped like x
    variance: Floats | None = None  # shaped like x
    upper_only: Flags | None = None  # (rows,) or (rows, intervals): counts only above its target
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Solution:
    """The flows that were found, and the counts that they give."""

    flows: Floats  # (pairs or paths, intervals) float32
    fitted: Floats  # (rows, intervals) float32
    epochs: int
    converged: bool


class Routes(NamedTuple):
    """How the unknowns feed the streams. Without shares, each path is a pair of its own."""

    pair_start: Ints  # (pairs + 1,) uint32
    shares: Floats  # (paths, intervals), or no rows
    member_start: Ints  # uint32
    members: Ints  # uint32
    streams: int


class Counts(NamedTuple):
    """What the flows are fitted to; flat, as the rows of the DAR matrix are."""

    target: Floats
    weights: Floats
    floor: Floats  # the least residual that counts: 0 for an upper limit, otherwise -inf
    known: Ints  # uint32, the rows that have weight


class Checked(NamedTuple):
    """A problem in the exact types that the kernels take. They check no bounds themselves."""

    operator: Operator
    routes: Routes
    counts: Counts
    start: Floats  # no rows unless anchored
    variance: Floats
    seed: int

    @property
    def anchored(self) -> bool:
        return len(self.start) > 0

    @property
    def shape(self) -> tuple[int, int]:
        """Of the unknowns."""
        return len(self.routes.pair_start) - 1, self.operator.intervals


class Options(NamedTuple):
    """The arguments of `solve` that the kernels take."""

    epochs: int
    batch_size: int
    step: float
    tolerance: float


class Descent(NamedTuple):
    """What a kernel returns."""

    flows: Floats
    epochs: int
    settled: bool  # an anchored problem met its tolerance


def checked(problem: Problem) -> Checked:
    """Raises ValueError for shapes that disagree, and for values that no fit can use."""
    operator = problem.operator
    routes = routes_of(operator, problem.shares, problem.pair_start)
    shape = (len(routes.pair_start) - 1, operator.intervals)
    if problem.start is None and problem.variance is None:
        start = variance = np.empty((0, operator.intervals), np.float32)
    elif problem.start is None or problem.variance is None:
        raise ValueError("start and variance go together")
    else:
        start = _non_negative("start", problem.start, shape)
        variance = _non_negative("variance", problem.variance, shape)
    seed = int(problem.seed) % 2**32
    return Checked(operator, routes, _counts_of(problem), start, variance, seed)


def routes_of(
    operator: Operator, shares: Floats | None = None, pair_start: Ints | None = None
) -> Routes:
    """The operator's paths, grouped into pairs if there are shares."""
    paths = len(operator.member_start) - 1
    if shares is None and pair_start is None:
        shares = np.empty((0, operator.intervals), np.float32)
        pair_start = np.arange(paths + 1, dtype=np.int32)
    elif shares is None or pair_start is None:
        raise ValueError("shares and pair_start go together")
    elif pair_start[0] != 0 or pair_start[-1] != paths or (np.diff(pair_start) < 0).any():
        raise ValueError(f"pair_start must rise from 0 to the number of paths, {paths}")
    else:
        shares = _non_negative("shares", shares, (paths, operator.intervals))
    member_start, members = unsigned(operator.member_start), unsigned(operator.members)
    return Routes(unsigned(pair_start), shares, member_start, members, int(operator.streams))


def count_shape(operator: Operator) -> tuple[int, int]:
    """(rows, intervals)."""
    return operator.rows, operator.intervals


def single(name: str, values: Floats, shape: tuple[int, ...]) -> Floats:
    """`values` as plain float32, copied only if need be. Numba compiles anew for any other kind."""
    if (found := values.shape if on_device(values) else np.shape(values)) != shape:
        raise ValueError(f"{name} has shape {found}, not {shape}")
    if on_device(values):
        return namespace_of(values).ascontiguousarray(values, np.float32)
    return _plain(values, np.float32)


def unsigned(indices: Ints) -> Ints:
    """Indices as uint32, which spares the kernels a test for negative ones."""
    return _plain(indices, np.int32).view(np.uint32)


def _plain(values: np.ndarray, dtype: type) -> np.ndarray:
    """Contiguous, aligned and writeable; np.require is slower to see that it is."""
    values = np.ascontiguousarray(values, dtype)
    return values if values.flags.behaved else values.copy()


def _non_negative(name: str, values: Floats, shape: tuple[int, int]) -> Floats:
    values = single(name, values, shape)
    if values.size and not (values.min() >= 0 and values.max() < np.inf):
        raise ValueError(f"{name} must be finite and not negative")
    return values


def _counts_of(problem: Problem) -> Counts:
    shape = count_shape(problem.operator)
    weights = _non_negative("weights", problem.weights, shape).ravel()
    xp, known = namespace_of(weights), weights > 0
    given = beside(single("target", problem.target, shape), weights)
    target = xp.where(known, given.ravel(), np.float32(0))
    if not xp.isfinite(target).all():
        raise ValueError("target must be finite wherever it has weight")
    floor = xp.full(shape, -np.inf, np.float32)
    if problem.upper_only is not None:
        floor[xp.asarray(beside(problem.upper_only, weights), bool)] = 0
    return Counts(target, weights, floor.ravel(), xp.flatnonzero(known).astype(np.uint32))
