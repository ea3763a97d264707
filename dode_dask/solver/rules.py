"""The arithmetic of the solver, one cell at a time.

The CPU and the GPU compile these same functions, so each is plain Python that calls no other.
Numba's cache does not notice a change here: delete `__pycache__` in `solver` after one.
"""

import math
from collections.abc import Callable

from numba import float32, uint32

from ..core.types import Floats, Ints

# The columns of a pass's totals over an anchored problem.
UNSETTLED, FLOW, UPHILL = range(3)


def epoch_key(seed: int, epoch: int) -> int:
    """32 well-mixed bits that choose an epoch's order of rows."""
    key = uint32(uint32(seed) * uint32(0x9E3779B1) + uint32(epoch) * uint32(0x7FEB352D))
    key = uint32((key ^ (key >> uint32(16))) * uint32(0x846CA68B))
    return uint32(key ^ (key >> uint32(15)))


def place_bits(count: int) -> int:
    """The bits that it takes to number `count` rows."""
    bits = 1
    while 1 << bits < count:
        bits += 1
    return bits


def scrambler(shifted: Callable[[int, int], int]) -> Callable[[int, int, int], int]:
    """`scrambled`, with a backend's own `>>`."""

    def scrambled(place: int, key: int, bits: int) -> int:
        """A permutation of the numbers below 2**bits, chosen by `key`.

        Repeated until the result is below n, it permutes the numbers below n. It needs no state,
        so every GPU thread can find its own row's batch, and finds the one that the CPU does.
        Any unsigned type of `place` that has the `bits` gives the same numbers.
        """
        word = type(place)
        mask, factor = word((1 << bits) - 1), word(0x2C1B3C6D)
        half = word((bits + 1) // 2 & 31)  # which lets the compiler shift in 32 bits
        second = uint32(uint32(key ^ (key >> uint32(13))) * uint32(0x297A2D39))
        third = uint32(uint32(second ^ (second >> uint32(13))) * uint32(0x297A2D39))
        # Three rounds, written out so that a loop over rows is vectorised.
        place = word(word(word(place + key) * factor) & mask)
        place = word(place ^ shifted(place, half))
        place = word(word(word(place + second) * factor) & mask)
        place = word(place ^ shifted(place, half))
        place = word(word(word(place + third) * factor) & mask)
        return word(place ^ shifted(place, half))

    return scrambled


def row_product(indptr: Ints, indices: Ints, ratios: Floats, row: int, values: Floats) -> float:
    """One row of a CSR matrix times `values`."""
    total = float32(0)
    for entry in range(indptr[row], indptr[row + 1]):
        total += ratios[entry] * values[indices[entry]]
    return total


def weighted_residual(fitted: float, target: float, weight: float, floor: float) -> float:
    """A count's part in the gradient."""
    return weight * max(fitted - target, floor)


def adagrad_step(flow: float, squares: float, gradient: float, step: float) -> tuple[float, float]:
    """Algorithm 1's projected step: the new flow, and the new sum of squared gradients."""
    squares += gradient * gradient
    moved = flow - step * gradient / (math.sqrt(squares) + float32(1e-10))
    return max(moved, float32(0)), squares


def anchored_step(
    ahead: float, gradient: float, start: float, variance: float, coupling: float
) -> tuple[float, float]:
    """The projected step from `ahead`: the new flow, and how far the cell still wants to move.

    With `coupling = B'(weights * B variance)`, the diagonal `(1 + coupling) / variance` majorises
    the Hessian, as B has no negative entry. So the step never overshoots, whatever the scale.
    """
    pull = variance * gradient + (ahead - start)
    return max(ahead - pull / (float32(1) + coupling), float32(0)), abs(min(pull, ahead))


def extrapolated(old: float, ahead: float, new: float, streak: int) -> tuple[float, float]:
    """Nesterov's next point after `streak` steps downhill, and how far this one went uphill."""
    return new + float32(streak) / float32(streak + 3) * (new - old), (ahead - new) * (new - old)


def verdict(
    unsettled: float, flow: float, uphill: float, streak: int, tolerance: float
) -> tuple[bool, int]:
    """From an epoch's totals: whether the flows have settled, and the new streak."""
    return unsettled <= tolerance * flow, 0 if uphill > 0 else streak + 1
