"""The records that pass between the stages.

Words: an *arc* is one direction of a link; a *sensor* is a link or a turn with counts;
a *pair* is an origin and a destination zone; a *stream* is the traffic of all paths that reach one
watched link by the same arcs, and so at the same times. Time is the last axis of every array.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from .arrays import on_device

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Labels = NDArray[Any]  # int64 where every id is a plain whole number, otherwise str objects


def _no_turns() -> Ints:
    return np.empty((0, 2), np.int64)


@dataclass(frozen=True, eq=False)
class Network:
    """A directed road network. A two-way link is two arcs with the same id."""

    node_ids: Labels  # (nodes,)
    x: Floats  # (nodes,)
    y: Floats  # (nodes,)
    geographic: bool  # x and y are longitude and latitude
    node_zone: Ints  # (nodes,) index into zone_ids, or -1
    centroid: Flags  # (nodes,) never passed through
    zone_ids: Labels  # (zones,)
    link_ids: Labels  # (arcs,)
    tail: Ints  # (arcs,) node index
    head: Ints  # (arcs,) node index
    length: Floats  # (arcs,) km
    free_speed: Floats  # (arcs,) km/h
    capacity: Floats  # (arcs,) vehicles an hour over all lanes, NaN where unknown
    facility: Labels  # (arcs,) lower-case facility type, "" where unknown
    banned_turns: Ints = field(default_factory=_no_turns)  # (bans, 2) from arc, to arc
    shapes: tuple[Floats, ...] = ()  # for each arc (points, 2) x and y as driven; () if straight
    link_names: Labels | None = None  # (arcs,) "" where a link has none
    zone_names: Labels | None = None  # (zones,)
    crs: str = ""  # of x and y as config.csv states it, "" if it does not
    lanes: Floats | None = None  # (arcs,) NaN where link.csv does not say


@dataclass(frozen=True, eq=False)
class Sensors:
    """Where the readings are taken."""

    link_ids: Labels  # (sensors,) the rows of Day.counts
    count_row: Ints  # (arcs,) row of Day.counts, or -1; a two-way link's arcs share a row
    speed_row: Ints  # (arcs,) row of Day.speeds (its own or a neighbour's), or -1 for free flow
    weights: Floats  # (sensors,) the user's trust in each, 1 by default
    # (turns, 2) from arc, to arc. Counted turns are the last rows, with ids such as "12>15".
    turns: Ints = field(default_factory=_no_turns)
    classes: tuple[str, ...] = ()  # the vehicle classes that some sensors tell apart
    names: Labels | None = None  # (sensors,) what people call each, "" if only its link id


@dataclass(frozen=True, eq=False)
class Day:
    """One day's clean readings, float32, on the local clock."""

    date: dt.date
    counts: Floats  # (sensors, intervals) vehicles, NaN where unknown
    filled_counts: Floats  # the same with gaps imputed: for clustering, never evidence
    speeds: Floats  # (speed rows, intervals) km/h, positive, gaps imputed
    skipped: Flags  # (intervals,) the hour that a spring clock change leaves out
    # (sensors, intervals) where a cell is a further, equal part of the reading in the cell before
    # it. Only the sum of such a span was measured. None if no reading is longer than an interval.
    continues: Flags | None = None
    class_counts: Floats | None = None  # (classes, sensors, intervals) parts of `counts`, or NaN


class DaySource(Protocol):
    """A small handle that travels to the workers and loads clean days there."""

    @property
    def dates(self) -> Sequence[dt.date]:
        """The days that have counts, ascending."""

    def load(self, date: dt.date) -> Day:
        """One of `dates`."""


@dataclass(frozen=True, eq=False)
class Paths:
    """The connected pairs and their paths, sorted by origin and then destination."""

    origin: Ints  # (pairs,) zone index
    destination: Ints  # (pairs,) zone index
    pair_start: Ints  # (pairs + 1,) pair k owns paths pair_start[k]:pair_start[k + 1]
    arc_start: Ints  # (paths + 1,) path p is arcs[arc_start[p]:arc_start[p + 1]]
    arcs: Ints
    # (paths,) the share of its pair's trips that a path is expected to carry. Paths with NaN, or
    # all if it is None, divide what the others leave by their travel times.
    share: Floats | None = None

    @property
    def pair(self) -> Ints:
        """(paths,) the pair of each path."""
        return np.repeat(np.arange(len(self.origin)), np.diff(self.pair_start))


@dataclass(frozen=True, eq=False)
class Streams:
    """The prefix tree of the paths, cut down to what reaches a watched link."""

    rows: int  # watched links
    tree_parent: Ints  # (branches,) an earlier branch, or -1 at a path's first arc
    tree_arc: Ints  # (branches,)
    branch: Ints  # (streams,) the branch whose arc is the watched link
    row: Ints  # (streams,) which watched link, ascending
    member_start: Ints  # (paths + 1,) path p feeds members[member_start[p]:member_start[p + 1]]
    members: Ints  # stream indices, in driving order


@dataclass(frozen=True, eq=False)
class Operator:
    """A day's map from path flows (paths, intervals) to link counts (rows, intervals).

    Paths add into streams; the dynamic assignment ratios (DAR) then spread each stream's
    departures over arrival intervals. The ratios are CSR: row `link * intervals + arrival`,
    column `stream * intervals + departure`. Those three arrays may lie on the device.
    """

    intervals: int
    streams: int
    member_start: Ints  # as in Streams, int32
    members: Ints  # int32
    indptr: Ints  # (rows * intervals + 1,) int32
    indices: Ints  # int32
    ratios: Floats  # float32

    @property
    def rows(self) -> int:
        """The watched links."""
        return (len(self.indptr) - 1) // self.intervals

    @property
    def on_device(self) -> bool:
        """Whether the ratios lie on the device."""
        return on_device(self.ratios)


@dataclass(frozen=True, eq=False)
class Total:
    """A mean day's vehicles on a link, or from or to a zone."""

    kind: Literal["link", "origins", "destinations"]
    where: Ints  # the link's arcs, or the one zone
    vehicles: float
    error: float  # relative standard error
    first: dt.date | None = None  # the dates that it is the mean of, inclusive; None if open
    last: dt.date | None = None


@dataclass(frozen=True, eq=False)
class OdSample:
    """The trips that a panel saw, at an unknown and uneven rate. A pair with no row had none."""

    origin: Ints  # (rows,) zone index
    destination: Ints
    trips: Floats
    time: NDArray[np.datetime64] | None  # (rows,) the start of each row's span, local clock
    step_minutes: int | None = None  # the length of those spans


@dataclass(frozen=True, eq=False)
class Closure:
    """A link that nobody could enter from `start` until `end`, on the local clock."""

    arcs: Ints
    start: dt.datetime
    end: dt.datetime


@dataclass(frozen=True, eq=False)
class Sources:
    """What the planner knows besides the counts, the speeds and a daily seed matrix."""

    totals: tuple[Total, ...] = ()
    sample: OdSample | None = None
    closures: tuple[Closure, ...] = ()
    # (pairs, 24) seed trips by hour, if the seed has periods; NaN where it says nothing.
    prior_by_hour: Floats | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """Everything about a study that is the same on every day."""

    network: Network
    sensors: Sensors
    paths: Paths
    streams: Streams  # watching the sensors
    interval_minutes: int
    prior: Floats | None  # (pairs,) trips of prior.csv, NaN for a pair that it does not list
    sources: Sources = field(default_factory=Sources)
    reading_minutes: int = 0  # most sensors' readings are this long or longer; 0 if not known
