"""An epoch's order of the rows, and the slopes that a batch of them gives, on the CPU.

One array holds the streams' flows and their slopes in turn, so that it stays in the cache.
"""

from typing import NamedTuple

import numpy as np
from numba import uint32, uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from ..core.diagonals import arriving, send_back
from ..core.types import Flags, Floats, Ints
from ..core.vectors import (
    WIDTH,
    compiled,
    helper,
    inlined,
    keep_rolled,
    load,
    only,
    shifted,
    store,
    within,
    zero,
)
from . import rules
from .system import System

_epoch_key = inlined(rules.epoch_key)
_place_bits = inlined(rules.place_bits)
_scrambled = helper(rules.scrambler(shifted))
_weighted_residual = inlined(rules.weighted_residual)


class Targets(NamedTuple):
    """The arrays of `Counts` as (links, intervals), `padded`. A row is any cell of theirs."""

    target: Floats
    weights: Floats
    floor: Floats


@compiled
def shuffle(rank: Ints, known: int, seed: int, epoch: int, places: Ints) -> None:
    """Write each row's place in this epoch's order, given its `rank` among the `known` rows.

    Both arrays have an unsigned type that holds `known`: the shorter, the quicker.
    """
    key, bits, end = _epoch_key(seed, epoch), _place_bits(known), places.dtype.type(known)
    # Rows that land beyond the end go round again. Most are done in three vectorised loops.
    for row in range(len(places)):
        places[row] = _scrambled(rank[row], key, bits)
    for _ in range(2):
        for row in range(len(places)):
            again = _scrambled(places[row], key, bits)
            places[row] = places[row] if places[row] < end else again
    # A list of the others, taken two at a time, avoids unpredictable branches.
    late, waiting, whole = np.empty(len(places) + 1, np.uint32), uint64(0), len(places) & -WIDTH
    for at in range(0, whole, WIDTH):
        beyond = within(places, at, end, -known)
        while True:
            for _ in range(2):
                late[waiting] = at + trailing_zeros(beyond)
                waiting += uint64(beyond != 0)
                beyond = uint32(beyond & (beyond - 1))
            if not beyond:
                break
    for row in range(whole, len(places)):
        late[waiting] = row
        waiting += uint64(places[row] >= end)
    while waiting:
        rows, waiting = late[:waiting], uint64(0)
        for one in rows:
            keep_rolled()
            place = places[one] = _scrambled(places[one], key, bits)
            late[waiting] = one
            waiting += uint64(place >= end)


@helper
def to_slopes(
    system: System,
    targets: Targets,
    places: Ints,
    first: int,
    size: int,
    streams: Floats,
    residuals: Floats,
    active: Flags,
) -> None:
    """Turn the streams' flows into their slopes over the `size` rows placed from `first` on.

    Whole vectors are fitted, and the rows of other batches get no weight. A link's residuals go
    back to its streams while its ratios are still in the cache. The last two arguments are room.
    """
    (_, forth, back, slope_places), (target, weights, floor) = system, targets
    parts, span, late, cleared = forth.parts, target.shape[1], zero(), uint64(0)
    for part in range(len(parts) - 1):
        begin, stop = parts[part, 0] * span, parts[part + 1, 0] * span
        for row in range(begin, stop, WIDTH):
            vector, residual = row // WIDTH, zero()
            chosen = within(places, row, first, size)
            # The next vector's first row takes this one's last late ratios.
            follows = uint32(places[uint64(min(row + WIDTH, stop - 1))] - first) < uint32(size)
            active[uint64(vector)] = needed = (chosen != 0) | follows
            if needed:
                fitted, late = arriving(forth, vector, streams, late)
                weight = only(chosen, load(weights, row))
                residual = _weighted_residual(fitted, load(target, row), weight, load(floor, row))
            else:
                late = zero()
            store(residuals, row - begin, residual)
        while slope_places[cleared] < WIDTH + parts[part + 1, 1] * span:
            own = slope_places[cleared]
            cleared += uint64(1)
            for t in range(0, span, WIDTH):
                keep_rolled()
                store(streams, own + t, zero())
        for row in range(begin, stop, WIDTH):
            if active[uint64(row // WIDTH)]:
                send_back(back, row // WIDTH, residuals, row - begin, streams)
