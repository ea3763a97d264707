"""Where counts cannot decide the demand, however good and however many they are.

Let the rows of A say which paths each measurement adds up, and let z do so for the trips that
start, or end, in one zone. The measurements fix that total exactly if z lies in the row space of
A. The share of z that lies outside it is

    open = 1 - (A z)' (A A')^+ (A z) / z'z.

Without ramp counts it is about a half: counts show what a junction adds on balance, but not how
many vehicles leave there and are replaced.
"""

import numpy as np
from scipy import sparse

from ..runtime.wording import plural, some
from .streams import seen_pairs
from .types import Flags, Floats, Ints, Labels, Layout

OPEN_END = 0.1  # a zone's total is undecided if this share of it is open
MANY_ENDS = 0.4  # share of undecided totals from which the matrix as a whole is in doubt
COARSE_MINUTES = 50  # counts of about an hour show nothing of how traffic moves between sensors


def cautions(layout: Layout, working: Flags) -> tuple[str, ...]:
    """What the `working` (sensors,) ones and the other sources leave undecided; () if little."""
    working = working & (layout.sensors.weights > 0)
    measured, ends = _measurements(layout, working), _zone_ends(layout)
    values, vectors = np.linalg.eigh((measured @ measured.T).toarray())
    spanning = values > 1e-9 * values.max(initial=0)
    inside = vectors[:, spanning].T @ (measured @ ends.T) / np.sqrt(values[spanning, None])
    size = ends.sum(axis=1)
    open_share = np.where(size > 0, 1 - (inside**2).sum(axis=0) / np.maximum(size, 1), 0)
    undecided = open_share > OPEN_END
    rests_on = "a guess at trip lengths" if layout.prior is None else "the seed matrix"
    found, sampled = [], layout.sources.sample is not None
    if not sampled and undecided.sum() > MANY_ENDS * np.count_nonzero(size):
        links = _end_links(layout, ends, open_share * undecided)
        found.append(
            f"The counts cannot decide this matrix: {undecided.sum():,} of the "
            f"{np.count_nonzero(size):,} totals of trips from and to a zone are not measured, so "
            "through traffic cannot be told from traffic that leaves and is replaced. The result "
            f"rests on {rests_on}. Most help: daily totals of the entries and exits (totals.csv) "
            "or an OD sample (od_sample.csv)"
            + (f"; or counts, first on links {some(links)}." if len(links) else ".")
        )
    elif (
        not sampled
        and max(layout.interval_minutes, layout.reading_minutes) >= COARSE_MINUTES
        and len(layout.paths.origin) > spanning.sum()
    ):
        found.append(
            f"Hourly counts fix {plural(spanning.sum(), 'total')} but not the "
            f"{len(layout.paths.origin):,} pairs, whose split rests on {rests_on}. Most help: "
            "counts every 5 minutes for some weeks, or an OD sample (od_sample.csv)."
        )
    paths = layout.paths
    in_total = np.add.reduceat(measured[working.sum() :].sum(axis=0), paths.pair_start[:-1]) > 0
    if not sampled and (unseen := ~seen_pairs(layout, working) & ~in_total).any():
        zones = layout.network.zone_ids
        pairs = zip(zones[paths.origin[unseen]], zones[paths.destination[unseen]], strict=True)
        found.append(
            f"No working sensor sees {plural(unseen.sum(), 'pair')} of {len(unseen):,}, whose "
            f"trips rest on {rests_on} alone: {some([f'{a} to {b}' for a, b in pairs])}."
        )
    return tuple(found)


def _by_path(columns: Ints, starts: Ints, width: int) -> sparse.csr_array:
    """(width, paths) ones, where path p has `columns[starts[p]:starts[p + 1]]`."""
    shape = (len(starts) - 1, width)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=shape).T.tocsr()


def _zone_ends(layout: Layout) -> sparse.csr_array:
    """(2 * zones, paths) the paths that start in each zone, and then those that end in each."""
    paths, zones = layout.paths, len(layout.network.zone_ids)
    both = np.column_stack([paths.origin, paths.destination + zones])[paths.pair].ravel()
    return _by_path(both, np.arange(0, len(both) + 1, 2), 2 * zones)


def _measurements(layout: Layout, working: Flags) -> sparse.csr_array:
    """A: a row for each working sensor, and then for each published total."""
    streams, paths, network = layout.streams, layout.paths, layout.network
    rows = [_by_path(streams.row[streams.members], streams.member_start, streams.rows)[working]]
    if totals := layout.sources.totals:
        arcs, ends = _by_path(paths.arcs, paths.arc_start, len(network.tail)), _zone_ends(layout)
        tables = {"link": arcs, "origins": ends, "destinations": ends[len(network.zone_ids) :]}
        rows += [sparse.csr_array(tables[t.kind][t.where].sum(axis=0)[None]) for t in totals]
    return sparse.vstack(rows, "csr")


def _end_links(layout: Layout, ends: sparse.csr_array, open_share: Floats) -> Labels:
    """The road by which most paths enter or leave each undecided zone, the most open first."""
    paths, network, links = layout.paths, layout.network, []
    counted = layout.sensors.count_row >= 0
    for end in np.argsort(-open_share, kind="stable")[: min(np.count_nonzero(open_share), 12)]:
        way = 1 if end < len(network.zone_ids) else -1
        roads = []
        for path in ends[[end]].indices:
            arcs = paths.arcs[paths.arc_start[path] : paths.arc_start[path + 1]][::way]
            roads.append(next((a for a in arcs if network.facility[a] != "connector"), arcs[0]))
        # A road with a sensor comes last: if its total is open, that sensor does not work.
        links.append(np.argmax(np.bincount(roads, minlength=len(counted)) * (2 - counted)))
    return network.link_ids[list(dict.fromkeys(links))]
