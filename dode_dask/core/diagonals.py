"""The DAR matrix as blocks along its diagonals, which a CPU multiplies in vector registers.

The vehicles of one departure interval mostly arrive in two intervals in a row, and travel times
change slowly: in the matrix, a stream's ratios lie on two neighbouring diagonals. A block holds a
vector of each, *early* and *late*, for the same departures x. Within a link's counts y,

    y[h + i] += early[i] * x[column + i]        y[h + i + 1] += late[i] * x[column + i]

where h starts one of the link's vectors. A product thus reads no index per entry, and x once.

The streams are flat: departure d lies at `WIDTH + stream * whole_vectors(intervals) + d`. A block
may overhang its stream, with ratios of zero.
"""

from typing import NamedTuple

import numpy as np
from numba import float32, int32, intp, uint32, uint64

from .travel import ROUNDING, arrival_intervals, arrival_ratio
from .types import Floats, Ints
from .vectors import (
    WIDTH,
    compiled,
    delayed,
    helper,
    inlined,
    keep_rolled,
    load,
    scratch,
    store,
    total,
    whole_vectors,
    zero,
)

BLOCK = 2 * WIDTH
DRIFT = 2.0  # of the lag along one vector, in intervals, beyond which only even lags have blocks

_arrival_intervals = helper(arrival_intervals)
_arrival_ratio = helper(arrival_ratio)


class Diagonals(NamedTuple):
    """Vector v of the `padded` counts gets blocks `start[v]` to `start[v + 1]`."""

    start: Ints  # uint32, as are all indices here
    stream: Ints  # (blocks,)
    column: Ints  # (blocks,)
    ratios: Floats  # (blocks * BLOCK,) early and then late
    # (parts + 1, 2) the first link and stream of each part. Its streams reach no other's links.
    parts: Ints
    intervals: int

    @property
    def links(self) -> int:
        return int(self.parts[-1, 0])


@inlined
def arriving(
    dar: Diagonals, vector: int, streams: Floats, late_before: Floats
) -> tuple[Floats, Floats]:
    """A vector of `DAR @ streams`, and its late part, which the next vector takes."""
    start, _, column, ratios, _, _ = dar
    early = late = zero()
    for block in range(start[uint64(vector)], start[uint64(vector + 1)]):
        keep_rolled()
        flows = load(streams, column[block])
        early += flows * load(ratios, block * BLOCK)
        late += flows * load(ratios, block * BLOCK + WIDTH)
    return early + delayed(late_before, late), late


@inlined
def send_back(dar: Diagonals, vector: int, counts: Floats, at: int, streams: Floats) -> None:
    """Add a vector's part of `DAR' @ counts` to `streams`. It reads WIDTH + 1 counts from `at`."""
    start, _, column, ratios, _, _ = dar
    early, late = load(counts, at), load(counts, at + 1)
    for block in range(start[uint64(vector)], start[uint64(vector + 1)]):
        keep_rolled()
        slopes = load(streams, column[block]) + early * load(ratios, block * BLOCK)
        store(streams, column[block], slopes + late * load(ratios, block * BLOCK + WIDTH))


