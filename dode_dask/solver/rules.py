"""The arithmetic of the solver, one cell at a time.

The CPU and the GPU compile these same functions, so each is plain Python that calls no other.
"""

import math

from numba import float32, uint32

# The columns of a pass's totals over an anchored problem.
UNSETTLED, FLOW, UPHILL = range(3)


def epoch_key(seed: int, epoch: int) -> int:
    """32 well-mixed bits that choose an epoch's order of rows."""
    key = uint32(uint32(seed) * uint32(0x9E3779B1) + uint32(epoch) * uint32(0x7FEB352D))
    key = uint32((key ^ (key >> uint32(16))) * uint32(0x846CA68B))
    return uint32(key ^ (key >> uint32(15)))


def scrambled(place: int, key: int, bits: int) -> int:
    """A permutation of the numbers below 2**bits, chosen by `key`.

    Repeated until the result is below n, it permutes the numbers below n. It needs no state, so
    every GPU thread can find its own row's batch, and finds the one that the CPU does.
    """
    mask = uint32((1 << bits) - 1)
    half = uint32((bits + 1) // 2)
    for _ in range(3):
        place = uint32(uint32(place + key) * uint32(0x2C1B3C6D)) & mask
        place = uint32(place ^ (place >> half))
        key = uint32(uint32(key ^ (key >> uint32(13))) * uint32(0x297A2D39))
    return place


def weighted_residual(fitted: float, target: float, weight: float, floor: float) -> float:
    """A count's part in the gradient."""
    return weight * max(fitted - target, floor)


def adagrad_step(flow: float, squares: float, gradient: float, step: float) -> tuple[float, float]:
    """Algorithm 1's projected step: the new flow, and the new sum of squared gradients."""
    squares += gradient * gradient
    moved = flow - step * gradient / (float32(math.sqrt(squares)) + float32(1e-10))
    return max(moved, float32(0)), squares


def anchored_step(
    ahead: float, gradient: float, start: float, variance: float, stiffness: float
) -> tuple[float, float]:
    """The projected step from `ahead`: the new flow, and how far the cell still wants to move.

    With `stiffness = 1 + B'(weights * B variance)`, the diagonal `stiffness / variance` majorises
    the Hessian, as B has no negative entry. So the step never overshoots, whatever the scale.
    """
    pull = variance * gradient + (ahead - start)
    return max(ahead - pull / stiffness, float32(0)), abs(min(pull, ahead))


def momentum(streak: int) -> float:
    """Nesterov's weight after `streak` steps that all went downhill."""
    return float32(streak) / float32(streak + 3)
