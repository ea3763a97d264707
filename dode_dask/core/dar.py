"""Travel times through changing speeds, and the dynamic assignment ratios (DAR) they imply.

The vehicles that depart in interval d reach a link's tail between the arrival times a(d) and
a(d + 1) of the interval's first and last vehicle, evenly spread. The share counted in interval h
is

    ratio(d, h) = |[a(d), a(d + 1)] ∩ [h, h + 1]| / (a(d + 1) - a(d)).

Inside this module time is measured in intervals since midnight.
"""

import numpy as np

from ..runtime.errors import InputError
from .compiled import kernel
from .diagonals import squared_distance
from .ratios import diagonals_of, operator_at
from .streams import prefix_tree
from .travel import driving_inputs, exit_time
from .types import Floats, Ints, Layout, Network, Operator, Paths, Streams
from .vectors import WIDTH, whole_vectors, zeros

MAX_INDEX = 2**31 - 1


def arc_speeds(network: Network, speed_row: Ints, speeds: Floats) -> Floats:
    """(arcs, intervals) km/h: each arc's row of `speeds`, or its free speed where that is -1."""
    result = np.empty((len(speed_row), speeds.shape[1]), np.float32)
    measured = speed_row >= 0
    result[measured] = speeds[speed_row[measured]]
    result[~measured] = network.free_speed[~measured, None]
    return result


def day_operator(layout: Layout, speeds: Floats, *, gpu: bool = False) -> Operator:
    """The DAR of a study's sensors at `speeds` (speed rows, intervals), such as a day's."""
    network = layout.network
    on_arcs = arc_speeds(network, layout.sensors.speed_row, speeds)
    return build_operator(layout.streams, network.length, on_arcs, layout.interval_minutes, gpu=gpu)


def build_operator(
    streams: Streams,
    length: Floats,
    arc_speeds: Floats,
    interval_minutes: int,
    *,
    gpu: bool = False,
) -> Operator:
    """The DAR at `arc_speeds` (arcs, intervals) km/h, for arcs of `length` km.

    Vehicles that reach a link after the last interval are not counted there. With `gpu` the
    matrix is built on the device, and stays there.
    """
    intervals = arc_speeds.shape[1]
    if max(3 * len(streams.row), streams.rows) * whole_vectors(intervals) > MAX_INDEX:
        raise InputError(
            f"{len(streams.row):,} routes to counted links in {intervals} intervals are too many "
            "for one day's matrix: raise the setting interval_minutes or lower paths_per_pair"
        )
    if not gpu:
        return operator_at(streams, _stream_arrivals(streams, length, arc_speeds, interval_minutes))
    from .gpu_dar import spread_on_device

    csr = spread_on_device(streams, length, arc_speeds, interval_minutes)
    return Operator(intervals, len(streams.row), streams.member_start, streams.members, *csr)


def stream_times(
    streams: Streams, length: Floats, arc_speeds: Floats, interval_minutes: int
) -> Floats:
    """(streams, intervals + 1) seconds to the watched link, departing at each interval's edge."""
    times = _stream_arrivals(streams, length, arc_speeds, interval_minutes)
    times -= np.arange(times.shape[1])
    times *= 60 * interval_minutes
    return times


def path_times(paths: Paths, length: Floats, arc_speeds: Floats, interval_minutes: int) -> Floats:
    """(paths, intervals) float32 seconds from end to end, departing in mid-interval."""
    parent, arc, branch_of_step = prefix_tree(paths, paths.arc_start[1:])
    last_branch = branch_of_step[paths.arc_start[1:] - 1]
    departures = np.arange(arc_speeds.shape[1]) + 0.5
    times = _exit_times(parent, arc, last_branch, departures, length, arc_speeds, interval_minutes)
    times -= departures
    times *= 60 * interval_minutes
    return times.astype(np.float32)


