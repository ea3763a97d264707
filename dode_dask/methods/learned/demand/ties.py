"""Which sensors the same vehicles pass, and how long after one another.

A *stream* here is the traffic that reaches a sensor past the same earlier sensors. A *tie* joins
two sensors by one way between them: the vehicles that take it show in both, one lag apart.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....core.arrays import normal_cdf
from ....core.dar import stream_times
from ....core.types import Floats, Ints, Layout
from ..crossings import one_hot
from ..record.windows import Complex, Windows

LONG_LINK = 0.7  # intervals of travel time, from which a link may disturb traffic in its own way
MOST_LONG_LINKS = 12


@dataclass(frozen=True)
class Ties:
    """The streams and ties of some sensors, which are numbered from 0."""

    sensors: Ints  # their places in the stretch
    routes: Ints  # and those of the routes that pass them, which are numbered from 0 too
    members: sparse.csr_array  # (streams, routes) 1 where the route feeds the stream
    endings: sparse.csr_array  # the same, for each route's last stream alone
    concentration: Floats  # (routes,) the sum of the squares of its paths' shares
    sensor: Ints  # (streams,)
    source: Ints  # (streams,) the origin, or the sensor at which the stream enters the stretch
    elapsed: sparse.csr_array  # (streams, streams of the study) from the latter's times to its own
    later: Ints  # (meetings,) a stream, once for each sensor that it has passed before
    tie: Ints  # (meetings,) the tie from that sensor
    ends: Ints  # (2, ties) the later and the earlier sensor
    gap: sparse.csr_array  # (ties, streams) from the streams' times to the ties' lags
    long_links: Floats  # (ties, long links) intervals on each at free flow, 0 if it is not used

    @cached_property
    def through(self) -> sparse.csr_array:
        """(ties, streams) from the streams' flows to the ties'."""
        shape = (self.ends.shape[1], len(self.sensor))
        return sparse.csr_array((np.ones(len(self.tie)), (self.tie, self.later)), shape=shape)

    @cached_property
    def at_sensor(self) -> sparse.csr_array:
        """(sensors, streams) from the streams' flows to the sensors'."""
        return one_hot(self.sensor, len(self.sensors)).T.tocsr()

    @cached_property
    def ending(self) -> sparse.csr_array:
        """(ties and sensors, routes) 1 where the route passes, and is last counted there."""
        return sparse.vstack([self.through, self.at_sensor], "csr") @ self.endings

    @cached_property
    def cells(self) -> sparse.csr_array:
        """(sensors x sensors, ties) each tie's place in a matrix, the later sensor first."""
        sensors = len(self.sensors)
        return one_hot(self.ends[0] * sensors + self.ends[1], sensors**2).T.tocsr().astype("f4")

    @cached_property
    def bundles(self) -> sparse.csr_array:
        """(sensors x sources, streams) the same for each stream."""
        sensors, sources = len(self.sensors), int(self.source.max()) + 1
        cell = self.sensor * sources + self.source
        return one_hot(cell, sensors * sources).T.tocsr().astype("f4")

    @cached_property
    def back(self) -> "Transposes":
        """What takes a gradient back from ties to streams, and from streams to routes."""
        return Transposes(*(each.T.tocsr() for each in (self.through, self.members, self.endings)))


class Transposes(NamedTuple):
    """Of the matrices of `Ties`. To make one costs more than to multiply by it."""

    through: sparse.csr_array
    members: sparse.csr_array
    endings: sparse.csr_array


def ties_of(layout: Layout, rows: Ints, sensors: Ints, shares: sparse.csr_array) -> Ties:
    """For the `sensors` among a stretch's `rows`, whose routes hold `shares` of the paths.

    Each route is timed along its largest path.
    """
    paths = np.ravel(shares.argmax(axis=1))
    streams, network, minutes = layout.streams, layout.network, layout.interval_minutes
    place = np.full(streams.rows, -1)
    place[rows[sensors]] = np.arange(len(sensors))
    free = stream_times(streams, network.length, network.free_speed[:, None], minutes)[:, 0]
    origins, seconds = layout.paths.origin[layout.paths.pair[paths]], free.round().tolist()
    place_of = place[streams.row].tolist()
    # Each stream is found under its parent, its sensor and the time between, which tells the ways
    # apart. It is timed as the study's stream `own`, less `before`, plus its parent.
    known: dict[tuple[int, int, float], int] = {}
    found: list[tuple[int, ...]] = []
    fed, ended = [], []
    for route, path in enumerate(paths.tolist()):
        along = streams.members[slice(*streams.member_start[path : path + 2])].tolist()
        parent = before = -1
        for own in (stream for stream in along if place_of[stream] >= 0):
            if parent >= 0:
                key = parent, place_of[own], round((seconds[own] - seconds[before]) / 4)
            else:
                key = -1, place_of[own], origins[route] if own == along[0] else -1
            if (stream := known.setdefault(key, len(known))) == len(found):
                source = origins[route] if key[2] >= 0 else -1 - key[1]
                found.append((parent, key[1], own, before, source))
            fed.append((stream, route))
            parent, before = stream, own
        ended += [(parent, route)] * (parent >= 0)
    parents, sensor, owns, befores, sources = np.array(found).T
    later, earlier = _ancestors(parents)
    count, onward = len(found), parents >= 0
    lineage = sparse.csr_array((np.ones(len(later)), (later, earlier)), shape=(count, count))
    lineage = lineage + sparse.eye_array(count)
    step = one_hot(owns, len(free)) - one_hot(np.maximum(befores, 0), len(free)) * onward[:, None]
    elapsed = sparse.csr_array(lineage @ step)

    times = elapsed @ free
    keys = [sensor[later], sensor[earlier], ((times[later] - times[earlier]) / 20).round()]
    ends, first, tie = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    gap = one_hot(later[first], count) - one_hot(earlier[first], count)
    members, endings = (
        sparse.csr_array((np.ones(len(cells)), np.array(cells).T), shape=(count, len(paths)))
        for cells in (fed, ended)
    )
    routes = np.unique(members.indices)
    return Ties(
        sensors=sensors,
        routes=routes,
        members=members[:, routes],
        endings=endings[:, routes],
        concentration=(shares**2).sum(axis=1)[routes],
        sensor=sensor,
        source=np.unique(lineage @ np.where(onward, 0, sources), return_inverse=True)[1],
        elapsed=elapsed,
        later=later,
        tie=tie,
        ends=ends[:2].astype(int),
        gap=gap,
        long_links=_long_links(layout, gap @ elapsed),
    )


