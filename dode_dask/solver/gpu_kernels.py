"""The solver's kernels. Every array has the day as its first axis, and time flat in its last.

The arithmetic is that of `solver.rules`; only the loops differ from the CPU's. A GPU gathers
where the CPU scatters, so it also holds the transposes of both sparse maps.
"""

import operator

from numba import cuda, float32, uint32

from ..runtime.gpu_launch import DeviceArray as Array
from ..runtime.gpu_launch import device_function, kernel
from . import rules
from .rules import FLOW, UNSETTLED, UPHILL

_epoch_key = device_function(rules.epoch_key)
_place_bits = device_function(rules.place_bits)
_scrambled = device_function(rules.scrambler(operator.rshift))
_row_product = device_function(rules.row_product)
_weighted_residual = device_function(rules.weighted_residual)
_adagrad_step = device_function(rules.adagrad_step)
_anchored_step = device_function(rules.anchored_step)
_extrapolated = device_function(rules.extrapolated)
_verdict = device_function(rules.verdict)


@kernel
def spread(
    running: Array,
    feeder_start: Array,
    feeders: Array,
    pair_of: Array,
    shares: Array,
    flows: Array,
    streams: Array,
    intervals: int,
    has_shares: bool,
) -> None:
    """Each stream's flow: the sum over the paths that feed it."""
    cell, day = cuda.grid(2)
    if cell >= streams.shape[1] or not running[day]:
        return
    stream, t = cell // intervals, cell % intervals
    total = float32(0)
    for feeder in range(feeder_start[day, stream], feeder_start[day, stream + 1]):
        path = feeders[day, feeder]
        share = shares[day, path * intervals + t] if has_shares else float32(1)
        total += share * flows[day, pair_of[day, path] * intervals + t]
    streams[day, cell] = total


@kernel
def shuffle(rank: Array, known: Array, seed: Array, places: Array, epoch: int) -> None:
    """Each known row's place in this epoch's order."""
    row, day = cuda.grid(2)
    if row >= rank.shape[1] or rank[day, row] < 0:
        return
    key, bits = _epoch_key(seed[day], epoch), _place_bits(known[day])
    place = _scrambled(uint32(rank[day, row]), key, bits)
    while place >= known[day]:
        place = _scrambled(place, key, bits)
    places[day, row] = place


@kernel
def residuals(
    running: Array,
    indptr: Array,
    indices: Array,
    ratios: Array,
    streams: Array,
    target: Array,
    weights: Array,
    floor: Array,
    places: Array,
    residual: Array,
    first: int,
    stop: int,
) -> None:
    """The weighted residuals of the rows placed from `first` to `stop`, and 0 for the rest."""
    row, day = cuda.grid(2)
    if row >= residual.shape[1] or not running[day]:
        return
    value = float32(0)
    if weights[day, row] > 0 and first <= places[day, row] < stop:
        fitted = _row_product(indptr[day], indices[day], ratios[day], row, streams[day])
        value = _weighted_residual(fitted, target[day, row], weights[day, row], floor[day, row])
    residual[day, row] = value


@kernel
def row_products(
    running: Array, indptr: Array, indices: Array, ratios: Array, values: Array, out: Array
) -> None:
    """A CSR matrix times `values`: the DAR for counts, or its transpose for a gradient."""
    row, day = cuda.grid(2)
    if row < out.shape[1] and running[day]:
        out[day, row] = _row_product(indptr[day], indices[day], ratios[day], row, values[day])


@kernel
def gather(
    running: Array,
    pair_start: Array,
    member_start: Array,
    members: Array,
    shares: Array,
    slopes: Array,
    gradient: Array,
    intervals: int,
    has_shares: bool,
) -> None:
    """The gradient for each unknown: the adjoint of `spread`."""
    cell, day = cuda.grid(2)
    if cell >= gradient.shape[1] or not running[day]:
        return
    pair, t = cell // intervals, cell % intervals
    total = float32(0)
    for path in range(pair_start[day, pair], pair_start[day, pair + 1]):
        share = shares[day, path * intervals + t] if has_shares else float32(1)
        for member in range(member_start[day, path], member_start[day, path + 1]):
            total += share * slopes[day, members[day, member] * intervals + t]
    gradient[day, cell] = total


@kernel
def adagrad(flows: Array, squares: Array, gradient: Array, step: float) -> None:
    """Algorithm 1's step. A day that has run out of batches has no gradient, and stays."""
    cell, day = cuda.grid(2)
    if cell < flows.shape[1]:
        flows[day, cell], squares[day, cell] = _adagrad_step(
            flows[day, cell], squares[day, cell], gradient[day, cell], float32(step)
        )


@kernel
def advance(
    running: Array,
    streak: Array,
    flows: Array,
    ahead: Array,
    gradient: Array,
    start: Array,
    variance: Array,
    coupling: Array,
    lanes: Array,
) -> None:
    """The anchored step. A lane takes every n-th cell, and keeps its part of the day's totals."""
    lane, day = cuda.grid(2)
    if lane >= lanes.shape[2] or not running[day]:
        return
    unsettled = flow = uphill = 0.0
    for cell in range(lane, flows.shape[1], lanes.shape[2]):
        new, wish = _anchored_step(
            ahead[day, cell],
            gradient[day, cell],
            start[day, cell],
            variance[day, cell],
            coupling[day, cell],
        )
        ahead[day, cell], turn = _extrapolated(flows[day, cell], ahead[day, cell], new, streak[day])
        flows[day, cell] = new
        unsettled += wish
        flow += new
        uphill += turn
    lanes[day, UNSETTLED, lane] = unsettled
    lanes[day, FLOW, lane] = flow
    lanes[day, UPHILL, lane] = uphill


@kernel
def judge(running: Array, streak: Array, taken: Array, lanes: Array, tolerance: float) -> None:
    """End a day's epoch: stop it if it has settled, and drop its momentum if it went uphill."""
    index, day = cuda.grid(2)
    if index > 0 or not running[day]:
        return
    unsettled = flow = uphill = 0.0
    for lane in range(lanes.shape[2]):
        unsettled += lanes[day, UNSETTLED, lane]
        flow += lanes[day, FLOW, lane]
        uphill += lanes[day, UPHILL, lane]
    settled, streak[day] = _verdict(unsettled, flow, uphill, streak[day], tolerance)
    running[day] = not settled
    taken[day] += 1
