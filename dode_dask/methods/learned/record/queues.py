"""When traffic is queued. Queues scramble the fluctuations that free traffic carries along."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ....core.types import Flags, Floats, Ints, Layout
from ..crossings import incidence
from ..detectors.calibration import at_sensors, below_free_flow, speed_rows

QUEUE_DELAY = 0.3  # intervals of delay in queues along a group's roads
QUEUE_SHARE = 0.04  # and at least this share of their travel time
CLEARING_MINUTES = 15  # before and after a queue


@dataclass(frozen=True)
class Roads:
    """The roads with measured speeds that each group of sensors lies along."""

    length: Floats  # (groups, speed rows) km
    member: Floats  # (sensors, groups) 1 for the sensor's groups
    speed_row: Ints  # (sensors,) as from `speed_rows`

    def queued(self, speeds: Floats) -> "Queues":
        """Where a day's `speeds` show queues."""
        minutes, rows = 1440 / speeds.shape[1], self.length.shape[1]
        ordered = np.sort(speeds, axis=1)
        crawling = below_free_flow(speeds, ordered)
        # Slow trucks at night and one odd reading are no queue: a link must crawl, and for a while.
        lasting, twice = np.zeros_like(crawling), crawling[:, 1:] & crawling[:, :-1]
        lasting[:, 1:] = twice
        lasting[:, :-1] |= twice
        pace, free = (
            60 / minutes / speeds,
            60 / minutes / ordered[:, (len(speeds.T) - 1) // 2, None],
        )
        delay = self.length @ ((pace - free) * lasting)[:rows]
        slow = delay > np.maximum(QUEUE_DELAY, QUEUE_SHARE * (self.length @ free[:rows]))
        slow = maximum_filter1d(slow, 2 * int(CLEARING_MINUTES / minutes) + 1).astype(np.float32)
        on_roads = np.zeros_like(crawling)
        on_roads[:rows] = self.length.T @ slow > 0
        return Queues(at_sensors(crawling, self.speed_row), self.member @ slow > 0, on_roads)


class Queues(NamedTuple):
    """A day's queues, by interval."""

    at_sensor: Flags  # (sensors, intervals) the traffic at the sensor itself is queued
    along_group: Flags  # (sensors, intervals) there is a queue along the roads of its group
    on_road: Flags  # (speed rows, intervals) the same for each of those roads


def roads_of(layout: Layout, groups: Sequence[Ints]) -> Roads:
    """Each group's roads are those of the paths that pass its sensors."""
    paths, speed_row = layout.paths, layout.sensors.speed_row
    length = np.zeros((len(groups), speed_row.max(initial=-1) + 1), np.float32)
    member = np.zeros((layout.streams.rows, len(groups)), np.float32)
    for number, sensors in enumerate(groups):
        member[sensors, number] = 1
        passing = incidence(layout.streams)[sensors].sum(axis=0) > 0
        arcs = np.unique(paths.arcs[np.repeat(passing, np.diff(paths.arc_start))])
        arcs = arcs[speed_row[arcs] >= 0]
        np.add.at(length[number], speed_row[arcs], layout.network.length[arcs])
    return Roads(length, member, speed_rows(layout))
