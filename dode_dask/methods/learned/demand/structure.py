"""One stretch's route flows by kind of day and period, from means and co-movement."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....core.arrays import namespace, to_host
from ....core.types import Flags, Floats
from ..crossings import shares_of
from ..record.sums import Record, Sums, of_kind, pooled
from ..record.windows import ALL_DAY, EVERY_WINDOW, FOUR_PERIODS, windows_of
from ..setup import Setup
from .components import Components
from .evidence import Spectra, time_classes
from .hierarchy import Hierarchy
from .long_run import LongRun
from .sources import period_offsets
from .stretch_prior import UNTESTED, own_prior, shared_prior, testable_sensors, totals_within
from .time_class import TimeClass

POOLED_ROUNDS, CLASS_ROUNDS = 4, 12  # at most; a road with uncounted ramps needs 6 to 10
POOLED_WINDOWS = 50  # pooling mixes unlike lags and flows, so it is only trusted as a start
CLOCK_ROUNDS = 4  # steps in the lags and clocks alone, before wrong ones can mislead the flows
DETAIL_DAYS = 30  # a kind of day with this many days gets flows for every window


@dataclass(frozen=True)
class Structure:
    """What is found in one stretch. Arrays of sensors are over the stretch's."""

    shares: sparse.csr_array  # (routes, paths) each path's share of its route
    spectra: Spectra
    classes: list[list[TimeClass]]  # by kind of day, and by the four periods
    draws: Floats  # (kinds, routes, draws) errors of the log flows of each kind's whole day
    period_draws: Floats  # (routes, draws) further errors of one period
    deviations: dict[str, float]
    faulty: Flags
    log_gain: Floats
    gain_variance: Floats  # posterior
    queue_gain: Floats  # log
    own_deviations: dict[str, float]
    noise: Floats  # variance over mean; NaN without spectra
    delay: Floats  # intervals
    moved: float  # share of the flow that the fit's last round still moved


def learn_structure(record: Record, setup: Setup, long_run: LongRun, number: int) -> Structure:
    """Fit the whole record as one class, and from there each kind of day's four periods."""
    layout, plan, stretch = setup.layout, setup.plan, setup.stretches[number]
    rows, flows, found = stretch.sensors, np.exp(long_run.log_flows), long_run.miscounts
    shares, near = shares_of(stretch.members, flows), np.log(stretch.members @ flows)
    base = near - shares @ (long_run.log_flows - long_run.base)
    groups = {place: plan.groups[place] for place in setup.stretch_groups[number]}
    spectra = Spectra(layout, rows, shares, groups)
    xp = namespace(setup.on_gpu(len(near)))

    totals = totals_within(long_run.totals, shares, stretch.members @ flows)
    [overall] = time_classes(pooled(record.values()), ALL_DAY, setup, spectra)
    testable = testable_sensors(overall) * 1.0
    shared = shared_prior(long_run, shares, testable / layout.sensors.weights[rows], totals, xp)
    leeway = np.maximum(testable, UNTESTED)
    own = own_prior(long_run, shares, leeway, xp)
    routes, gains = own.blocks
    between_periods = own.covariance()[routes.cells]

    overall.start(base, near, np.tile(found.log_gain[rows] * testable, (2, 1)), between_periods)
    blame = (testable > 0) & setup.settings.sensor_checks
    retuned = (plan.changes.largest[rows] / 2) ** 2 + found.stray[rows]
    faulty = found.faulty[rows] & blame
    first = Hierarchy([overall], shared, Components([gains], own.expected), faulty, retuned, totals)
    if overall.spectra:
        _fit_pooled(first, blame, clocks=setup.settings.sensor_checks)

    kinds = []
    offsets = period_offsets(layout, windows_of(24).blend(FOUR_PERIODS))[:, layout.paths.pair]
    offsets = (shares @ offsets.T).T
    for kind in range(len(plan.survey.kinds)):
        kinds.append(time_classes(of_kind(record, kind), FOUR_PERIODS, setup, spectra))
        for time_class, offset in zip(kinds[-1], offsets, strict=True):
            near = overall.log_flows + offset
            time_class.start(base + offset, near, overall.log_gains, between_periods)
            time_class.continue_from(overall, information=False)
    classes = [time_class for kind in kinds for time_class in kind]
    fitted = Hierarchy(classes, shared, own, first.faulty, retuned, totals, leeway)
    fitted.fit(CLASS_ROUNDS, blame=blame)
    fitted.allow_for_faults()
    if len(plan.years) == 1:  # only the fits of single years need them, and they are large
        for time_class in classes:
            time_class.spectra = {}
    return _findings(fitted, overall, kinds, spectra, setup.draws)


def _fit_pooled(hierarchy: Hierarchy, blame: Flags, *, clocks: bool) -> None:
    """Fit the one class of the whole record: first its lags and clocks, and then all."""
    [overall] = hierarchy.classes
    for fit in overall.spectra.values():
        fit.most_windows = POOLED_WINDOWS
    for _ in range(CLOCK_ROUNDS):
        overall.settle(hierarchy.own.xp, clocks=clocks)
    hierarchy.fit(POOLED_ROUNDS, blame=blame)
    for fit in overall.spectra.values():
        fit.doubt_lags()


def _findings(
    fitted: Hierarchy,
    overall: TimeClass,
    kinds: list[list[TimeClass]],
    spectra: Spectra,
    count: int,
) -> Structure:
    """What the later steps need of the fits, on the host, with `count` draws."""
    routes, sensors = len(overall.log_flows), len(spectra.rows)
    gains = slice(routes, routes + sensors)
    queued = np.array([c.means.queued for c in fitted.classes])
    excess = np.array([c.log_gains[0] for c in fitted.classes]) - fitted.effect[gains]
    noise, delay = np.full(sensors, np.nan), np.zeros(sensors)
    for fit in overall.spectra.values():
        noise[fit.model.ties.sensors], delay[fit.model.ties.sensors] = fit.noise, fit.delay
    draws = np.array(fitted.draws(count)).reshape(len(kinds), len(FOUR_PERIODS), routes, -1)
    weights = np.array([[c.weight * np.exp(c.log_flows) for c in kind] for kind in kinds])
    by_kind = np.einsum("kpr,kprd->krd", weights / weights.sum(axis=1, keepdims=True), draws)
    busiest = np.unravel_index(weights.sum(axis=2).argmax(), weights.shape[:2])
    assert fitted.faulty is not None  # the gains were among the unknowns
    return Structure(
        shares=spectra.shares,
        spectra=spectra,
        classes=kinds,
        draws=by_kind.astype(np.float32),
        period_draws=(draws[busiest] - by_kind[busiest[0]]).astype(np.float32),
        deviations=fitted.shared.deviations,
        faulty=fitted.faulty,
        log_gain=fitted.effect[gains],
        gain_variance=to_host(fitted.uncertainty.diagonal())[gains].copy(),
        queue_gain=(queued * excess).sum(axis=0) / ((queued**2).sum(axis=0) + 0.01),
        own_deviations=fitted.own.deviations,
        noise=noise,
        delay=delay,
        moved=fitted.moved,
    )


def periods_of(sums: Sums, setup: Setup) -> Floats:
    """The times of day that get flows of their own, for the `sums` of one kind of day."""
    return EVERY_WINDOW if setup.stretches and sums.days >= DETAIL_DAYS else FOUR_PERIODS
