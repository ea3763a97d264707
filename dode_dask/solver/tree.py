"""From the pairs' flows to the streams' and back, on the CPU.

The vehicles of a stream have all passed its *parent*, the stream before it on their way. A
stream's flow is therefore that of its children, plus that of the paths which end there. Summed so,
a corridor costs its streams and paths; path by path it would cost every sensor that each passes.
Streams between which no path turns off form a *chain*, which has one flow and one slope.

Flows are `padded`. The streams lie as `core.diagonals` says, and a *blank* one follows them. The
sums are planned beforehand, since a branch that depends on the tree costs as much as a sum.
"""

from typing import NamedTuple

import numpy as np

from ..core.types import Floats, Ints
from ..core.vectors import (
    WIDTH,
    compiled,
    helper,
    inlined,
    keep_rolled,
    load,
    padded,
    scratch,
    store,
    zero,
)
from .problem import Routes

PAIR, DOWN, UP = range(3)  # the columns of Tree.groups
PATH, FLOW, SO_FAR, SLOPE, ABOVE = range(5)  # of Tree.ends


class Tree(NamedTuple):
    """`Routes` as a plan of sums, in uint32. Shares, flows and slopes are given by their place."""

    shares: Floats  # (paths or 0, intervals) padded
    # (streams + 1,) A chain's flow lies in its last stream by index, and its slope in its first.
    # So the links, taken in order, can replace flows by slopes in one array.
    flow_at: Ints
    slope_at: Ints
    end_start: Ints  # (pairs + 1,)
    # (ends, 5) each path's share, with a chain that does not get the path's flow from a child:
    # its flow, that sum so far, its slope, and for a leaf its parent's. Else the blank.
    ends: Ints
    down: Ints  # (sums, 3) a = b + c, which add each chain's slope to its children's, but leaves
    up: Ints  # the same, which add the children's flows to their parent's
    # (groups + 1, 3) where each starts. A group's streams are fed by its pairs alone, as an
    # origin's are, so it can be worked on within the cache.
    groups: Ints


def tree_of(routes: Routes) -> Tree:
    """Any members will do: a stream that several others lead to has no parent."""
    pair_start, shares, member_start, members, streams = routes
    shares = padded(shares)
    span = shares.shape[1]
    if max(streams + 2, len(shares)) * span >= 2**32:
        raise MemoryError("too many paths: raise interval_minutes or lower paths_per_pair")
    paths = pair_start, member_start, members
    parent, order, groups = _grown(*paths, streams)
    return Tree(shares, *_planned(*paths, parent, order, groups, span))


def room_for_streams(tree: Tree) -> Floats:
    """Zeros."""
    return scratch(WIDTH + len(tree.flow_at) * tree.shares.shape[1])


@compiled
def _grown(
    pair_start: Ints, member_start: Ints, members: Ints, streams: int
) -> tuple[Ints, Ints, Ints]:
    """Each stream's parent or the blank; the streams, group by group and each after its parent;
    and each group's first pair and first place in that order."""
    blank, placed, count = streams, 0, 0
    parent, place = np.full(streams, blank, np.uint32), np.full(streams, blank, np.uint32)
    order, groups = np.empty(streams, np.uint32), np.zeros((len(pair_start) + 1, 2), np.uint32)
    for pair in range(len(pair_start) - 1):
        groups[count, 0], groups[count, 1] = pair, placed
        count += 1
        for path in range(pair_start[pair], pair_start[pair + 1]):
            before = blank
            for stream in members[member_start[path] : member_start[path + 1]]:
                if place[stream] == blank:
                    place[stream], order[placed], parent[stream] = placed, stream, before
                    placed += 1
                elif parent[stream] != before:
                    parent[stream] = blank
                while groups[count - 1, 1] > place[stream]:  # an earlier group's: join it
                    count -= 1
                before = stream
    for stream in range(streams):
        if place[stream] == blank:  # nothing feeds it
            order[placed] = stream
            placed += 1
    count = max(count, 1)
    groups[count, 0], groups[count, 1] = len(pair_start) - 1, streams
    return parent, order, groups[: count + 1]


