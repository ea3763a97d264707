"""The prefix tree of the paths.

Paths that start with the same arcs reach the end of those arcs at the same times. Each shared
start is one *branch* of a tree, and is timed once.
"""

import numpy as np

from .compiled import kernel
from .types import Ints, Paths, Streams


def build_streams(paths: Paths, arc_row: Ints, rows: int) -> Streams:
    """The streams that reach the watched links.

    `arc_row` (arcs,) gives each arc's row among the `rows` watched links, or -1.
    """
    steps = np.flatnonzero(arc_row[paths.arcs] >= 0)
    member_start = np.searchsorted(steps, paths.arc_start)
    # A path is followed no further than its last watched link.
    after_last = np.r_[0, steps + 1][member_start[1:]]
    parent, arc, branch_of_step = prefix_tree(paths, after_last)

    watched = np.flatnonzero(arc_row[arc] >= 0)
    branch = watched[np.argsort(arc_row[arc[watched]], kind="stable")]
    stream_of_branch = np.empty(len(arc), np.int32)
    stream_of_branch[branch] = np.arange(len(branch))
    return Streams(
        rows=int(rows),
        tree_parent=parent,
        tree_arc=arc,
        branch=branch.astype(np.int32),
        row=arc_row[arc[branch]].astype(np.int32),
        member_start=member_start.astype(np.int32),
        members=stream_of_branch[branch_of_step[steps]],
    )


def prefix_tree(paths: Paths, stops: Ints) -> tuple[Ints, Ints, Ints]:
    """Merge each path's `arcs[arc_start[p]:stops[p]]` into a tree, parents before children.

    Returns each branch's parent and arc, and the branch of each entry of `paths.arcs` (-1 for
    the entries left out).
    """
    return _merge(
        paths.arcs.astype(np.int32, copy=False),
        paths.arc_start.astype(np.int64, copy=False),
        stops.astype(np.int64, copy=False),
        int(paths.arcs.max(initial=-1)) + 1,
    )


@kernel
def _merge(arcs: Ints, starts: Ints, stops: Ints, arc_count: int) -> tuple[Ints, Ints, Ints]:
    room = len(arcs)
    parent, arc = np.empty(room, np.int32), np.empty(room, np.int32)
    first_child, sibling = np.empty(room, np.int32), np.empty(room, np.int32)
    root_of_arc = np.full(arc_count, -1, np.int32)
    branch_of_step = np.full(room, -1, np.int32)
    branches = 0
    for path in range(len(stops)):
        above = -1
        for step in range(starts[path], stops[path]):
            eldest = root_of_arc[arcs[step]] if above < 0 else first_child[above]
            branch = eldest
            while branch >= 0 and arc[branch] != arcs[step]:
                branch = sibling[branch]
            if branch < 0:
                branch = branches
                branches += 1
                parent[branch], arc[branch] = above, arcs[step]
                first_child[branch], sibling[branch] = -1, eldest
                if above < 0:
                    root_of_arc[arcs[step]] = branch
                else:
                    first_child[above] = branch
            branch_of_step[step] = above = branch
    return parent[:branches].copy(), arc[:branches].copy(), branch_of_step
