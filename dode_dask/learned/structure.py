"""From the record's sums to mean path flows for each kind of day, period of the day and year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.choice import Choice
from ..core.types import Floats, Layout
from ..settings import Settings
from .balance import Balance
from .crossings import incidence
from .effects import BETWEEN_PERIODS, BETWEEN_YEARS, Effects, starting_point
from .evidence import gap_variance, period_classes, travel
from .hierarchy import TimeClass, fit_classes
from .miscounts import Miscounts, miscounts
from .moments import Plan, Sums, by_kind, mean_profile, pooled
from .pairwise import refine
from .screening import network_level
from .windows import PERIODS

DENSE_PATHS = 1000  # up to here, path-by-path matrices are affordable
YEAR_ROUNDS = 2
PAIR_EFFECTS = ("round trip", "pair")


@dataclass(frozen=True)
class Structure:
    """The mean path flows, and what is known about them and about the sensors."""

    log_flows: Floats  # (kinds, periods, paths) log vehicles an interval
    drift: Floats  # (years, paths)
    doubt: sparse.csr_array  # (paths, values) Z of what is unknown about the log flows
    pair_prior: float  # variance of a pair's own effects, which only the prior would settle
    verdict: Miscounts  # for all sensors


def learn_structure(
    sums: dict[tuple[int, int], Sums],
    plan: Plan,
    layout: Layout,
    effects: Effects,
    settings: Settings,
    choice: Choice | None,
) -> Structure:
    """Balance the long-run means, find miscounting sensors, and let co-movement do the rest."""
    whole = pooled(list(sums.values()))
    kinds = by_kind(sums)
    base, deviations = starting_point(layout, settings.prior_weight)
    times = [travel(part, layout, settings, choice) for part in kinds]
    # One route choice for all periods: its changes are better learned than taken from the logit.
    base = base + np.mean([part.log_shares for part in times], axis=(0, 1))

    profile, coverage = mean_profile(whole)
    counts = _whole_day_means(profile, plan.survey.usual)
    passes = incidence(layout.streams)
    used = np.flatnonzero((plan.survey.usual > 0) & (counts > 0) & (passes.sum(axis=1) > 0))
    balance = Balance(base, effects, deviations, passes[used], counts[used])
    verdict = miscounts(
        balance,
        gap_variance(coverage[used], whole["days"]),
        layout.sensors.weights[used],
        blame=settings.sensor_checks,
    ).spread(used, len(counts))

    classes = [
        time_class
        for part, part_times in zip(kinds, times, strict=True)
        for time_class in period_classes(part, layout, part_times, plan, verdict.ordinary)
    ]
    dense, log_flows = effects.paths <= DENSE_PATHS, balance.log_flows
    if not dense:
        gain = np.exp(verdict.log_gain)
        log_flows = refine(balance, verdict.variance[used], gain, whole, times[0], layout)
    for time_class in classes:
        time_class.start(base, log_flows, effects, BETWEEN_PERIODS, verdict.log_gain)
    doubt, found = balance.design, balance.deviations
    if dense:
        posterior = fit_classes(
            classes,
            effects,
            deviations,
            BETWEEN_PERIODS,
            verdict,
            blame=settings.sensor_checks,
            start=found,
        )
        found, verdict = posterior.shared, posterior.verdict
        # Traffic is not quite the model: real errors are larger, and shrink more slowly.
        widening = 2 + np.sqrt(whole["days"]) / 3
        values, vectors = np.linalg.eigh(posterior.covariance)
        doubt = sparse.csr_array(vectors * np.sqrt(widening * np.maximum(values, 0)))

    drift = np.zeros((len(plan.years), effects.paths))
    for year in range(len(drift)) if len(drift) > 1 else ():
        ours = []
        for kind in (kind for part_year, kind in sums if part_year == year):
            periods = period_classes(sums[year, kind], layout, times[kind], plan, verdict.ordinary)
            for period, time_class in enumerate(periods):
                time_class.continue_from(classes[kind * PERIODS + period])
            ours += periods
        drift[year] = _drift(ours, effects, verdict)
    return Structure(
        log_flows=np.reshape([c.log_flows for c in classes], (len(kinds), PERIODS, -1)),
        drift=drift,
        doubt=doubt,
        pair_prior=sum(found.get(name, 0) ** 2 for name in PAIR_EFFECTS),
        verdict=verdict,
    )


def _whole_day_means(profile: Floats, usual: Floats) -> Floats:
    """(sensors,) a sensor's unknown times of day are taken to follow the rest of the network."""
    level = network_level(profile, usual)
    return np.nansum(profile, axis=1) / np.maximum(~np.isnan(profile) @ level, 1e-9) * level.mean()


def _drift(classes: Sequence[TimeClass], effects: Effects, verdict: Miscounts) -> Floats:
    """(paths,) how the log flows of one year's classes differ from those of the whole record."""
    before = np.exp([time_class.base for time_class in classes]).sum(axis=0)
    if effects.paths <= DENSE_PATHS:
        fit_classes(
            classes, effects, BETWEEN_YEARS, BETWEEN_YEARS, verdict, blame=False, rounds=YEAR_ROUNDS
        )
    else:
        for time_class in classes:
            time_class.start(
                time_class.base, time_class.base, effects, BETWEEN_YEARS, verdict.log_gain
            )
    return np.log(np.exp([time_class.log_flows for time_class in classes]).sum(axis=0) / before)
