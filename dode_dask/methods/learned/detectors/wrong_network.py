"""Imbalances that no sensor can be blamed for, and that point at the network instead.

A faulty sensor unbalances the cordons on both its sides. A ramp that the network lacks unbalances
one cordon only, and the sensors round it agree with their other neighbours.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ....core.cordons import cordons_of
from ....core.types import Flags, Floats, Ints, Layout, Sensors
from ....runtime.wording import some

LEAST_IMBALANCE = 0.1  # of the traffic through a cordon; ordinary gains make up less
AGREEMENT = 0.3  # of that imbalance, within which a sensor's other cordon vouches for it
WORST_GAIN = 2.0  # a sensor that would have to read twice or half its traffic is no excuse
MOST_CAUTIONS = 3


class NetworkDoubts(NamedTuple):
    """Where the network may be wrong."""

    cautions: list[str]
    excused: Flags  # (sensors,) those whose disagreement with others is the network's doing


def network_doubts(layout: Layout, means: Floats, working: Flags) -> NetworkDoubts:
    """From the `working` sensors' mean counts in an interval, as they were read."""
    cordons = cordons_of(layout, working)
    signs, members = cordons.signs, abs(cordons.signs)
    surplus, through = signs @ means, members @ means / 2
    allowed = np.where(surplus > 0, cordons.may_lose, cordons.may_gain)
    violated = ~allowed & (np.abs(surplus) > LEAST_IMBALANCE * through)
    closed = ~(cordons.may_gain | cordons.may_lose)
    doubted, cautions = np.zeros(len(surplus), bool), []
    for cordon in sorted(np.flatnonzero(violated), key=lambda each: -abs(surplus[each])):
        row = signs[[cordon]]
        vouched = (closed & (np.abs(surplus) < AGREEMENT * abs(surplus[cordon]))) @ members > 0
        needed = 1 - row.data * surplus[cordon] / means[row.indices]  # true over read, if at fault
        suspect = ~vouched[row.indices] & (needed > 1 / WORST_GAIN) & (needed < WORST_GAIN)
        # One that is as far off on its other side is at fault, however large its error.
        alike = violated & (np.abs(surplus + surplus[cordon]) < AGREEMENT * abs(surplus[cordon]))
        suspect |= (alike @ members > 0)[row.indices]
        if suspect.any() or not vouched[row.indices].any():
            continue
        doubted[cordon] = True
        before, after = (_places(layout.sensors, row.indices[row.data == s]) for s in (1, -1))
        what = ("vanish", "exit") if surplus[cordon] > 0 else ("appear", "entry")
        vehicles = abs(surplus[cordon]) * 1440 / layout.interval_minutes
        cautions.append(
            f"The network may be wrong: about {vehicles:,.0f} vehicles a day {what[0]} between "
            f"{before} and {after}, whose sensors agree with their other neighbours. "
            f"Look there for a missing {what[1]} or zone, a link that runs the wrong way, or a "
            "ramp sensor that misses most vehicles. Until then the trips along this road are off "
            "by about as many."
        )
    part = connected_components(members.T @ members, directed=False)[1]
    affected = np.isin(part, part[doubted @ members > 0])
    return NetworkDoubts(
        cautions[:MOST_CAUTIONS], affected & ((violated & ~doubted) @ members == 0)
    )


def _places(sensors: Sensors, rows: Ints) -> str:
    """`links 3, 4`, with the names that the user knows the sensors by."""
    names = [] if sensors.names is None else [name for name in sensors.names[rows] if name]
    links = f"link{'s' * (len(rows) > 1)} {some(sensors.link_ids[rows])}"
    return f"{links} ({some(names)})" if names else links