@compiled
def _planned(
    pair_start: Ints,
    member_start: Ints,
    members: Ints,
    parent: Ints,
    order: Ints,
    first: Ints,
    span: int,
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints, Ints]:
    blank = len(parent)
    children, ending = np.zeros(blank + 1, np.uint32), np.zeros(blank + 1, np.uint32)
    for stream in parent:
        children[stream] += 1
    end_start, ends = np.zeros(len(pair_start), np.uint32), np.empty((len(members), 5), np.uint32)
    found = 0
    for pair in range(len(pair_start) - 1):
        for path in range(pair_start[pair], pair_start[pair + 1]):
            stop = member_start[path + 1]
            for member in range(member_start[path], stop):
                if member + 1 == stop or parent[members[member + 1]] == blank:
                    ends[found, PATH], ends[found, FLOW] = path * span, members[member]
                    ending[members[member]] = 1
                    found += 1
        end_start[pair + 1] = found

    head = np.full(blank + 1, blank, np.uint32)  # where a stream's chain begins, which names it
    flow_at, slope_at = np.empty_like(head), np.empty_like(head)
    flow_at[blank] = slope_at[blank] = nowhere = WIDTH + blank * span
    for stream in order:
        above, own = parent[stream], WIDTH + stream * span
        flow_at[stream] = slope_at[stream] = own
        follows = above != blank and children[above] == 1 and not ending[above]
        chain = head[stream] = head[above] if follows else stream
        flow_at[chain], slope_at[chain] = max(flow_at[chain], own), min(slope_at[chain], own)
        children[chain] = children[stream]
    for stream in order:
        flow_at[stream], slope_at[stream] = flow_at[head[stream]], slope_at[head[stream]]

    sum_at = np.full(blank + 1, nowhere, np.uint32)  # each chain's flow so far
    for end in range(found):
        chain = head[ends[end, FLOW]]
        ends[end, FLOW], ends[end, SO_FAR] = flow_at[chain], sum_at[chain]
        ends[end, SLOPE] = slope_at[chain]
        ends[end, ABOVE] = nowhere if children[chain] else slope_at[parent[chain]]
        sum_at[chain] = flow_at[chain]
    down, up = np.empty((blank, 3), np.uint32), np.empty((2 * blank, 3), np.uint32)
    groups, downs, ups = np.zeros((len(first), 3), np.uint32), 0, 0
    for group in range(1, len(first)):
        streams = order[first[group - 1, 1] : first[group, 1]]
        for chain in streams:
            if head[chain] == chain and children[chain] and parent[chain] != blank:
                own = slope_at[chain]
                downs = _noted(down, downs, own, own, slope_at[parent[chain]])
        for chain in streams[::-1]:
            above, own = head[parent[chain]], flow_at[chain]
            if head[chain] == chain and sum_at[chain] != own:
                ups = _noted(up, ups, own, sum_at[chain], nowhere)
            if head[chain] != chain or above == blank:
                continue
            if sum_at[above] == nowhere:  # a first child is not copied
                sum_at[above] = own
            else:
                ups = _noted(up, ups, flow_at[above], sum_at[above], own)
                sum_at[above] = flow_at[above]
        groups[group, PAIR], groups[group, DOWN], groups[group, UP] = first[group, 0], downs, ups
    return flow_at, slope_at, end_start, ends[:found], down[:downs], up[:ups], groups


@inlined
def _noted(sums: Ints, row: int, a: int, b: int, c: int) -> int:
    sums[row, 0], sums[row, 1], sums[row, 2] = a, b, c
    return row + 1


@helper
def _add(sums: Ints, first: int, stop: int, span: int, streams: Floats) -> None:
    for row in range(first, stop):
        a, b, c = sums[row, 0], sums[row, 1], sums[row, 2]
        for t in range(0, span, WIDTH):
            keep_rolled()
            store(streams, a + t, load(streams, b + t) + load(streams, c + t))


@helper
def spread(tree: Tree, group: int, flows: Floats, streams: Floats) -> None:
    """Overwrite a group's streams with the flows of its pairs."""
    shares, _, _, end_start, ends, _, up, groups = tree
    span = shares.shape[1]
    for pair in range(groups[group, PAIR], groups[group + 1, PAIR]):
        for end in range(end_start[pair], end_start[pair + 1]):
            path, stream, so_far = ends[end, PATH], ends[end, FLOW], ends[end, SO_FAR]
            for t in range(0, span, WIDTH):
                keep_rolled()
                flow, before = load(flows, pair * span + t), load(streams, so_far + t)
                added = before + flow * load(shares, path + t) if len(shares) else before + flow
                store(streams, stream + t, added)
    _add(up, groups[group, UP], groups[group + 1, UP], span, streams)


@inlined
def hand_down(tree: Tree, group: int, slopes: Floats) -> None:
    """Prepare the slopes of a group's streams for `gathered`."""
    shares, _, _, _, _, down, _, groups = tree
    _add(down, groups[group, DOWN], groups[group + 1, DOWN], shares.shape[1], slopes)


@inlined
def gathered(tree: Tree, pair: int, t: int, slopes: Floats) -> Floats:
    """The adjoint of `spread`: the vector of a pair's gradient from interval `t` on."""
    shares, _, _, end_start, ends, _, _, _ = tree
    gradient = zero()
    for end in range(end_start[pair], end_start[pair + 1]):
        keep_rolled()
        slope = load(slopes, ends[end, SLOPE] + t) + load(slopes, ends[end, ABOVE] + t)
        gradient = (
            gradient + slope * load(shares, ends[end, PATH] + t)
            if len(shares)
            else gradient + slope
        )
    return gradient
