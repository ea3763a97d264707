"""The whole record's mean counts and the totals, balanced under the prior. Any size of network."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....core.dar import arc_speeds
from ....core.types import Flags, Floats
from ..crossings import incidence
from ..detectors.levels import network_level
from ..record.sums import Record, pooled
from ..setup import Setup
from .balance import Balance
from .evidence import gap_variance
from .gains import Miscounts, miscounts
from .prior import Effects, starting_point
from .routes import (
    ROUTE_DEVIATIONS,
    RouteBalance,
    log_route_shares,
    route_effects,
    shares_given,
)
from .sources import PANEL_BIAS, Totals, smoothed_sample, totals_of

EXACT = 0.003  # relative error of counts that are taken at their word
UNUSED_LINK = 0.01  # of the busiest sensor's flow
CLOSED = 8.0  # taken off the log flows that use such a link


@dataclass(frozen=True)
class LongRun:
    """What the means alone say. Co-movement starts from here."""

    effects: Effects
    base: Floats  # (paths,) prior mean of the log flows, but for their level
    expected: dict[str, float]  # the effects' deviations before the counts
    deviations: dict[str, float]  # and after
    log_flows: Floats  # (paths,) log vehicles an interval
    draws: Floats  # (paths, draws) of their error
    miscounts: Miscounts
    unused: Flags  # (sensors,) always zero, and believed
    totals: Totals


def balance_record(record: Record, setup: Setup) -> LongRun:
    """Fit the long-run means, and find the sensors that no plausible flows explain."""
    layout, settings, survey = setup.layout, setup.settings, setup.plan.survey
    whole, pair = pooled(record.values()), layout.paths.pair
    base, expected = starting_point(layout, settings.prior_weight)
    further = {}
    if layout.sources.sample is not None:
        offset = base[layout.paths.pair_start[:-1]]
        rates, chance = smoothed_sample(layout, layout.sources.sample, offset, expected["pair"])
        base, expected, further = rates[pair], PANEL_BIAS, {"sample chance": chance[pair]}
    speeds = arc_speeds(layout.network, layout.sensors.speed_row, whole.mean_speeds)
    log_shares = log_route_shares(layout, speeds, settings, setup.choice)
    if doubtful_routes := shares_given(layout):
        further |= route_effects(layout, np.exp(log_shares))
        expected = {name: sd for name, sd in expected.items() if name != "detour"}
        expected |= ROUTE_DEVIATIONS
    effects, base = Effects(layout, further), base + log_shares

    profile, coverage = whole.mean_profile()
    counts, passes = whole_day_means(profile, survey.usual), incidence(layout.streams)
    used = np.flatnonzero((survey.usual > 0) & (passes.sum(axis=1) > 0))
    unused = (survey.usual == 0) & (layout.sensors.weights > 0) & (whole.dead > 0)
    if unused.any():
        # A sensor that has only ever read zero is right, if the others leave nothing for it.
        exact = Balance(base, effects, expected, passes[used], counts[used])
        implied = passes @ np.exp(exact.fit(np.full(len(used), EXACT**2)))
        unused &= implied < UNUSED_LINK * counts.max()
        base = base - CLOSED * (unused @ passes > 0)

    totals = totals_of(setup, whole.exposure.any(axis=0).mean())
    is_total = np.append(np.zeros(len(used)), np.ones(len(totals.counts)))
    rows = sparse.vstack([passes[used], totals.passes], "csr")
    observed = np.append(counts[used], totals.counts)
    problem = base, effects, expected, rows, observed, 2 * totals.bias * is_total
    balance = RouteBalance(layout, len(used), *problem) if doubtful_routes else Balance(*problem)
    known = gap_variance(coverage[used], whole.days) + (setup.plan.changes.largest[used] / 2) ** 2
    weights = np.append(layout.sensors.weights[used], np.full(len(totals.counts), np.inf))
    found = miscounts(
        balance, np.append(known, totals.error**2), weights, blame=settings.sensor_checks
    )
    error = np.where(found.faulty[len(used) :], np.sqrt(found.variance[len(used) :]), totals.error)
    return LongRun(
        effects=effects,
        base=base,
        expected=dict(expected),
        deviations=balance.deviations,
        log_flows=balance.log_flows,
        draws=balance.draws(found.variance, setup.draws),
        miscounts=found.spread(used, len(counts)),
        unused=unused,
        totals=totals._replace(error=error),
    )


def whole_day_means(profile: Floats, usual: Floats) -> Floats:
    """(sensors,) a sensor's unknown times of day are taken to follow the rest of the network."""
    level, known = network_level(profile, usual), ~np.isnan(profile)
    return (
        np.nansum(profile, axis=1)
        / np.maximum(known @ level, 1e-9)
        * level[known.any(axis=0)].mean()
    )
