"""A day's matrix B as the CPU holds it, and its products."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..core.diagonals import Diagonals, arriving, send_back
from ..core.ratios import diagonals_of
from ..core.types import Floats, Ints, Operator
from ..core.vectors import (
    WIDTH,
    compiled,
    padded,
    store,
    zero,
    zeros,
)
from .problem import Routes, routes_of
from .tree import PAIR, Tree, gathered, hand_down, room_for_streams, spread, tree_of


class System(NamedTuple):
    """The matrix B, from the unknowns to the counts."""

    tree: Tree
    forth: Diagonals  # the DAR, with the columns of the tree's flows
    back: Diagonals  # and of its slopes
    slope_places: Ints  # where the slopes lie, ascending, and last the blank stream


_of_paths: WeakKeyDictionary[Operator, System] = WeakKeyDictionary()


def system_of(operator: Operator, routes: Routes | None = None) -> System:
    """Without `routes` that have shares, that of path flows, kept while the operator lives."""
    if routes is not None and len(routes.shares):
        return _joined(operator, routes)
    if operator not in _of_paths:
        _of_paths[operator] = _joined(operator, routes_of(operator))
    return _of_paths[operator]


def _joined(operator: Operator, routes: Routes) -> System:
    tree, dar = tree_of(routes), diagonals_of(operator)
    own = WIDTH + np.arange(len(tree.flow_at), dtype=np.uint32) * tree.shares.shape[1]
    forth, back = (
        dar._replace(column=dar.column + (at - own).take(dar.stream))  # modulo 2**32
        for at in (tree.flow_at, tree.slope_at)
    )
    return System(tree, forth, back, own[tree.slope_at == own])


def forward(system: System, flows: Floats) -> Floats:
    """B @ flows, as (links, intervals)."""
    tree, dar, _, _ = system
    counts = zeros(dar.links, dar.intervals)
    _forward(tree, dar, padded(flows), room_for_streams(tree), counts)
    return np.ascontiguousarray(counts[:, : dar.intervals])


def adjoint(system: System, counts: Floats) -> Floats:
    """B' @ counts, as (pairs, intervals)."""
    return _adjoint(system.tree, system.back, padded(counts), room_for_streams(system.tree))


@compiled
def _forward(tree: Tree, dar: Diagonals, flows: Floats, streams: Floats, counts: Floats) -> None:
    for group in range(len(tree.groups) - 1):
        spread(tree, group, flows, streams)
    late = zero()
    for vector in range(len(dar.start) - 1):
        fitted, late = arriving(dar, vector, streams, late)
        store(counts, vector * WIDTH, fitted)


@compiled
def _adjoint(tree: Tree, dar: Diagonals, counts: Floats, slopes: Floats) -> Floats:
    for vector in range(len(dar.start) - 1):
        send_back(dar, vector, counts, vector * WIDTH, slopes)
    pairs, intervals, groups = len(tree.end_start) - 1, dar.intervals, tree.groups
    flows = np.empty(pairs * intervals + WIDTH, np.float32)  # each row's overhang is overwritten
    for group in range(len(groups) - 1):
        hand_down(tree, group, slopes)
        for pair in range(groups[group, PAIR], groups[group + 1, PAIR]):
            for t in range(0, intervals, WIDTH):
                store(flows, pair * intervals + t, gathered(tree, pair, t, slopes))
    return flows[: pairs * intervals].reshape(pairs, intervals)
