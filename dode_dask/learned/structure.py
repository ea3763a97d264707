"""From the record's sums to mean path flows for each kind of day, period of the day and year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.choice import Choice
from ..core.types import Floats, Layout
from ..settings import Settings
from .balance import Balance, Miscounts, miscounts
from .crossings import incidence
from .effects import BETWEEN_PERIODS, BETWEEN_YEARS, Effects, starting_point
from .evidence import Travel, gap_variance, period_classes, travel
from .hierarchy import TimeClass, fit_classes
from .moments import Plan, Sums, by_kind, pooled
from .pairwise import refine
from .windows import PERIODS

DENSE_PATHS = 1000  # up to here, path-by-path matrices are affordable
MODEL_ERROR = 2.0  # real traffic is not quite the model: its errors are about twice the model's
YEAR_ROUNDS = 3
PAIR_EFFECTS = ("round trip", "pair")


@dataclass(frozen=True)
class Structure:
    """The mean path flows, and what is known about them and about the sensors."""

    log_flows: Floats  # (kinds, periods, paths) log vehicles an interval
    drift: Floats  # (years, paths)
    doubt: sparse.csr_array  # (paths, values) Z of what is unknown about the log flows
    pair_prior: float  # variance of a pair's own effects, which only the prior would settle
    verdict: Miscounts  # for all sensors
    gain: Floats  # (sensors,) long-run observed over modelled counts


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

    counts = whole["profile"].sum(axis=1) / np.maximum(whole["profile exposure"].sum(axis=1), 1e-9)
    counts = counts * whole["day level"] / whole["days"]
    coverage = whole["profile exposure"].mean(axis=1) / max(whole["day level"], 1e-9)
    passes = incidence(layout.streams)
    used = np.flatnonzero((plan.survey.usual > 0) & (counts > 0) & (passes.sum(axis=1) > 0))
    balance = Balance(base, effects.design(deviations), passes[used], counts[used])
    verdict = miscounts(
        balance,
        gap_variance(coverage[used], whole["days"]),
        layout.sensors.weights[used],
        blame=settings.sensor_checks,
    ).spread(used, len(counts))

    classes = [
        time_class
        for part, part_times in zip(kinds, times, strict=True)
        for time_class in period_classes(part, layout, part_times, plan, verdict)
    ]
    log_flows = balance.log_flows
    if effects.paths > DENSE_PATHS:
        log_flows = refine(balance, verdict.variance[used], verdict.gain, whole, times[0], layout)
    design = effects.design(BETWEEN_PERIODS)
    for time_class in classes:
        time_class.start(base, log_flows, design)
    if effects.paths > DENSE_PATHS:
        doubt = balance.design
    else:
        posterior = fit_classes(classes, effects, deviations, BETWEEN_PERIODS)
        deviations = posterior.shared
        values, vectors = np.linalg.eigh(posterior.covariance)
        doubt = sparse.csr_array(MODEL_ERROR * vectors * np.sqrt(np.maximum(values, 0)))
    drift = [
        _drift(sums, year, classes, times, plan, layout, effects, verdict)
        for year in range(len(plan.years))
    ]
    return Structure(
        log_flows=np.reshape([c.log_flows for c in classes], (len(kinds), PERIODS, -1)),
        drift=np.array(drift),
        doubt=doubt,
        pair_prior=sum(deviations.get(name, 0) ** 2 for name in PAIR_EFFECTS),
        verdict=verdict,
        gain=verdict.gain * _remaining_gain(classes),
    )


def _remaining_gain(classes: Sequence[TimeClass]) -> Floats:
    observed = np.sum([c.counts for c in classes], axis=0)
    fitted = np.sum([(c.precision > 0) * (c.passes @ np.exp(c.log_flows)) for c in classes], axis=0)
    return (observed + 1e-3) / (fitted + 1e-3)


def _drift(
    sums: dict[tuple[int, int], Sums],
    year: int,
    classes: Sequence[TimeClass],
    times: Sequence[Travel],
    plan: Plan,
    layout: Layout,
    effects: Effects,
    verdict: Miscounts,
) -> Floats:
    """(paths,) how one year's log flows differ from those of the whole record."""
    if len(plan.years) == 1:
        return np.zeros(effects.paths)
    ours = []
    for kind in (kind for part_year, kind in sums if part_year == year):
        found = period_classes(sums[year, kind], layout, times[kind], plan, verdict)
        for time_class, overall in zip(found, classes[kind * PERIODS :], strict=False):
            time_class.continue_from(overall)
        ours += found
    before = np.exp([time_class.base for time_class in ours]).sum(axis=0)
    if effects.paths > DENSE_PATHS:
        for time_class in ours:
            time_class.start(time_class.base, time_class.base, effects.design(BETWEEN_YEARS))
    else:
        fit_classes(ours, effects, BETWEEN_YEARS, BETWEEN_YEARS, rounds=YEAR_ROUNDS)
    return np.log(np.exp([time_class.log_flows for time_class in ours]).sum(axis=0) / before)
