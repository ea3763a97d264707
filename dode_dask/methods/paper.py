"""The method of Ma and Qian (2018), as published.

Each pattern of days has fixed route shares. Each day's trips are the non-negative least-squares
fit to its own counts that stochastic projected gradient descent reaches from zero.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from dask.delayed import Delayed

from ..core.choice import Choice, route_shares
from ..core.dar import arc_speeds, day_operator
from ..core.estimates import DayEstimate, Findings
from ..core.types import Day, DaySource, Floats, Layout, Operator
from ..runtime.tasks import shared, task
from ..settings import Settings
from ..solver import Problem, solve
from .interface import Arrays
from .patterns import Patterns

NEIGHBOUR_DAYS = 0  # a day's estimate depends on no other day's readings
KEPT_SHARE_BYTES = 32 << 20  # of the patterns' logit shares, which are otherwise worked out anew


def learn(
    layout: Layout,
    days: DaySource,
    patterns: Delayed,
    settings: Settings,
    *,
    choice: Choice | None = None,
    gpu: bool = False,
) -> Delayed:
    """What gives each pattern's route shares."""
    given = shared("layout", layout), shared("settings", settings), shared("choice", choice)
    return task("learn-route-shares", _model, patterns, *given)


def estimator(
    model: Arrays, layout: Layout, pattern_of: Mapping[dt.date, int], settings: Settings
) -> "DaySolver":
    """What estimates days under `model`."""
    return DaySolver(model, layout, pattern_of, settings)


def findings(model: Arrays, layout: Layout) -> Findings:
    """This method checks no sensor and has no measure of uncertainty."""
    sensors = len(layout.sensors.link_ids)
    return Findings(
        reason=[""] * sensors,
        weight=layout.sensors.weights,
        correction=np.ones(sensors),
        data_share=np.full(len(layout.paths.origin), np.nan),
        new_sensor_gain=np.full(len(layout.network.tail), np.nan),
        cautions=_unused(layout),
    )


def shares_at(
    speeds: Floats, layout: Layout, settings: Settings, choice: Choice | None = None
) -> Floats:
    """(paths, intervals) route shares at a pattern's mean `speeds` (speed rows, intervals)."""
    on_arcs = arc_speeds(layout.network, layout.sensors.speed_row, speeds)
    return route_shares(layout, on_arcs, settings, choice)


@dataclass(frozen=True, eq=False)
class DaySolver:
    """Solves each day on its own: no vehicle is carried over midnight."""

    model: Arrays
    layout: Layout
    pattern_of: Mapping[dt.date, int]
    settings: Settings
    _kept: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)  # by pattern

    def dar(self, days: DaySource, date: dt.date, *, gpu: bool = False) -> Operator:
        """The DAR of the sensors at the day's speeds."""
        return day_operator(self.layout, days.load(date).speeds, gpu=gpu)

    def solve(
        self, days: DaySource, dars: Mapping[dt.date, Operator], *, gpu: bool = False
    ) -> list[DayEstimate]:
        """Algorithm 1 for each day."""
        settings, pair = self.settings, self.layout.paths.pair
        shares = [self._shares(self.pattern_of[date]) for date in dars]
        solutions = solve(
            list(map(self._problem, map(days.load, dars), dars.values(), shares)),
            epochs=settings.epochs,
            batch_size=settings.batch_size,
            step=settings.step,
            gpu=gpu,
        )
        return [
            DayEstimate(
                found.flows,
                found.fitted,
                None,
                None,
                found.epochs,
                found.converged,
                path_trips=np.multiply(found.flows[pair], split, dtype=np.float32),
            )
            for found, split in zip(solutions, shares, strict=True)
        ]

    def _shares(self, pattern: int) -> Floats:
        if "shares" in self.model:
            return self.model["shares"][pattern]
        if (shares := self._kept.get(pattern)) is None:
            shares = shares_at(self.model["mean_speeds"][pattern], self.layout, self.settings)
            if (len(self._kept) + 1) * shares.nbytes <= KEPT_SHARE_BYTES:
                self._kept[pattern] = shares
        return shares

    def _problem(self, day: Day, dar: Operator, shares: Floats) -> Problem:
        entropy = [self.settings.seed, day.date.toordinal()]
        known = ~np.isnan(day.counts) & ~day.skipped
        return Problem(
            dar,
            target=day.counts,
            weights=known * self.layout.sensors.weights[:, None],
            # A pair's flow that reaches no path has no gradient, so it stays at zero.
            shares=shares * ~day.skipped,
            pair_start=self.layout.paths.pair_start,
            seed=int(np.random.SeedSequence(entropy).generate_state(1)[0]),
        )


def _model(patterns: Patterns, layout: Layout, settings: Settings, choice: Choice | None) -> Arrays:
    """The patterns' mean speeds, or with a `choice` model of the user's, its shares.

    Logit shares follow from the speeds in milliseconds, and on a large network are far bigger.
    """
    if choice is None:
        return {"mean_speeds": patterns.mean_speeds}
    shares = [shares_at(speeds, layout, settings, choice) for speeds in patterns.mean_speeds]
    return {"shares": np.stack(shares)}


def _unused(layout: Layout) -> tuple[str, ...]:
    """A caution that names what the study offers and this method has no place for."""
    sources = layout.sources
    offered = {
        "totals": sources.totals,
        "od_sample": sources.sample is not None,
        "the closures in events": sources.closures,
        "the seed matrix": layout.prior is not None or sources.prior_by_hour is not None,
        "the counts' vehicle_class (classes are added up)": layout.sensors.classes,
    }
    if not (names := [name for name, given in offered.items() if given]):
        return ()
    return (f"The paper's method does not use {', '.join(names)}. The learned method does.",)