@compiled
def from_arrivals(arrivals: Floats, link: Ints, links: int) -> Diagonals:
    """From the times (streams, intervals + 1) at which each stream reaches its `link`, ascending.

    A departure's first ratio is early, and any others are late. Where the lag drifts, that would
    store each diagonal twice, so there the ratios of odd lag are late.
    """
    streams, intervals = len(link), arrivals.shape[1] - 1
    span = whole_vectors(intervals)
    found, blocks = np.empty((3 * streams * intervals, 3), np.int32), 0  # stream, h and lag
    sizes = np.zeros(links * span // WIDTH + 2, np.uint32)
    parts = np.zeros((links + 1, 2), np.uint32)
    latest = np.empty(intervals, np.int32)  # for each lag, the h of its last block
    least, most = np.empty(intervals, np.int32), np.empty(intervals, np.int32)
    drifts, same = np.zeros((streams, intervals), np.bool_), np.zeros(intervals, np.bool_)
    for stream in range(streams):
        times = arrivals[stream]
        for d in range(intervals - WIDTH):
            drifts[stream, d + WIDTH // 2] = abs(times[d + WIDTH] - times[d] - WIDTH) > DRIFT
        for d in range(intervals):
            latest[d] = -1
            least[d], most[d] = _arrival_intervals(
                min(times[d], intervals), times[d + 1], intervals
            )
        for before in range(intervals - 1):  # most departures lie in the blocks of the one before
            d = before + 1
            in_step = (least[d] - least[before] == 1) & (most[d] - most[before] == 1)
            inside = (least[before] - 1) & -WIDTH == (most[d] - 1) & -WIDTH
            same[d] = in_step & inside & (drifts[stream, d] == drifts[stream, before])
        for d in range(intervals):
            if same[d]:
                continue
            arrival, stop, step = intp(least[d]), intp(most[d]), 1
            if drifts[stream, d] and arrival < stop:
                arrival, step = arrival - ((arrival - d) & 1), 2
            elif arrival + 1 < stop:
                stop -= 1
            while arrival < stop:
                keep_rolled()
                h, lag = arrival & -WIDTH, uint64(arrival - d)
                if latest[lag] != h:
                    latest[lag] = h
                    found[blocks, 0], found[blocks, 1], found[blocks, 2] = stream, h, lag
                    blocks += 1
                    sizes[(link[stream] * span + h) // WIDTH + 2] += 1
                arrival += step
        parts[link[stream] + 1, 1] += 1
    for index in range(1, links + 1):
        parts[index, 0] = index
        parts[index, 1] += parts[index - 1, 1]
    # Counted two places on and filled one place on, the sizes end up as the starts.
    for index in range(1, len(sizes)):
        sizes[index] += sizes[index - 1]
    owner, column = np.empty(blocks, np.uint32), np.empty(blocks, np.uint32)
    ratios = scratch(blocks * BLOCK)
    for index in range(blocks):
        stream, h, lag = found[index, 0], found[index, 1], found[index, 2]
        vector = (link[stream] * span + h) // WIDTH + 1
        block = sizes[vector]
        sizes[vector] += 1
        owner[block], column[block] = stream, WIDTH + stream * span + h - lag
        for lane in range(max(lag - h, 0), min(intervals - h, WIDTH)):
            d, at, arrival = uint64(h - lag + lane), uint64(block * BLOCK + lane), int32(h + lane)
            first, last = arrivals[stream, d], arrivals[stream, d + uint64(1)]
            early = _arrival_ratio(first, last, arrival)
            late = _arrival_ratio(first, last, int32(arrival + 1))
            drifting, even = drifts[stream, d], lag & 1 == 0
            leads = even if drifting else first + ROUNDING >= arrival
            follows = even if drifting else first + ROUNDING < arrival + 1.0
            ratios[at] = early if leads else 0
            ratios[at + uint64(WIDTH)] = late if follows & (arrival + 1 < intervals) else 0
    return Diagonals(sizes[:-1], owner, column, ratios, parts, intervals)


@compiled
def from_rows(
    indptr: Ints, indices: Ints, ratios: Floats, streams: int, intervals: int
) -> Diagonals:
    """From any CSR matrix in the layout of an `Operator`. Ratios of odd lag are late."""
    links, span = (len(indptr) - 1) // intervals, whole_vectors(intervals)
    start = np.zeros(links * span // WIDTH + 1, np.uint32)
    owner, column = np.empty(len(indices), np.uint32), np.empty(len(indices), np.uint32)
    place = np.empty(len(indices), np.int64)
    after = np.zeros(WIDTH + streams * span, np.uint32)  # for each column, its last block + 1
    parts, count = np.zeros((links + 2, 2), np.uint32), 0
    blocks = reached = 0
    for link in range(links):
        parts[count, 0], parts[count, 1] = link, reached
        count += 1
        for h in range(0, intervals, WIDTH):
            own = blocks
            for arrival in range(h, min(h + WIDTH + 1, intervals)):
                row = link * intervals + arrival
                for entry in range(indptr[row], indptr[row + 1]):
                    stream, d = divmod(indices[entry], uint32(intervals))
                    late = (arrival - d) & (arrival > 0)
                    lane = arrival - late - h
                    if 0 <= lane < WIDTH:
                        at = uint64(WIDTH + stream * span + d - lane)
                        if after[at] <= own or owner[after[at] - 1] != stream:
                            owner[blocks], column[blocks] = stream, at
                            blocks += 1
                            after[at] = blocks
                        place[entry] = (after[at] - 1) * BLOCK + late * WIDTH + lane
                    reached = max(reached, stream + 1)
                    while parts[count - 1, 1] > stream:  # an earlier part's: join it
                        count -= 1
            start[(link * span + h) // WIDTH + 1] = blocks
    count = max(count, 1)
    parts[count, 0], parts[count, 1] = links, streams
    values = scratch(blocks * BLOCK)
    for entry in range(len(indices)):
        values[uint64(place[entry])] += ratios[entry]
    owner, column = owner[:blocks].copy(), column[:blocks].copy()
    return Diagonals(start, owner, column, values, parts[: count + 1], intervals)


@compiled
def squared_distance(a: Diagonals, b: Diagonals, of_arrivals: Floats, of_columns: Floats) -> float:
    """The sum of (a - b)², weighted by the `padded` intervals and by the streams' columns.

    One's early ratio may be the other's late one, so each vector is first put into single
    diagonals: the columns that arrive in its first interval tell them apart.
    """
    most = 0
    for vector in range(len(a.start) - 1):
        blocks = a.start[vector + 1] - a.start[vector] + b.start[vector + 1] - b.start[vector]
        most = max(most, intp(blocks))
    apart, used = scratch((3 * most + 1) * WIDTH), np.empty(3 * most + 1, np.uint32)
    slot_of, result = np.zeros(len(of_columns), np.uint32), 0.0
    for vector in range(len(a.start) - 1):
        slots = 0
        for dar, sign in ((a, float32(1)), (b, float32(-1))):
            start, _, column, ratios, _, _ = dar
            for kind in range(3):  # early, late, and the last late ratios of the vector before
                source = vector - kind // 2
                for block in range(start[max(source, 0)], start[source + 1]):
                    values, at = (
                        load(ratios, block * BLOCK + min(kind, 1) * WIDTH),
                        intp(column[block]),
                    )
                    if kind == 1:
                        values, at = delayed(zero(), values), at - 1
                    elif kind == 2:
                        values, at = delayed(values, zero()), at + WIDTH - 1
                    slot = intp(slot_of[at])
                    values = load(apart, slot * WIDTH) + sign * values  # slot 0 is blank
                    if not slot:
                        slots += 1
                        slot = slot_of[at] = slots
                        used[slot] = at
                    store(apart, slot * WIDTH, values)
        squares = zero()
        for slot in range(1, slots + 1):
            values = load(apart, slot * WIDTH)
            squares += values * values * load(of_columns, used[slot])
            slot_of[used[slot]] = 0
        result += total(squares * load(of_arrivals, vector * WIDTH % len(of_arrivals)))
    return result