def dar_distance(a: Operator, b: Operator, margin: int = 0) -> float:
    """The Euclidean distance between two days' DAR matrices, with a column for each path.

    The `margin` intervals at either end, which belong to the neighbouring days, are left out.
    """
    paths_in_stream = np.bincount(a.members, minlength=a.streams).astype(np.float32)
    own = zeros(1, a.intervals)[0]
    own[margin : a.intervals - margin] = 1
    of_columns = np.zeros(3 * WIDTH + a.streams * len(own), np.float32)
    np.outer(paths_in_stream, own, of_columns[WIDTH : -2 * WIDTH].reshape(a.streams, len(own)))
    return squared_distance(diagonals_of(a), diagonals_of(b), own, of_columns) ** 0.5


_exit_time = kernel(exit_time)


def _stream_arrivals(
    streams: Streams, length: Floats, speeds: Floats, interval_minutes: int
) -> Floats:
    """(streams, intervals + 1): a vehicle reaches a link as it leaves the branch before."""
    parent = streams.tree_parent
    edges = np.arange(speeds.shape[1] + 1.0)
    return _exit_times(
        parent, streams.tree_arc, parent[streams.branch], edges, length, speeds, interval_minutes
    )


def _exit_times(
    parent: Ints,
    arc: Ints,
    wanted: Ints,
    departures: Floats,
    length: Floats,
    speeds: Floats,
    interval_minutes: int,
) -> Floats:
    """(wanted, departures) times of leaving the `wanted` branches; -1 stands for the origin."""
    distance, speeds = driving_inputs(length, speeds, interval_minutes)
    order = np.argsort(wanted, kind="stable")
    slot = _slots(parent)
    slots = int(slot.max(initial=-1)) + 1
    return _drive(parent, arc, slot, slots, wanted, order, departures, distance, speeds)


@kernel
def _drive(
    parent: Ints,
    arc: Ints,
    slot: Ints,
    slots: int,
    wanted: Ints,
    order: Ints,
    departures: Floats,
    distance: Floats,
    speeds: Floats,
) -> Floats:
    held = np.empty((slots, len(departures)))
    result = np.empty((len(wanted), len(departures)))
    done = 0
    for branch in range(-1, len(parent)):
        exits = departures
        if branch >= 0:
            entries = departures if parent[branch] < 0 else held[slot[parent[branch]]]
            exits = held[slot[branch]]
            _cross(entries, distance[arc[branch]], speeds[arc[branch]], exits)
        while done < len(order) and wanted[order[done]] == branch:
            row = result[order[done]]
            for i in range(len(departures)):
                row[i] = exits[i]
            done += 1
    return result


@kernel
def _cross(entries: Floats, distance: float, speeds: Floats, exits: Floats) -> None:
    """`exit_time` of each entry. Most leave within their interval, which vectorises."""
    last, quick = np.int32(len(speeds) - 1), np.empty(len(entries))
    for i in range(len(entries)):
        entry = entries[i]
        interval = min(np.int32(entry), last)
        speed = np.float64(speeds[np.uint32(interval)])
        quick[i] = entry + distance / speed if speed * (interval + 1 - entry) >= distance else -1.0
    for i in range(len(entries)):
        exits[i] = quick[i] if quick[i] >= 0 else _exit_time(entries[i], distance, speeds)


@kernel
def _slots(parent: Ints) -> Ints:
    """Where each branch's times are held: a slot is reused once all its children are timed."""
    last_child = np.full(len(parent), -1)
    for branch in range(len(parent)):
        if parent[branch] >= 0:
            last_child[parent[branch]] = branch
    slot = np.empty(len(parent), np.int64)
    free = np.arange(len(parent))  # a stack, whose top is free[used]
    used = 0
    for branch in range(len(parent)):
        if parent[branch] >= 0 and last_child[parent[branch]] == branch:
            slot[branch] = slot[parent[branch]]
        else:
            slot[branch] = free[used]
            used += 1
        if last_child[branch] < 0:
            used -= 1
            free[used] = slot[branch]
    return slot
