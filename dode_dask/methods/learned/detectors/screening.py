"""One day's readings as evidence: what is the road's doing is kept, and what is a sensor's is not.

The record's sums and the day's fit both see a day through `Screen`, so they agree on it.
"""

import statistics
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ....core.cordons import cordons_of
from ....core.estimates import Incident
from ....core.types import Day, Flags, Floats, Layout
from ..closures import closed_share, closures_near, disturbed_sensors, paths_over, usually_closed
from ..crossings import incidence
from .baseline import Baseline, flat_readings
from .calibration import at_sensors, below_free_flow, free_flow, speed_rows
from .flatlines import NEXT_TO_NOTHING
from .levels import known_sums, network_level
from .neighbours import Neighbours, Testimony
from .odd_runs import EMPTY, ODD_VEHICLES, Run, due_counts, odd_cells, odd_runs
from .spans import shaped

ODD_DAY = 0.25  # the same for the log of a whole day's total
SPOILT = 0.4  # a sensor with this share of a day's readings left out as odd loses the rest too
OVER_CAPACITY = 1.25  # real peaks exceed nominal capacities, but not by this factor
SURGE = 1.5  # of the usual peak; less is believed too, but is not worth a word
SETTLING_MINUTES = 30  # before and after a closure, in which traffic is not typical either


@dataclass(frozen=True)
class Screened:
    """A day's readings. The arrays are (sensors, intervals), with swapped sensors put right."""

    counts: Floats  # NaN where unknown or left out; a long reading is shared among its cells
    typical: Floats  # the same, and NaN too where a closure disturbed the traffic
    stuck: Flags
    dead: Flags
    burst: Flags  # left out, as far above or below what the neighbours saw, or `impossible`
    impossible: Flags  # beyond the road's capacity
    closed: Flags  # empty, as the neighbours confirm
    continues: Flags | None  # as in Day
    incidents: tuple[Incident, ...]

    @property
    def spread(self) -> Flags | None:
        """The cells of readings that are longer than an interval."""
        if self.continues is None:
            return None
        return self.continues | np.pad(self.continues[:, 1:], ((0, 0), (0, 1)))


