"""What is the same on every day: the paths, and how the sensors see them."""

import logging
from itertools import islice

import numpy as np

from ..core.streams import seen_pairs, sensor_streams
from ..core.types import DaySource, Layout, Network, Paths, Sensors
from ..formats.seed_matrix import prior_by_pair
from ..runtime.errors import InputError
from ..runtime.routine import Routine
from ..runtime.wording import plural, some
from .route_set import connected_paths, driven_paths
from .sources import sources_on_paths
from .tables import StudyTables

log = logging.getLogger(__name__)

SAMPLED_DAYS = 12


def build_layout(
    study: StudyTables,
    sensors: Sensors,
    *,
    days: DaySource | None = None,
    paths: Paths | None = None,
    notes: list[str] | None = None,
) -> Layout:
    """The study's paths, streams, prior and further sources.

    Under the learned method the readings of `days` shape the paths, unless these are given: a
    stored model keeps its own. What is unconnected or unseen is added to `notes`, or logged if
    there is no such list.
    """
    network, settings, found = study.network, study.settings, list[str]()
    if paths is None and settings.method == "paper":
        paths = connected_paths(study)
    elif paths is None:
        paths = driven_paths(study, sensors, days, found)
    streams = sensor_streams(paths, sensors)
    crossed = np.isin(np.arange(streams.rows), streams.row)
    if not crossed.any():
        raise InputError(
            f"no path between zones crosses a counted link ({some(sensors.link_ids)}); "
            "check the zones in node.csv and the directions in link.csv"
        )
    prior = None if study.prior is None else prior_by_pair(study.prior, paths, found)
    sources = sources_on_paths(study.sources, study.prior, network, paths, found)
    minutes = settings.interval_minutes
    reading = round(minutes * _reading_intervals(days)) if days else 0
    layout = Layout(network, sensors, paths, streams, minutes, prior, sources, reading)

    leaves, reached = (
        np.isin(np.arange(len(network.zone_ids)), network.node_zone[end])
        for end in (network.tail, network.head)
    )
    if (alone := ~np.isin(np.arange(len(leaves)), [paths.origin, paths.destination])).any():
        found.append(f"no path starts or ends in zone {some(network.zone_ids[alone])}")
    # An exit that is no origin, or an entry that is no destination, is not worth a word.
    apart = (np.outer(leaves, reached) | alone | alone[:, None]) & ~np.eye(len(leaves), dtype=bool)
    apart[paths.origin, paths.destination] = False
    if study.sources.forbidden is not None:
        apart &= ~study.sources.forbidden
    if apart.any():
        note = (
            f"unconnected pairs, usual on one-way roads: {apart.sum():,} have no path and are not "
            f"estimated ({pair_names(network, *np.nonzero(apart))})"
        )
        found.append(Routine(note))
    if not crossed.all():
        found.append(
            f"no path crosses {plural((~crossed).sum(), 'counted link')}, whose counts say "
            f"nothing about any pair: {some(sensors.link_ids[~crossed])}"
        )
    if (unseen := ~seen_pairs(layout)).any():
        found.append(
            f"no sensor sees {plural(unseen.sum(), 'pair')}, so the counts cannot decide their "
            f"trips: {pair_names(network, paths.origin[unseen], paths.destination[unseen])}"
        )
    if notes is None:
        for note in found:
            log.log(logging.DEBUG if isinstance(note, Routine) else logging.WARNING, "%s", note)
    else:
        notes += found
    return layout


def _reading_intervals(days: DaySource) -> float:
    """The lower quartile of the sensors' mean lengths of a reading, on some of the days."""
    lengths = []
    for date in days.dates[:: len(days.dates) // SAMPLED_DAYS + 1]:
        day = days.load(date)
        known = ~np.isnan(day.counts)
        readings = (known if day.continues is None else known & ~day.continues).sum(axis=1)
        lengths += (known.sum(axis=1)[readings > 0] / readings[readings > 0]).tolist()
    return sorted(lengths)[len(lengths) // 4] if lengths else 0


def pair_names(
    network: Network, origin: np.ndarray, destination: np.ndarray, *, limit: int = 4
) -> str:
    """The first few pairs for a message."""
    ids = network.zone_ids
    names = islice(
        (f"{ids[o]} to {ids[d]}" for o, d in zip(origin, destination, strict=True)), limit
    )
    return ", ".join(names) + (f" and {len(origin) - limit:,} more" if len(origin) > limit else "")
