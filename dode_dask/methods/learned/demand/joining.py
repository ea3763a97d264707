"""The stretches' findings about their routes and sensors, joined over the whole network."""

from collections.abc import Sequence

import numpy as np

from ....core.types import Floats
from ..crossings import shares_of
from ..record.sums import Sums
from ..record.windows import windows_of
from ..setup import Setup
from .balance import Balance, levelled
from .evidence import period_counts
from .long_run import LongRun
from .prior import BETWEEN_PERIODS
from .sources import period_offsets
from .stretch_prior import PERIOD_GAIN
from .structure import Structure

SCALING_ROUNDS = 25
BALANCE_ROUNDS = 4
LEAST_VARIANCE = 0.02**2  # of a route's log flow, so that no stretch overrules the others outright


def joined_flows(
    start: Floats, setup: Setup, structures: Sequence[Structure], targets: Sequence[Floats]
) -> Floats:
    """(paths,) log flows near `start` that give each stretch's routes their log `targets`.

    This is proportional fitting. Where stretches overlap and differ, a path follows each by its
    share of that route, over the route's variance.
    """
    log_flows, lumped = start, any(stretch.lumped for stretch in setup.stretches)
    precisions = [1 / (each.draws[0].var(axis=1) + LEAST_VARIANCE) for each in structures]
    for _ in range(SCALING_ROUNDS if lumped else 1):
        flows, change, weight = np.exp(log_flows), np.zeros(len(start)), np.full(len(start), 1e-30)
        for stretch, target, precision in zip(setup.stretches, targets, precisions, strict=True):
            shares = shares_of(stretch.members, flows)
            change += (precision * (target - np.log(stretch.members @ flows))) @ shares
            weight += precision @ shares
        log_flows = log_flows + change / weight
    return log_flows


def period_flows(
    sums: Sums,
    periods: Floats,
    setup: Setup,
    long_run: LongRun,
    log_gain: Floats,
    structures: Sequence[Structure],
    targets: Sequence[Floats],
) -> Floats:
    """(periods, paths) log flows, from each stretch's `targets` (periods, routes).

    A network without stretches is fitted to the periods' mean counts alone.
    """
    layout, variance = setup.layout, long_run.miscounts.ordinary
    variance = variance + long_run.miscounts.stray / 4  # routes also change through the day
    rows = np.flatnonzero(np.isfinite(variance))
    offsets = period_offsets(layout, windows_of(24).blend(periods))[:, layout.paths.pair]
    found = []
    for period, means in enumerate(period_counts(sums, periods, layout, rows)):
        known, log_flows = np.flatnonzero(means.precision), long_run.log_flows + offsets[period]
        passes, counts = means.passes[known], (means.counts / np.exp(log_gain[rows]))[known]
        if structures:
            log_flows = levelled(log_flows, passes, counts) if len(known) else log_flows
            log_flows = joined_flows(log_flows, setup, structures, [t[period] for t in targets])
        elif len(known):
            balance = Balance(log_flows, long_run.effects, BETWEEN_PERIODS, passes, counts)
            error = 1 / means.precision[known] + variance[rows][known] + PERIOD_GAIN**2
            log_flows = balance.fit(error, rounds=BALANCE_ROUNDS)
        found.append(log_flows)
    return np.array(found)


def joined_draws(
    long_run: Floats, structures: Sequence[Structure], draws: Sequence[Floats]
) -> Floats:
    """(paths, draws) each path's errors, from the stretch in which it is most of its route.

    How the route divides among its paths stays as uncertain as in the `long_run` draws.
    """
    joined, best = long_run.copy(), np.zeros(len(long_run))
    for structure, own in zip(structures, draws, strict=True):
        shares = structure.shares.tocoo()
        better = shares.data > best[shares.col]
        path, route = shares.col[better], shares.row[better]
        joined[path] = long_run[path] + (own - structure.shares @ long_run)[route]
        best[path] = shares.data[better]
    return joined


def joined_sensors(setup: Setup, values: Sequence[Floats], otherwise: Floats) -> Floats:
    """(sensors,) the mean of the stretches' `values`, weighted toward their middles."""
    total, weight = np.zeros((2, len(otherwise)))
    for stretch, own in zip(setup.stretches, values, strict=True):
        total[stretch.sensors] += np.nan_to_num(own) * stretch.weight**2
        weight[stretch.sensors] += np.isfinite(own) * stretch.weight**2
    return np.where(weight > 0, total / np.maximum(weight, 1e-12), otherwise)
