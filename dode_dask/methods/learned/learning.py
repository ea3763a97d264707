"""The graph of Dask tasks that turns a record of days into a model."""

import datetime as dt
from collections.abc import Callable, Sequence

import numpy as np
from dask.delayed import Delayed

from ...core.choice import Choice
from ...core.types import DaySource, Flags, Floats, Ints, Layout
from ...runtime.errors import InputError
from ...runtime.tasks import shared, task
from ...settings import Settings
from .assemble import assemble_model, calibrate, drift_of, typical_day
from .crossings import incidence, shares_of
from .demand.balance import Balance
from .demand.long_run import balance_record
from .demand.prior import BETWEEN_DAYS, Effects, starting_point
from .demand.refinement import kind_flows, year_drift
from .demand.structure import learn_structure
from .detectors.gain_changes import FEWEST_SIDE_DAYS, GainChanges, find_gain_changes
from .detectors.screening import Screen
from .record.moments import Plan, moments_of, year_middles
from .record.queues import roads_of
from .record.storage import storage_response
from .record.sums import with_spectra_of
from .record.survey import Survey, survey_days
from .record.windows import windows_of
from .setup import Setup
from .stretches import independent_parts, stretches_of
from .uncertainty.daily import chance_covariance

ROUGH_ERROR = 0.1  # of the usual counts, for flows that only say which sensors share traffic


def learn_model(
    layout: Layout,
    days: DaySource,
    settings: Settings,
    *,
    choice: Choice | None = None,
    gpu: bool = False,
) -> Delayed:
    """The `Model` of all of `days`, yet to be computed. The survey is computed at once."""
    survey = survey_days(layout, days, checks=settings.sensor_checks)
    setup = lay_out(layout, days.dates, survey, settings, choice, gpu)
    whole, given = moments_of(days, setup.plan), shared("setup", setup)
    record, *own_records = (
        task("learn-spectra", with_spectra_of, whole, tuple(groups))
        for groups in [[], *setup.stretch_groups]
    )
    long_run = task("learn-long-run", balance_record, record, given)
    known = record, given, long_run
    on_gpu = [setup.on_gpu(stretch.members.shape[0]) for stretch in setup.stretches]
    structures = [
        task("learn-structure", learn_structure, own, given, long_run, number, gpu=on_gpu[number])
        for number, own in enumerate(own_records)
    ]

    def refined(name: str, function: Callable[..., Floats], which: int) -> list[Delayed]:
        return [
            task(name, function, own, given, long_run, structure, which, gpu=device)
            for own, structure, device in zip(own_records, structures, on_gpu, strict=True)
        ]

    sensors = task("learn-sensors", calibrate, *known, structures)
    typical, drift, years = [], [], len(setup.plan.years)
    for kind in range(len(survey.kinds)):
        flows = refined("learn-times-of-day", kind_flows, kind)
        typical.append(
            task("learn-typical-day", typical_day, *known, structures, sensors, flows, kind)
        )
    for year in range(years if years > 1 else 0):
        parts = refined("learn-year", year_drift, year)
        drift.append(task("learn-year", drift_of, *known, structures, parts, year))
    return task("learn-uncertainty", assemble_model, *known, structures, sensors, typical, drift)


def lay_out(
    layout: Layout,
    dates: Sequence[dt.date],
    survey: Survey,
    settings: Settings,
    choice: Choice | None = None,
    gpu: bool = False,
) -> Setup:
    """Date the changes of gain, and choose the stretches and the spectra to take."""
    passes = incidence(layout.streams)
    usable = (survey.usual > 0) & (passes.sum(axis=1) > 0)
    if not usable.any():
        raise InputError(
            "no sensor that a path crosses has a reading and a weight above 0: `dode check` lists "
            "what was read, and the weights are in sensors.csv"
        )
    fluctuate = len(windows_of(1440 // layout.interval_minutes).frequencies) > 0
    stretches = stretches_of(layout, usable, co_movement=fluctuate)
    groups: list[Ints] = []
    places = []
    for stretch in stretches:
        parts = independent_parts(passes, stretch.sensors) if fluctuate else []
        places.append(list(range(len(groups), len(groups) + len(parts))))
        groups += parts
    changes, flows = GainChanges.none(len(usable)), np.ones(passes.shape[1])
    dating = settings.sensor_checks and len(dates) >= 2 * FEWEST_SIDE_DAYS
    if groups or dating or layout.prior is None:
        effects, (base, expected) = Effects(layout), starting_point(layout, settings.prior_weight)
        rough = Balance(
            base, effects, expected, passes[np.flatnonzero(usable)], survey.usual[usable]
        )
        flows = np.exp(rough.fit(np.full(usable.sum(), ROUGH_ERROR**2), rounds=5))
        if dating:
            changes = _gain_changes(layout, dates, survey, usable, effects, flows)
    roads, storage = roads_of(layout, groups), storage_response(layout, flows, groups)
    screen = Screen(layout, survey.usual, survey.baseline, checks=settings.sensor_checks)
    plan = Plan(survey, screen, changes, year_middles(dates), groups, roads, storage)
    return Setup(layout, tuple(dates), settings, choice, plan, stretches, places, flows, gpu)


def _gain_changes(
    layout: Layout,
    dates: Sequence[dt.date],
    survey: Survey,
    usable: Flags,
    effects: Effects,
    flows: Floats,
) -> GainChanges:
    slopes = shares_of(incidence(layout.streams), flows)
    kernels = effects.seen_through(slopes, BETWEEN_DAYS.keys() - {"level"})
    demand = np.sum([kernels[name] * BETWEEN_DAYS[name] ** 2 for name in sorted(kernels)], axis=0)
    totals = np.log(np.where(usable, survey.totals, np.nan))
    totals = np.ma.masked_invalid(totals - np.log(survey.levels + 1e-9)[:, None])
    for kind in range(len(survey.kinds)):
        totals[survey.kind == kind] -= totals[survey.kind == kind].mean(axis=0)
    chance = chance_covariance(slopes, flows * 1440 / layout.interval_minutes)
    return find_gain_changes(dates, totals.filled(np.nan), demand, chance)
