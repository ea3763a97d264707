"""The compiled solver for the CPU. Its inner loops all run along time, in vector registers.

A step is a pass over the links, which turns the streams' flows into slopes, and a pass over the
pairs: each group of them gathers its gradient, steps, and spreads its new flows over the streams
while they are in the cache. The flows are `padded`.
"""

import numpy as np
from numba import float32

from ..core.types import Floats, Ints
from ..core.vectors import (
    WIDTH,
    compiled,
    inlined,
    load,
    load_row,
    padded,
    scratch,
    store,
    total,
    zero,
    zeros,
)
from . import rules
from .batches import Targets, shuffle, to_slopes
from .problem import Checked, Descent, Options
from .system import System, adjoint, forward, system_of
from .tree import PAIR, gathered, hand_down, room_for_streams, spread

_adagrad_step = inlined(rules.adagrad_step)
_anchored_step = inlined(rules.anchored_step)
_extrapolated = inlined(rules.extrapolated)
_verdict = inlined(rules.verdict)


def descend(day: Checked, options: Options) -> Descent:
    """Projected gradient descent: Algorithm 1 from zero, or from an anchor."""
    tree, dar, _, _ = system = system_of(day.operator, day.routes)
    shape, known = (dar.links, dar.intervals), len(day.counts.known)
    target, weights, floor = (part.reshape(shape) for part in day.counts[:3])
    targets = Targets(padded(target), padded(weights), padded(floor))
    word = np.uint16 if day.anchored or known < 2**16 else np.uint32
    rank, places = (zeros(*shape).ravel().view(word)[: targets.target.size] for _ in range(2))
    fit = system, targets, places, room_for_streams(tree)
    if day.anchored:
        anchor = day.start, day.variance, adjoint(system, weights * forward(system, day.variance))
        flows = padded(day.start)
        epochs, settled = _anchored(
            *fit, flows, padded(day.start), *anchor, options.epochs, options.tolerance
        )
    else:
        rank[targets.weights.ravel() > 0] = np.arange(known)
        flows, epochs, settled = zeros(*day.shape), options.epochs, False
        _stochastic(*fit, flows, rank, known, day.seed, epochs, options.batch_size, options.step)
    return Descent(np.ascontiguousarray(flows[:, : dar.intervals]), epochs, settled)


@compiled
def _stochastic(
    system: System,
    targets: Targets,
    places: Ints,
    streams: Floats,
    flows: Floats,
    rank: Ints,
    known: int,
    seed: int,
    epochs: int,
    batch_size: int,
    step: float,
) -> None:
    """Adagrad's steps on `flows`, from zero. `rank` is each row's among the `known` ones."""
    tree = system.tree
    room = scratch(len(places)), np.empty(len(places) // WIDTH, np.bool_)
    groups, span, squares = tree.groups, flows.shape[1], scratch(flows.size)
    for epoch in range(epochs):
        if known > batch_size:
            shuffle(rank, known, seed, epoch, places)
        for first in range(0, known, batch_size):
            size = min(batch_size, known - first)
            to_slopes(system, targets, places, first, size, streams, *room)
            for group in range(len(groups) - 1):
                hand_down(tree, group, streams)
                for pair in range(groups[group, PAIR], groups[group + 1, PAIR]):
                    for t in range(0, span, WIDTH):
                        at, gradient = pair * span + t, gathered(tree, pair, t, streams)
                        flow, square = _adagrad_step(
                            load(flows, at), load(squares, at), gradient, float32(step)
                        )
                        store(flows, at, flow)
                        store(squares, at, square)
                spread(tree, group, flows, streams)


@compiled
def _anchored(
    system: System,
    targets: Targets,
    places: Ints,
    streams: Floats,
    flows: Floats,
    ahead: Floats,
    start: Floats,
    variance: Floats,
    coupling: Floats,
    epochs: int,
    tolerance: float,
) -> tuple[int, bool]:
    """Nesterov's steps on `flows`: the epochs taken, and whether it settled. `places` are 0."""
    tree = system.tree
    room = scratch(len(places)), np.empty(len(places) // WIDTH, np.bool_)
    groups, span, streak = tree.groups, flows.shape[1], 0
    for group in range(len(groups) - 1):
        spread(tree, group, ahead, streams)
    for epoch in range(epochs):
        to_slopes(system, targets, places, np.int64(0), np.int64(1), streams, *room)
        unsettled = flow = uphill = 0.0
        for group in range(len(groups) - 1):
            hand_down(tree, group, streams)
            wishes = moved = turns = zero()
            for pair in range(groups[group, PAIR], groups[group + 1, PAIR]):
                for t in range(0, span, WIDTH):
                    at, gradient = pair * span + t, gathered(tree, pair, t, streams)
                    point, origin = load(ahead, at), load_row(start, pair, t)
                    scales = load_row(variance, pair, t), load_row(coupling, pair, t)
                    new, wish = _anchored_step(point, gradient, origin, scales[0], scales[1])
                    point, turn = _extrapolated(load(flows, at), point, new, streak)
                    store(flows, at, new)
                    store(ahead, at, point)
                    wishes, moved, turns = wishes + wish, moved + new, turns + turn
            unsettled += total(wishes)
            flow += total(moved)
            uphill += total(turns)
            spread(tree, group, ahead, streams)
        settled, streak = _verdict(unsettled, flow, uphill, streak, tolerance)
        if settled:
            return epoch + 1, True
    return epochs, False
