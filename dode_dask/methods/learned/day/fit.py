"""Each day: the typical day, rescaled to the day's counts, and then fitted by the SPGD kernel.

A day is solved with a margin of the days before and after it. Vehicles on the road at midnight are
thereby explained by, and belong to, the day on which they left. Hours that nobody counts are solved
too, for the vehicles that reach a counted hour from them, and are then left without trips.

Arrays over paths and intervals lie where the DAR does, which may be the device.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....core.arrays import beside, namespace, namespace_of, to_host
from ....core.dar import arc_speeds, build_operator
from ....core.estimates import DayEstimate
from ....core.streams import seen_pairs
from ....core.types import DaySource, Flags, Floats, Layout, Operator
from ....settings import Settings
from ....solver import Problem, Solution, adjoint, forward, solve
from ..crossings import pair_totals
from ..detectors.screening import Screen
from ..detectors.spans import span_lengths
from ..model import Model, with_chance
from ..record.survey import day_shape, kind_of
from ..uncertainty.daily import DailyModel, interval, most_trips
from .capacity import SLACK, limits_of, trim
from .detours import declared_blocking, reroute
from .readings import Reading, Readings, span_counts, summed_over_spans, wrapped
from .rescale import Rescaler

FLOW_SPREAD = 0.1  # of a path's flow in an interval, beyond chance
DETOUR_SPREAD = 0.5  # the same while a link is closed
UNWATCHED_SPREAD = 0.3  # of the trips at times when no sensor reports
UNDECIDED_SPREAD = 0.25  # of a pair's log trips, beyond which the counts have not decided it
REROUTING_ROUNDS = 12  # at most, with capacity limits
TOLERANCE = 0.05  # a tighter one changes the OD error by under 0.001


def working_sensors(model: Model) -> Flags:
    """(sensors,) those that have ever given a reading that is used."""
    return (model.trust > 0) & (model.usual > 0)


def count_variance(counts: Floats, noise: Floats | float) -> Floats:
    """Of a count about its model: rounding, vehicles near an interval's edge, `noise`, and 2%."""
    return 0.3 + (0.1 + noise + 0.02**2 * counts) * counts


def anchored(
    operator: Operator,
    start: Floats,
    counts: Floats,
    trust: Floats,
    noise: Floats | float = 0.0,
    spread: Floats | float = FLOW_SPREAD,
) -> Problem:
    """Fit `counts` (rows, intervals; NaN if unknown) while staying near `start`.

    `noise` is a count's own variance over its mean, and `spread` that of the flows beyond chance.
    """
    known = ~namespace_of(counts).isnan(counts)
    # Weights from the counts themselves would favour the low ones.
    weights = trust[:, None] / count_variance(forward(operator, start), noise) * known
    return Problem(operator, counts, weights, start=start, variance=start * (1 + spread**2 * start))


def _usual_span(reading: Reading) -> float:
    """The median length of the day's readings, in intervals.

    The fit takes a flow's cells as independent, but within one reading they err together. Over n
    cells a spread of s * sqrt(n) averages to s.
    """
    if (continues := reading.screened.continues) is None:
        return 1.0
    lengths = span_lengths(continues)[~continues & ~np.isnan(reading.counts)]
    return float(np.median(lengths)) if lengths.size else 1.0


@dataclass(frozen=True)
class Draft:
    """A day that lacks only the solver's fit. Its intervals include the margins."""

    reading: Reading
    dar: Operator
    measured: Operator  # gives `counts`: the DAR, summed over the spans of long readings
    continues: Flags | None  # (rows, intervals) those spans
    counts: Floats  # (rows, intervals) NaN where unknown
    start: Floats  # (paths, intervals)
    noise: Floats  # (rows, 1 or intervals) and the next: as `anchored` takes them
    spread: Floats | float
    log_variance: Floats  # (pairs,) of the day's trips