class Screen:
    """Screens the days of one record. `usual` (sensors,) is as in `faults`."""

    def __init__(self, layout: Layout, usual: Floats, baseline: Baseline, *, checks: bool) -> None:
        self.layout, self.usual, self.baseline, self.checks = layout, usual, baseline, checks
        self._working = (usual > NEXT_TO_NOTHING) & (layout.sensors.weights > 0)
        self._neighbours = Neighbours(cordons_of(layout, self._working))
        self._profile = _profile(baseline.hourly, usual, 60 // layout.interval_minutes)
        self._most = OVER_CAPACITY * np.maximum(sensor_capacity(layout), self._profile.max(axis=1))
        self._speed_row = speed_rows(layout)
        self._by_closure: dict[bytes, tuple[Flags, Flags]] = {}

    def __call__(self, day: Day) -> Screened:
        rows = self.baseline.source_row
        counts = day.counts[rows].astype(np.float32, copy=False)
        continues = None if day.continues is None else day.continues[rows]
        stuck, dead, burst, impossible, closed, disturbed = np.zeros((6, *counts.shape), bool)
        declared, incidents = self._declared(day, counts, continues, disturbed)
        counts[declared] = np.nan
        if self.checks:
            stuck, dead = flat_readings(counts, continues, self.usual)
            counts[stuck] = np.nan
        if continues is not None:
            kept = np.where(declared | dead, np.nan, day.counts[rows])
            counts = np.where(
                stuck | dead, counts, shaped(np.where(stuck, np.nan, kept), continues)
            )
        for run, testimony in self._judged(counts, dead) if self.checks else []:
            at = run.sensor, run.cells
            if testimony is Testimony.CONFIRMED and run.empty:
                dead[at], closed[at] = False, True
                disturbed |= self._disturbed_by(run)
                incidents.append(run.incident(True, "closed: {}, and its neighbours agree"))
            elif testimony is Testimony.CONFIRMED:
                if counts[at].mean() > SURGE * self._profile[run.sensor].max():
                    incidents.append(run.incident(True, "surge: {}, and its neighbours agree"))
            elif counts[at].mean() > self._most[run.sensor]:
                burst[at] = impossible[at] = True
                incidents.append(run.incident(False, "burst: {}, beyond the road's capacity"))
            elif testimony is Testimony.CONTRADICTED and not self._released(run, counts, day):
                (dead if run.empty else burst)[at] = True
                name = "dead" if run.empty else "burst" if run.read > run.due else "dip"
                incidents.append(run.incident(False, name + ": {}, and its neighbours disagree"))
        if burst.any():
            burst |= (burst.mean(axis=1, keepdims=True) > SPOILT) & ~np.isnan(counts)
        counts[dead | burst] = np.nan
        counts[declared] = 0
        typical = np.where(disturbed, np.nan, counts) if disturbed.any() else counts
        found = tuple(sorted(incidents))
        return Screened(counts, typical, stuck, dead, burst, impossible, closed, continues, found)

    def miscounted(self, counts: Floats, correction: Floats) -> list[Incident]:
        """The sensors whose whole day is off, even in calibrated `counts`.

        `correction` (sensors,) is the calibration's usual factor.
        """
        if not self.checks:
            return []
        factor = np.where(np.isnan(correction), 1, correction)
        read, known, expected = known_sums(counts, self._profile)
        expected *= factor
        judged = self._working & (2 * known > counts.shape[1]) & (read > EMPTY * expected)
        if not judged.any():
            return []
        ratio = (read + 1) / (expected + 1)
        level, found = statistics.median(ratio[judged].tolist()), []
        judged &= np.abs(np.log(ratio / level)) > ODD_DAY
        if not judged.any():
            return []
        due = self._profile * (level * factor).astype(np.float32)[:, None]
        for sensor in np.flatnonzero(
            judged & self._neighbours.out_of_balance(read, level * expected)
        ):
            day = slice(0, counts.shape[1])
            run = Run(int(sensor), day, read[sensor], level * expected[sensor])
            ordinary = np.zeros(day.stop, bool)
            testimony = self._neighbours.testimony(run.sensor, day, counts, due, ordinary)
            if testimony is Testimony.CONTRADICTED:
                found.append(run.incident(False, "miscount: {}, and its neighbours disagree"))
        return found

    def _judged(self, counts: Floats, dead: Flags) -> list[tuple[Run, Testimony]]:
        """The odd runs of readings, each with what the neighbours say."""
        alive = np.where(dead, np.nan, counts) if dead.any() else counts
        due = due_counts(alive, self._profile, self._working)
        odd = odd_cells(counts, due, dead, self._working)
        waiting = odd_runs(counts, due, odd, self._most)
        # Sensors on one controller die together, so zeros bear witness only once they are believed.
        witnesses = counts.copy() if waiting else counts
        for run in waiting:
            if run.empty:
                witnesses[run.sensor, run.cells] = np.nan
        judged: dict[int, Testimony] = {}
        reopened = True
        while reopened:
            reopened = False
            for number, run in enumerate(waiting):
                if number in judged and (not run.empty or judged[number] is Testimony.CONFIRMED):
                    continue
                at = run.sensor, run.cells
                hidden, witnesses[at] = witnesses[at].copy(), counts[at]
                judged[number] = self._neighbours.testimony(*at, witnesses, due, odd[at[0]] == 0)
                if run.empty and judged[number] is Testimony.CONFIRMED:
                    reopened = True
                else:
                    witnesses[at] = hidden
        return [(run, judged[number]) for number, run in enumerate(waiting)]

    def _released(self, run: Run, counts: Floats, day: Day) -> bool:
        """Whether a queue between the sensor and its neighbours held all that it read too much."""
        if run.read <= run.due or not len(day.speeds):
            return False
        speeds, ordered = day.speeds[:, run.cells], np.sort(day.speeds, axis=1)
        lost = (free_flow(ordered) / speeds - 1) * below_free_flow(speeds, ordered)
        delay = at_sensors(lost, self._speed_row)
        rates = counts[:, run.cells] / self.layout.interval_minutes
        return run.read - run.due < self._neighbours.queued_before(run.sensor, rates, delay)

    def _disturbed_by(self, run: Run) -> Flags:
        """A link that was never seen open at these hours is typically closed, and disturbs none."""
        layout = self.layout
        times = np.zeros(self._profile.shape[1], bool)
        times[run.cells] = True
        times &= np.repeat(self.baseline.hourly[run.sensor] > 0, len(times) // 24)
        blocked = incidence(layout.streams)[[run.sensor]].toarray()[0] > 0
        return np.outer(disturbed_sensors(layout, blocked), self._settling(times))

    def _declared(
        self, day: Day, counts: Floats, continues: Flags | None, disturbed: Flags
    ) -> tuple[Flags, list[Incident]]:
        """The readings on links that the study says were closed. Marks what they `disturbed`."""
        layout, sensors = self.layout, self.layout.sensors
        declared, incidents = np.zeros(counts.shape, bool), []
        for closure in closures_near(layout.sources.closures, day.date, 0):
            if (key := closure.arcs.tobytes()) not in self._by_closure:
                self._by_closure[key] = (
                    disturbed_sensors(layout, paths_over(layout, closure.arcs)),
                    usually_closed(layout, closure.arcs, self.baseline.dates),
                )
            affected, typically = self._by_closure[key]
            cells = np.arange(counts.shape[1])
            share = closed_share(closure, day.date, cells, layout.interval_minutes)
            disturbed |= np.outer(affected, self._settling((share > 0) & ~typically))
            open_arcs = np.delete(sensors.count_row, closure.arcs)
            turns = np.flatnonzero(np.isin(sensors.turns, closure.arcs).any(axis=1))
            links = np.setdiff1d(sensors.count_row[closure.arcs], [-1, *open_arcs])
            for sensor in np.r_[links, turns + len(counts) - len(sensors.turns)]:
                shut = (share == 1) & ~np.isnan(counts[sensor])
                if continues is not None and continues[sensor].any():
                    shut &= counts[sensor] == 0  # a long reading may hold open minutes too
                declared[sensor] |= shut
                read, due = counts[sensor, shut].sum(), self._profile[sensor, shut].sum()
                if read > max(ODD_VEHICLES, EMPTY * due):
                    reason = f"{read:,.0f} vehicles on a link that the events list as closed"
                    first, last = map(int, cells[shut][[0, -1]])
                    incidents.append(Incident(int(sensor), first, last + 1, False, reason))
        return declared, incidents

    def _settling(self, times: Flags) -> Flags:
        return maximum_filter1d(times, 2 * (SETTLING_MINUTES // self.layout.interval_minutes) + 1)


def _profile(hourly: Floats, usual: Floats, per_hour: int) -> Floats:
    """(sensors, intervals) usual counts. In hours of its own that are unknown, it follows all."""
    share = np.outer(usual, network_level(hourly / per_hour, usual))
    steps = np.where(np.isnan(hourly), share, hourly / per_hour)
    hours = (np.arange(24 * per_hour) + 0.5) / per_hour - 0.5
    read = ~np.isnan(hourly).all(axis=0)
    if not read.any():
        return np.outer(usual, np.ones(len(hours))).astype(np.float32)
    known = np.flatnonzero(read)
    weights = [np.interp(hours, known, hour, period=24) for hour in np.eye(len(known))]
    return (steps[:, known] @ weights).astype(np.float32)


def sensor_capacity(layout: Layout) -> Floats:
    """(sensors,) vehicles an interval; infinite where it is not known."""
    sensors, capacity = layout.sensors, layout.network.capacity
    capacity = np.where(capacity > 0, capacity, np.inf) * layout.interval_minutes / 60
    counted, links = sensors.count_row >= 0, layout.streams.rows - len(sensors.turns)
    on_links = np.bincount(sensors.count_row[counted], capacity[counted], minlength=links)
    return np.r_[np.where(on_links > 0, on_links, np.inf), capacity[sensors.turns].min(axis=1)]