def _ancestors(parents: Ints) -> tuple[Ints, Ints]:
    """Each stream, paired with each stream that its vehicles were part of upstream."""
    later, earlier = [], []
    stream: Ints = np.arange(len(parents))
    upstream = stream
    while len(stream):
        upstream = parents[upstream]
        stream, upstream = stream[upstream >= 0], upstream[upstream >= 0]
        later.append(stream)
        earlier.append(upstream)
    return np.concatenate(later), np.concatenate(earlier)


def _long_links(layout: Layout, between: sparse.csr_array) -> Floats:
    """(ties, long links) for ties that are the differences `between` the study's streams."""
    streams, network = layout.streams, layout.network
    intervals = network.length / network.free_speed * 60 / layout.interval_minutes
    long = np.flatnonzero(intervals >= LONG_LINK)
    column = np.full(len(intervals), -1)
    column[long] = np.arange(len(long))
    used = np.unique(between.indices)
    passed = np.zeros((len(used), len(long)))
    stream, branch = np.arange(len(used)), streams.tree_parent[streams.branch[used]]
    while len(long) and len(stream := stream[branch >= 0]):
        branch = branch[branch >= 0]
        link = column[streams.tree_arc[branch]]
        passed[stream[link >= 0], link[link >= 0]] = 1
        branch = streams.tree_parent[branch]
    crossed = (between[:, used] @ passed > 0.5) * intervals[long]
    longest = np.argsort(-crossed.max(axis=0, initial=0), kind="stable")[:MOST_LONG_LINKS]
    return crossed[:, longest[crossed[:, longest].any(axis=0)]]


class LagKernel(NamedTuple):
    """(frequencies, lags) each."""

    value: Complex
    by_lag: Complex  # its derivatives
    by_variance: Complex


def lag_kernel(lags: Floats, variance: Floats, windows: Windows, xp: Any = np) -> LagKernel:
    """The cross-spectrum of one vehicle an interval, seen at two places about `lags` apart.

    With a normal lag t, counting in intervals makes the chance of being counted m intervals later
    the second difference over m of E max(m - t, 0). The taper hides a further share of the
    vehicles, which leave the window in between:

        k(w) = sum_m overlap(m) exp(-i w m) diff2 E max(m - t, 0).

    The result lies in the array namespace `xp`.
    """
    reach = min(int((lags + 3 * np.sqrt(variance)).max(initial=0)) + 3, windows.size)
    mean, blur = xp.asarray(np.array([lags, np.sqrt(variance)], np.float32)[:, :, None])
    z = xp.minimum((xp.arange(-3, reach + 1, dtype=np.float32) - mean) / blur, 1e4)
    below, density = normal_cdf(z), xp.exp(-0.5 * xp.minimum(z * z, 50)) * np.float32(0.3989423)
    # Far beyond the lag the ramp is a straight line, whose second difference is only rounding.
    ramp = blur * (z * below + density)
    chance = xp.diff(ramp, 2) * (z[:, :-2] < 6)
    steps = np.arange(-2, reach)
    overlap = np.correlate(windows.taper, windows.taper, "full")[windows.size - 1 + steps]
    basis = (overlap * np.exp(-1j * np.outer(windows.frequencies, steps))).astype(np.complex64)
    real_basis = xp.asarray(np.ascontiguousarray(basis.T).view(np.float32))
    parts = chance, -xp.diff(below, 2), xp.diff(density / (2 * blur), 2)
    return LagKernel(*((part @ real_basis).view(np.complex64).T for part in parts))
