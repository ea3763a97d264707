"""A typical day's path flows, brought to the level and the slow swings of one day's counts.

With the DAR B, flows x, counts y and trust w, a Richardson-Lucy step multiplies a group of cells by

    1 + sum(x * excess) / sum(x * exposure),    excess = B'(w (y - Bx) / Bx),    exposure = B'w.

It is the EM step for Poisson counts, and keeps the flows positive. Its arrays may be the device's.
"""

from functools import cache

import numpy as np

from ....core.arrays import beside, namespace_of
from ....core.types import Floats, Ints, Operator
from ....solver import adjoint, forward

SWING_HOURS = 1.5  # between the knots of a path's slow factor
OWN_LEVEL = 0.4  # predicts hidden hours well on I-210, in Yinchuan and on the toll road
SMALL = np.float32(0.1)  # vehicles; keeps ratios finite, and near 1 where nothing is seen


class Rescaler:
    """Updates toward `counts` (rows, intervals; NaN if unknown), each row trusted by `trust`."""

    def __init__(self, operator: Operator, counts: Floats, trust: Floats) -> None:
        xp = self._xp = namespace_of(counts)
        unknown = xp.isnan(counts)
        self.operator = operator
        self.trust = trust.astype(np.float32)[:, None] * ~unknown
        self.counts = xp.fmax(counts, np.float32(0))
        self.exposure = adjoint(operator, self.trust)

    def to_level(self, flows: Floats) -> None:
        """Scale all paths together, in each interval; this follows even a general standstill.

        An interval that no sensor sees takes the level of the others, to the power
        s / (s + OWN_LEVEL (1 - s)), where s is their share of the flow: a busy night says little
        about the day.
        """
        xp = self._xp
        seen = xp.einsum("pt,pt->t", flows, self.exposure)
        change = xp.einsum("pt,pt->t", flows, self._excess(flows))
        departures = flows.sum(axis=0)
        share = departures @ (seen / (seen + SMALL)) / (departures.sum() + 1e-9)
        level = xp.maximum(1 + change.sum() / (seen.sum() + SMALL), 0)
        overall = level ** (share / (share + OWN_LEVEL * (1 - share))) - 1
        flows *= xp.maximum(1 + (change + SMALL * overall) / (seen + SMALL), 0)

    def to_swings(self, flows: Floats, interval_minutes: int) -> None:
        """Scale each path by a factor that changes slowly through the day."""
        knots = beside(_hats(flows.shape[1], SWING_HOURS * 60 / interval_minutes), flows)
        seen = flows * self.exposure @ knots.T
        change = flows * self._excess(flows) @ knots.T
        flows *= self._xp.maximum(1 + change / (seen + SMALL), 0) @ knots

    def to_zeros(self, flows: Floats) -> None:
        """No vehicle left when every count that it would be in is zero, nor for an unused link."""
        counted = self.trust * self.counts
        flows *= (adjoint(self.operator, counted) > 0) | (self.exposure < 0.5)
        unused = (self.trust > 0) & (counted.sum(axis=1, keepdims=True) == 0)
        if unused.any():
            flows *= adjoint(self.operator, unused.astype(np.float32)) < 0.5

    def totals(self, flows: Floats) -> tuple[Floats, Floats]:
        """(rows,) observed and fitted totals over the known intervals."""
        known = self.trust > 0
        return (self.counts * known).sum(axis=1), (forward(self.operator, flows) * known).sum(
            axis=1
        )

    def _excess(self, flows: Floats) -> Floats:
        fitted = forward(self.operator, flows)
        return adjoint(self.operator, self.trust * (self.counts - fitted) / (fitted + SMALL))


@cache
def _hats(intervals: int, spacing: float) -> Floats:
    """(knots, intervals) piecewise-linear weights that add up to 1 in each interval."""
    knots: Ints = np.arange(int(np.ceil((intervals - 1) / spacing)) + 1)
    return np.maximum(1 - np.abs(np.arange(intervals) / spacing - knots[:, None]), 0, dtype="f4")
