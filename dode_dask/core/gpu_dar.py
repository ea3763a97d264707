"""The DAR on the device, from the functions that `core.dar` compiles for the CPU."""

import cupy
import numpy as np
from numba import cuda

from ..runtime.gpu_launch import DeviceArray as Array
from ..runtime.gpu_launch import bound, device_function, kernel
from . import travel
from .types import Floats, Ints, Operator, Streams

_exit_time = device_function(travel.exit_time)
_arrival_intervals = device_function(travel.arrival_intervals)
_arrival_ratio = device_function(travel.arrival_ratio)


def spread_on_device(
    streams: Streams, length: Floats, arc_speeds: Floats, interval_minutes: int
) -> tuple[Array, Array, Array]:
    """The CSR arrays of `core.dar.build_operator`, on the device."""
    distance, speeds = travel.driving_inputs(length, arc_speeds, interval_minutes)
    intervals = speeds.shape[1]
    rows = streams.rows * intervals
    if not len(streams.row):
        return cupy.zeros(rows + 1, np.int32), cupy.zeros(0, np.int32), cupy.zeros(0, np.float32)

    tree_start, order = _trees(streams.tree_parent)
    times = cupy.zeros((len(order) + 1, intervals + 1), np.float64)
    tree = _indices(tree_start, order, streams.tree_parent, streams.tree_arc)
    road = cupy.asarray(distance), cupy.asarray(speeds)
    times[0] = cupy.asarray(np.arange(intervals + 1.0))
    bound(_drive, (len(tree_start) - 1) * (intervals + 1), 1, *tree, *road, times)()

    row_start = np.searchsorted(streams.row, np.arange(streams.rows + 1))
    arrivals = *_indices(row_start, streams.tree_parent[streams.branch] + 1), times
    sizes = cupy.zeros(rows + 1, np.int32)
    bound(_fill, rows, 1, *arrivals, sizes, sizes, cupy.zeros(1, np.float32))(True)
    indptr = cupy.cumsum(sizes, dtype=np.int32)
    entries = int(indptr[-1])
    indices, ratios = cupy.zeros(entries + 1, np.int32), cupy.zeros(entries + 1, np.float32)
    bound(_fill, rows, 1, *arrivals, indptr, indices, ratios)(False)
    return indptr, indices[:entries], ratios[:entries]


def squared_distance_on_device(a: Operator, b: Operator, weights: Floats, margin: int) -> float:
    """The sum of (a - b)² with `weights` by stream, leaving out `margin` intervals at each end."""
    if not a.streams:
        return 0.0
    squares = cupy.zeros(a.rows * a.intervals, np.float64)
    both = a.indptr, a.indices, a.ratios, b.indptr, b.indices, b.ratios
    bound(_row_distance, squares.size, 1, *both, cupy.asarray(weights), squares)(
        a.intervals, margin
    )
    return float(squares.sum())


def _indices(*arrays: Ints) -> list[Array]:
    return [cupy.asarray(array, np.int32) for array in arrays]


def _trees(parent: Ints) -> tuple[Ints, Ints]:
    """The branches grouped by their first arc, parents first, and where each group starts."""
    root = np.where(parent < 0, np.arange(len(parent)), parent)
    while not np.array_equal(higher := root[root], root):
        root = higher
    order = np.argsort(root, kind="stable")
    return np.r_[np.flatnonzero(parent[order] < 0), len(order)], order


@kernel
def _drive(
    tree_start: Array,
    order: Array,
    parent: Array,
    arc: Array,
    distance: Array,
    speeds: Array,
    times: Array,
) -> None:
    """A thread follows one departure through one tree. `times[b + 1]` is when it leaves b."""
    index, _ = cuda.grid(2)
    tree, edge = index // times.shape[1], index % times.shape[1]
    if tree >= len(tree_start) - 1:
        return
    for at in range(tree_start[tree], tree_start[tree + 1]):
        branch = order[at]
        entry = times[parent[branch] + 1, edge]
        times[branch + 1, edge] = _exit_time(entry, distance[arc[branch]], speeds[arc[branch]])


@kernel
def _fill(
    row_start: Array,
    timed_by: Array,
    times: Array,
    indptr: Array,
    indices: Array,
    ratios: Array,
    count_only: bool,
) -> None:
    """A thread writes one row of the DAR, or with `count_only` its size into `indptr[row + 1]`."""
    row, _ = cuda.grid(2)
    if row >= len(indptr) - 1:
        return
    intervals = times.shape[1] - 1
    link, arrival = row // intervals, row % intervals
    size = 0
    for stream in range(row_start[link], row_start[link + 1]):
        edges = times[timed_by[stream]]
        low, high = 0, arrival + 1
        while low < high:  # nobody overtakes, so bisection finds the first departure that counts
            middle = (low + high) // 2
            if _arrival_intervals(edges[middle], edges[middle + 1], intervals)[1] > arrival:
                high = middle
            else:
                low = middle + 1
        for departure in range(low, arrival + 1):
            first, last = edges[departure], edges[departure + 1]
            if _arrival_intervals(first, last, intervals)[0] > arrival:
                break
            if not count_only:
                indices[indptr[row] + size] = stream * intervals + departure
                ratios[indptr[row] + size] = _arrival_ratio(first, last, arrival)
            size += 1
    if count_only:
        indptr[row + 1] = size


@kernel
def _row_distance(
    a_indptr: Array,
    a_indices: Array,
    a_ratios: Array,
    b_indptr: Array,
    b_indices: Array,
    b_ratios: Array,
    weights: Array,
    squares: Array,
    intervals: int,
    margin: int,
) -> None:
    """A thread merges one row of both matrices, whose columns ascend."""
    row, _ = cuda.grid(2)
    if row >= len(squares) or not margin <= row % intervals < intervals - margin:
        return
    i, j, beyond, result = a_indptr[row], b_indptr[row], len(weights) * intervals, 0.0
    while i < a_indptr[row + 1] or j < b_indptr[row + 1]:
        of_a = a_indices[i] if i < a_indptr[row + 1] else beyond
        of_b = b_indices[j] if j < b_indptr[row + 1] else beyond
        column, apart = min(of_a, of_b), 0.0
        if of_a == column:
            apart += a_ratios[i]
            i += 1
        if of_b == column:
            apart -= b_ratios[j]
            j += 1
        if margin <= column % intervals < intervals - margin:
            result += weights[column // intervals] * apart * apart
    squares[row] = result
