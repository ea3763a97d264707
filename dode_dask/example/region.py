"""The synthetic road network: two north-south freeways with seven suburbs between them.

Zone 1 is the city at the north end and zone 9 the gateway in the south. Zones 2 to 8 each have an
interchange on both freeways, so every pair has exactly two routes.
"""

from dataclasses import dataclass
from itertools import pairwise, permutations

import numpy as np
import pandas as pd

from ..core.types import Floats, Ints

ZONES = 9
PAIRS = np.array(list(permutations(range(ZONES), 2)))  # (pairs, 2) zone indices
ZONE_X = np.array([0.0, -0.4, 0.9, -1.1, 0.6, 1.5, -0.8, 0.3, 0.0])  # km
ZONE_Y = np.array([33.0, 28.2, 25.1, 21.3, 18.4, 14.0, 10.6, 6.1, 0.0])
FREEWAY_X = {
    "West": np.array([-0.9, -2.2, -2.7, -3.3, -3.5, -3.4, -3.0, -2.4, -1.0]),
    "East": np.array([0.9, 1.8, 2.6, 2.9, 3.3, 3.8, 3.1, 2.2, 1.0]),
}
# Free-flow km/h, the most vehicles an hour in a lane, and the fewest lanes.
FACILITIES = {
    "freeway": (108, 2100, 2),
    "on_ramp": (55, 1500, 1),
    "off_ramp": (60, 1500, 1),
    "connector": (65, 1200, 2),
}
UNCOUNTED_RAMPS = 12
COUNTED_INSIDE_INTERCHANGES = 10

_Point = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Region:
    """The GMNS tables, less lanes and capacity, which follow the demand. Links are row numbers."""

    nodes: pd.DataFrame
    links: pd.DataFrame
    routes: Ints  # (pairs, 2, longest + 1) the links by the west and east freeway, padded with -1
    counted: Ints  # links with counts
    mainline: Ints  # links with speeds

    def route_sums(self, values: Floats) -> Floats:
        """(pairs, 2) the sum of a value per link along each route."""
        return np.append(values, 0.0)[self.routes].sum(axis=2)

    @property
    def free_seconds(self) -> Floats:
        """(links,) travel time on empty roads."""
        return (3600 * self.links["length"] / self.links["free_speed"]).to_numpy()


def build_region() -> Region:
    """The same roads and sensors for every seed."""
    roads = _Roads()
    ways = {
        (freeway, south): _Carriageway(roads, freeway, south)
        for freeway in FREEWAY_X
        for south in (True, False)
    }
    routes = [
        ways[freeway, origin < destination].route(origin, destination)
        for origin, destination in PAIRS.tolist()
        for freeway in FREEWAY_X
    ]
    padded = np.full((len(routes), max(map(len, routes)) + 1), -1, dtype=np.int32)
    for row, route in zip(padded, routes, strict=True):
        row[: len(route)] = route

    links = roads.link_table()
    between = [link for way in ways.values() for link in way.leaving.values()]
    inside = [link for way in ways.values() for link in way.passing.values()]
    ramps = np.flatnonzero(links["facility_type"].str.endswith("ramp"))
    rng = np.random.default_rng(0)
    counted = [
        *between,
        *rng.permutation(inside)[:COUNTED_INSIDE_INTERCHANGES],
        *rng.permutation(ramps)[UNCOUNTED_RAMPS:],
    ]
    return Region(
        nodes=roads.node_table(),
        links=links,
        routes=padded.reshape(len(PAIRS), 2, -1),
        counted=np.sort(counted),
        mainline=np.sort(between + inside),
    )


class _Roads:
    """Collects links between points in km. The first nodes are the zones' centroids."""

    def __init__(self) -> None:
        self.centroids: list[_Point] = list(zip(ZONE_X, ZONE_Y, strict=True))
        self._nodes = {point: index for index, point in enumerate(self.centroids)}
        self._links: dict[tuple[_Point, _Point], tuple[int, str, str]] = {}

    def link(self, tail: _Point, head: _Point, facility: str, name: str) -> int:
        for point in (tail, head):
            self._nodes.setdefault(point, len(self._nodes))
        return self._links.setdefault((tail, head), (len(self._links), facility, name))[0]

    def node_table(self) -> pd.DataFrame:
        x, y = np.rint(1000 * np.array(list(self._nodes))).astype(int).T
        nodes = pd.DataFrame({"node_id": np.arange(len(x)) + 1, "x_coord": x, "y_coord": y})
        nodes["zone_id"] = nodes["node_id"].astype("Int64").where(nodes.index < ZONES)
        nodes["node_type"] = np.where(nodes.index < ZONES, "centroid", "")
        return nodes

    def link_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "link_id": index + 1,
                "name": name,
                "from_node_id": self._nodes[tail] + 1,
                "to_node_id": self._nodes[head] + 1,
                "directed": "true",
                "length": round(1.04 * float(np.hypot(*np.subtract(head, tail))), 3),
                "free_speed": FACILITIES[facility][0],
                "facility_type": facility,
            }
            for (tail, head), (index, facility, name) in self._links.items()
        )


class _Carriageway:
    """One direction of one freeway, with its links listed by zone index."""

    def __init__(self, roads: _Roads, freeway: str, south: bool) -> None:
        self.ahead = -1 if south else 1
        name = f"{freeway} Freeway {'S' if south else 'N'}"
        zones = list(range(ZONES))[:: -self.ahead]
        axis = FREEWAY_X[freeway]
        x = axis + 0.04 * self.ahead
        diverge = {zone: (x[zone], ZONE_Y[zone] - 0.35 * self.ahead) for zone in zones}
        merge = {zone: (x[zone], ZONE_Y[zone] + 0.35 * self.ahead) for zone in zones}

        first, last = zones[0], zones[-1]
        access = f"{freeway} access"
        self.entering = {
            first: [roads.link(roads.centroids[first], merge[first], "connector", access)]
        }
        self.exiting = {
            last: [roads.link(diverge[last], roads.centroids[last], "connector", access)]
        }
        self.leaving: dict[int, int] = {}
        self.passing: dict[int, int] = {}
        for zone, following in pairwise(zones):
            if zone != first:
                # Arriving and leaving traffic use different nodes, so no route turns round here.
                side = axis[zone] + 0.25 * np.sign(ZONE_X[zone] - axis[zone])
                outlet, inlet = (side, ZONE_Y[zone] + 0.03), (side, ZONE_Y[zone] - 0.03)
                self.exiting[zone] = [
                    roads.link(diverge[zone], outlet, "off_ramp", f"{name} to zone {zone + 1}"),
                    roads.link(outlet, roads.centroids[zone], "connector", access),
                ]
                self.passing[zone] = roads.link(diverge[zone], merge[zone], "freeway", name)
                self.entering[zone] = [
                    roads.link(roads.centroids[zone], inlet, "connector", access),
                    roads.link(inlet, merge[zone], "on_ramp", f"{name} from zone {zone + 1}"),
                ]
            self.leaving[zone] = roads.link(merge[zone], diverge[following], "freeway", name)

    def route(self, origin: int, destination: int) -> list[int]:
        links = [*self.entering[origin], self.leaving[origin]]
        for zone in range(origin - self.ahead, destination, -self.ahead):
            links += [self.passing[zone], self.leaving[zone]]
        return links + self.exiting[destination]
