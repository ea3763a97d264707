"""Whether as many vehicles leave a stretch of road as enter it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..core.types import Flags, Floats, Network, Sensors


class Cordons(NamedTuple):
    """Sets of nodes joined by uncounted links, with counts on some ways in and some ways out."""

    signs: sparse.csr_array  # (cordons, sensors) +1 for a count that enters, -1 for one that leaves
    sides: tuple[sparse.csr_array, sparse.csr_array]  # 1 where the sign is +1, and where it is -1
    may_gain: Flags  # (cordons,) trips start inside, as on an uncounted on-ramp
    may_lose: Flags  # (cordons,) trips end inside

    def sums(self, counts: Floats) -> Floats:
        """(cordons, 3) vehicles in, vehicles out and intervals, where all its sensors count."""
        entering, leaving = (side @ counts.astype(float, copy=False) for side in self.sides)
        complete = ~np.isnan(entering + leaving)
        totals = [np.where(complete, side, 0).sum(axis=1) for side in (entering, leaving)]
        return np.stack([*totals, complete.sum(axis=1)], axis=1)

    def unexplained(self, sums: Floats) -> Flags:
        """(cordons,) those with traffic whose imbalance, if any, no uncounted trips can explain."""
        gain = sums[:, 1] - sums[:, 0]
        explained = (self.may_gain & (gain >= 0)) | (self.may_lose & (gain <= 0))
        return (sums[:, :2].sum(axis=1) > 0) & ~explained


def find_cordons(network: Network, sensors: Sensors, working: Flags) -> Cordons:
    """The stretches between the sensors that are `working` (sensors,).

    A two-way count has no direction, and counts as none.
    """
    nodes, row = len(network.node_ids), sensors.count_row
    counted = (row >= 0) & working[row] & (np.bincount(row[row >= 0], minlength=1)[row] == 1)
    ends = network.tail[~counted].astype(np.int32), network.head[~counted].astype(np.int32)
    joined = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(nodes, nodes))
    regions, region = connected_components(joined, directed=False)
    signs = sparse.csr_array(
        (
            np.repeat([1.0, -1.0], counted.sum()),
            (region[np.r_[network.head[counted], network.tail[counted]]], np.tile(row[counted], 2)),
        ),
        shape=(regions, len(sensors.link_ids)),
    )
    signs.eliminate_zeros()
    kept = np.flatnonzero(((signs > 0).sum(axis=1) > 0) & ((signs < 0).sum(axis=1) > 0))
    may_gain, may_lose = (
        np.isin(kept, region[end[network.node_zone[end] >= 0]])
        for end in (network.tail, network.head)
    )
    signs = signs[kept]
    sides = (signs > 0).astype(float), (signs < 0).astype(float)
    return Cordons(signs, sides, may_gain, may_lose)
