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
from .vectors import WIDTH, keep_rolled, whole_vectors, zeros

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
    If `a` lies on the device, so must `b`.
    """
    paths_in_stream = np.bincount(a.members, minlength=a.streams).astype(np.float32)
    if a.on_device:
        from .gpu_dar import squared_distance_on_device

        return squared_distance_on_device(a, b, paths_in_stream, margin) ** 0.5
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
    """`exit_time` along each branch. Its first two rounds are written out, which vectorises.

    Indices are unsigned and no row is sliced, since either would cost as much as an hourly day.
    """
    times, last = len(departures), np.int32(speeds.shape[1] - 1)
    held, result = np.empty((slots + 1, times)), np.empty((len(wanted), times))
    interval, met = np.empty(times, np.int32), np.empty((2, times), np.float32)
    quick, done = np.empty(times), 0
    for i in range(times):
        held[slots, i] = departures[i]
    for branch in range(-1, len(parent)):
        exits = np.uint64(slots if branch < 0 else slot[branch])
        if branch >= 0:
            entries = np.uint64(slots if parent[branch] < 0 else slot[parent[branch]])
            road, length, slow = np.uint64(arc[branch]), distance[arc[branch]], False
            for i in range(times):
                interval[i] = np.int32(min(held[entries, i], last))
            for i in range(times):
                keep_rolled()
                met[0, i] = speeds[road, np.uint32(interval[i])]
                met[1, i] = speeds[road, np.uint32(min(interval[i] + 1, last))]
            for i in range(times):
                entry, edge = held[entries, i], np.float64(interval[i]) + 1
                speed, then = np.float64(met[0, i]), np.float64(met[1, i])
                rest = length - speed * (edge - entry)
                crosses = (rest > 0) & (edge <= last)
                entry, rest, speed = (edge, rest, then) if crosses else (entry, length, speed)
                leaves, longer = entry + rest / speed, crosses & (rest > speed)
                quick[i] = -1.0 if longer else leaves
                slow |= longer
            for i in range(times if slow else 0):
                if quick[i] < 0:
                    quick[i] = _exit_time(held[entries, i], length, speeds[road])
            for i in range(times):
                held[exits, i] = quick[i]
        while done < len(order) and wanted[order[done]] == branch:
            row = np.uint64(order[done])
            for i in range(times):
                result[row, i] = held[exits, i]
            done += 1
    return result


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
