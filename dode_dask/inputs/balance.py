"""Whether as many vehicles leave a stretch of road as enter it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..core.types import Floats, Network, Sensors


def cordons(network: Network, sensors: Sensors) -> sparse.csr_array:
    """(cordons, sensors) +1 for a count that enters, -1 for one that leaves.

    A cordon is a set of nodes joined by uncounted links. It holds no zone, so that every way in
    and out of it is counted. A two-way count has no direction, and counts as none.
    """
    nodes, row = len(network.node_ids), sensors.count_row
    counted = (row >= 0) & (np.bincount(row[row >= 0])[row] == 1)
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
    closed = ((signs > 0).sum(axis=1) > 0) & ((signs < 0).sum(axis=1) > 0)
    closed[region[network.node_zone >= 0]] = False
    return signs[np.flatnonzero(closed)]


def cordon_sums(signs: sparse.csr_array, counts: Floats) -> Floats:
    """(cordons, 3) vehicles in, vehicles out and intervals, where all its sensors have a count."""
    complete = abs(signs) @ np.isnan(counts) == 0
    known = np.nan_to_num(counts).astype(float)
    entering, leaving = ((side @ known * complete).sum(axis=1) for side in (signs > 0, signs < 0))
    return np.stack([entering, leaving, complete.sum(axis=1)], axis=1)