class DayFitter:
    """Estimates days under one model."""

    def __init__(self, model: Model, layout: Layout, settings: Settings) -> None:
        self.model, self.layout, self.settings = model, layout, settings
        self.limits = limits_of(layout) if settings.capacity_limits else None
        self.streams = self.limits.streams if self.limits else layout.streams
        self.screen = Screen(layout, model.usual, model.baseline, checks=settings.sensor_checks)
        self.daily = [
            DailyModel(layout, flows, with_chance(model.design, flows))
            for flows in (model.typical @ model.counted.astype(np.float32)).astype(float)
        ]
        further = (0, self.streams.rows - len(model.trust))
        self._trust = np.pad(model.trust, further, constant_values=1).astype(np.float32)
        self._noise = np.pad(model.noise, further).astype(np.float32)[:, None]
        self._pairs = pair_totals(layout).astype(np.float32)
        # Pairs that may have no trips at all, unless the counts say otherwise.
        seed = np.full(self._pairs.shape[0], np.nan) if layout.prior is None else layout.prior
        self._unfounded = (seed == 0) | (
            np.isnan(seed) & ~seen_pairs(layout, working_sensors(model))
        )
        # The tolerance is a share of all flows, and those of uncounted hours never want to move.
        self._tolerance = TOLERANCE * float(model.counted.mean()) ** 1.5
        self._readings: Readings | None = None

    def dar(self, days: DaySource, date: dt.date, *, gpu: bool = False) -> Operator:
        """The DAR of the day and its margins."""
        layout = self.layout
        speeds = self.readings(days).speeds(date)
        speeds = arc_speeds(layout.network, layout.sensors.speed_row, speeds)
        return build_operator(
            self.streams, layout.network.length, speeds, layout.interval_minutes, gpu=gpu
        )

    def solve(
        self, days: DaySource, dars: Mapping[dt.date, Operator], *, gpu: bool = False
    ) -> list[DayEstimate]:
        """On a GPU, the days share the solver's launches."""
        return self.fit([self.draft(days, date, dar) for date, dar in dars.items()], gpu=gpu)

    def fit(self, drafts: Sequence[Draft], *, gpu: bool = False) -> list[DayEstimate]:
        """The solver's part."""
        problems = [self._problem(draft) for draft in drafts]
        solutions = solve(problems, epochs=self.settings.epochs, tolerance=self._tolerance, gpu=gpu)
        return list(map(self._finish, drafts, solutions))

    def readings(self, days: DaySource) -> Readings:
        """`days` as evidence."""
        if self._readings is None or self._readings.days is not days:
            self._readings = Readings(days, self.model, self.screen)
        return self._readings

    def draft(self, days: DaySource, date: dt.date, dar: Operator) -> Draft:
        """The typical day, at the level, the sensor totals and the slow swings of this one."""
        model, readings, rows = self.model, self.readings(days), self.streams.rows
        reading, xp = readings.of(date), namespace(dar.on_device)
        counts, measured, continues = readings.counts(date, rows), dar, None
        if reading.screened.continues is not None:
            continues = readings.padded(reading.screened.continues, rows)
            counts, measured = span_counts(counts, continues), summed_over_spans(dar, continues)
        counts = xp.asarray(counts)

        kind = kind_of(day_shape(reading.screened.counts), model.kinds)
        start = wrapped(xp.asarray(model.typical[kind]), model.margin)
        start *= xp.asarray(model.drift_on(date)[:, None])
        spread = self._close_links(start, readings, date, dar) * _usual_span(reading) ** 0.5
        rescaler = Rescaler(measured, counts, xp.asarray(self._trust))
        rescaler.to_level(start)
        observed, fitted = (to_host(part)[: len(model.trust)] for part in rescaler.totals(start))
        shift, unknown = self.daily[kind].given(
            np.log((observed + 1) / (fitted + 1)), model.total_variance(reading.counts, fitted), xp
        )
        start *= xp.asarray(np.exp(np.clip(shift, -2, 2), dtype=np.float32)[:, None])
        rescaler.to_swings(start, self.layout.interval_minutes)
        if self.limits:
            self._keep_capacities(start, dar, rescaler, self.limits.capacity)
        rescaler.to_zeros(start)

        departures = to_host(start.sum(axis=0))[model.margin : -model.margin] * model.counted
        unwatched = departures @ np.isnan(reading.counts).all(axis=0) / (departures.sum() + 1e-9)
        log_variance = unknown + model.lasting_variance[kind] + (UNWATCHED_SPREAD * unwatched) ** 2
        noise = xp.asarray(self._noise)
        return Draft(reading, dar, measured, continues, counts, start, noise, spread, log_variance)

    def _keep_capacities(
        self, start: Floats, dar: Operator, rescaler: Rescaler, capacity: Floats
    ) -> None:
        """Move what the capacities cut off to the other paths; the typical day knows of none.

        This goes by factors, since the solver moves a small flow by little.
        """
        for _ in range(REROUTING_ROUNDS):
            before = start.sum()
            trim(dar, start, capacity)
            if start.sum() > (1 - SLACK) * before:
                return
            rescaler.to_swings(start, self.layout.interval_minutes)

    def _close_links(
        self, start: Floats, readings: Readings, date: dt.date, dar: Operator
    ) -> Floats | float:
        """Reroute `start` round the day's closures. Returns the flows' spread in each interval."""
        layout, closed, blocked = self.layout, readings.of(date).screened.closed, None
        if layout.sources.closures:
            blocked = declared_blocking(layout, date, readings.speeds(date), self.model.margin)
        if closed.any():
            found = adjoint(dar, readings.padded(closed, self.streams.rows).astype(np.float32))
            blocked = found if blocked is None else np.maximum(blocked, found)
        if blocked is None:
            return FLOW_SPREAD
        reroute(start, beside(blocked, start), layout)
        return beside(np.where(blocked.any(axis=0), DETOUR_SPREAD, FLOW_SPREAD).astype("f4"), start)

    def _problem(self, draft: Draft) -> Problem:
        counts, xp = draft.counts, namespace_of(draft.counts)
        if self.limits:
            cells = 1 if draft.continues is None else span_lengths(draft.continues)
            capacity = self.limits.capacity[:, None] * cells
            counts = xp.fmin(
                counts, xp.asarray(np.where(np.isinf(capacity), np.nan, capacity), "f4")
            )
        trust = xp.asarray(self._trust)
        problem = anchored(draft.measured, draft.start, counts, trust, draft.noise, draft.spread)
        return replace(problem, upper_only=xp.isnan(draft.counts)) if self.limits else problem

    def _finish(self, draft: Draft, solution: Solution) -> DayEstimate:
        model, reading, flows, fitted = self.model, draft.reading, solution.flows, solution.fitted
        if self.limits:
            fitted = trim(draft.dar, flows, self.limits.capacity)
        elif draft.continues is not None:
            fitted = forward(draft.dar, flows)
        own = slice(model.margin, -model.margin)
        covered = (model.counted | ~np.isnan(reading.counts).all(axis=0)) & ~reading.day.skipped
        path_trips = to_host(flows)[:, own] * covered
        trips = self._pairs @ path_trips
        most = most_trips(self.layout, reading.counts.compress(covered, axis=1))
        low, high = interval(trips.sum(axis=1, dtype=np.float64), draft.log_variance, most)
        low[self._unfounded & (draft.log_variance > UNDECIDED_SPREAD**2)] = 0
        return DayEstimate(
            trips=trips,
            fitted=to_host(fitted)[: len(model.trust), own] * covered,
            low=low,
            high=high,
            epochs=solution.epochs,
            converged=solution.converged,
            path_trips=path_trips,
            incidents=reading.incidents,
        )
