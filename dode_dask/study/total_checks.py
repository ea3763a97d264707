"""What the counts and capacities allow each total to be, and whether the totals' unit is wrong.

A count or a total is the flow of a set of paths. It can be no more than that of a set that holds
it, and no less than that of a set that it holds. An on-ramp also brings at least what the road
gains there, and an off-ramp takes at least what it loses.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.types import Flags, Floats, Labels, Layout
from ..runtime.wording import plural, some
from .sources import total_name

COUNT_ERROR = 0.05  # allowed for each of two counts whose difference is taken
OFF = 1.4  # a total this many times too large or small is pointed out
MOSTLY_OFF = 1.75  # as is refused, where it holds for most of several counted links
FAR_OFF = 5.0  # and where there are few such links, or only bounds
MOST_VEHICLES = 700_000  # a day on one link: more than any road carries
# What the totals may be, by their ratio to the truth.
_SLIPS = (
    (1 / 1000, "thousands of vehicles"),
    (1 / 24, "vehicles an hour"),
    (1 / 10, "vehicles in the peak hour"),
    (1 / 2, "one direction of two-way links, or some of the lanes"),
    (2, "both directions together"),
    (7, "vehicles a week"),
    (30, "vehicles a month"),
    (365, "vehicles a year"),
)


@dataclass(frozen=True, eq=False)
class Gauges:
    """Places whose daily flow is known: sensors, or totals."""

    names: Labels  # (places,)
    paths: sparse.csr_array  # (places, paths) 1 where the path passes
    vehicles: Floats  # (places,) a day
    whole: Flags  # (places,) False if only some hours are counted, so that a day has more

    def __getitem__(self, kept: Flags) -> "Gauges":
        return Gauges(self.names[kept], self.paths[kept], self.vehicles[kept], self.whole[kept])

    def __add__(self, other: "Gauges") -> "Gauges":
        return Gauges(
            np.r_[self.names, other.names],
            sparse.vstack([self.paths, other.paths], "csr"),
            np.r_[self.vehicles, other.vehicles],
            np.r_[self.whole, other.whole],
        )


def gauges_of(layout: Layout, daily: Floats, whole: Flags) -> tuple[Gauges, Gauges]:
    """The counted links that have traffic, from their `daily` (sensors,) counts; and the totals."""
    network, paths, totals = layout.network, layout.paths, layout.sources.totals
    arcs, zones, pair = len(network.link_ids), len(network.zone_ids), paths.pair
    # A *point* is an arc, a zone as origin or a zone as destination.
    first_point = {"link": 0, "origins": arcs, "destinations": arcs + zones}
    every = np.arange(len(pair))
    passing = _ones(
        np.r_[paths.arcs, arcs + paths.origin[pair], arcs + zones + paths.destination[pair]],
        np.r_[np.repeat(every, np.diff(paths.arc_start)), every, every],
        (arcs + 2 * zones, len(pair)),
    )
    row = layout.sensors.count_row
    on = _ones(row[row >= 0], np.flatnonzero(row >= 0), (len(daily), passing.shape[0]))
    names = np.array([f"link {link}" for link in layout.sensors.link_ids], object)
    counted = Gauges(names, (on @ passing).sign(), daily, whole)
    points = [first_point[total.kind] + total.where for total in totals]
    on = _ones(
        np.repeat(np.arange(len(totals)), [len(at) for at in points] or 0),
        np.concatenate([*points, np.arange(0)]),
        (len(totals), passing.shape[0]),
    )
    given = Gauges(
        np.array([total_name(total, network) for total in totals], object),
        (on @ passing).sign(),
        np.array([total.vehicles for total in totals]),
        np.ones(len(totals), bool),
    )
    return counted[(daily > 0) & (counted.paths.sum(axis=1) > 0)], given


def _ones(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def bounds(given: Gauges, known: Gauges) -> tuple[Floats, Floats]:
    """(given,) the least and the most vehicles a day that the `known` places allow."""
    shared, among = (given.paths @ known.paths.T).toarray(), known.paths @ known.paths.T
    size, vehicles = among.diagonal(), known.vehicles
    holders = (shared == given.paths.sum(axis=1)[:, None]) & known.whole
    least, most = np.zeros(len(shared)), np.full(len(shared), np.inf)
    for at, (overlap, holds) in enumerate(zip(shared, holders, strict=True)):
        held = overlap == size
        if (holds & held).any():  # the same paths
            least[at] = most[at] = np.median(vehicles[holds & held])
            continue
        least[at], most[at] = vehicles[held].max(initial=0), vehicles[holds].min(initial=np.inf)
        for road in np.flatnonzero(holds):
            rest = among[[road]].toarray()[0] == size[road] - overlap[road]
            beside = vehicles[rest & (overlap == 0) & known.whole].min(initial=np.inf)
            gain = (1 - COUNT_ERROR) * vehicles[road] - (1 + COUNT_ERROR) * beside
            least[at] = min(max(least[at], gain), most[at])
    return least, most


def check_totals(
    layout: Layout, counted: Gauges, given: Gauges, notes: list[str], problems: list[str]
) -> tuple[str, pd.DataFrame]:
    """A line on the totals, and a table of those that disagree with the counts."""
    totals, vehicles = layout.sources.totals, given.vehicles
    errors = np.array([total.error for total in totals])
    least, most = bounds(given, counted)
    ratio = (vehicles + 1e-3) / (np.clip(vehicles, least, most) + 1e-3)
    off = np.abs(np.log(ratio)) > np.maximum(np.log(OFF), 3 * errors)
    off &= np.abs(vehicles - np.clip(vehicles, least, most)) > 100
    measured = least == most
    links = sum(total.kind == "link" for total in totals)
    fact = f"{links:,} of links, {len(totals) - links:,} of zones; {measured.sum():,} also counted"
    if measured.any():
        fact += f", where they are {np.median(ratio[measured]):.0%} of the counts"

    slip = _common_factor(ratio, least, most, off, vehicles, counted)
    if slip is not None:
        at = int(np.flatnonzero(off)[np.abs(np.log(ratio[off] / slip)).argmin()])
        example = (
            f"{given.names[at]} has {vehicles[at]:,.{int(vehicles[at] < 100)}f} a day, the counts "
            f"give {_range(least[at], most[at])}"
        )
        problems.append(wrong_unit(slip, example, exact=measured[at]))
    else:
        if off.any():
            notes.append(
                f"totals: {plural(off.sum(), 'total')} and the counts disagree: "
                f"{some(given.names[off])}; the figures are near the end of `dode check`. If it "
                "is not a sensor that is at fault, correct the total, or give it a larger `error`"
            )
        if len(counted.vehicles) and 0 < vehicles.max() < np.median(counted.vehicles) / 100:
            notes.append(
                f"totals: the largest is {vehicles.max():,g} vehicles a day, where a counted link "
                f"has about {np.median(counted.vehicles):,.0f}; check that they are whole days' "
                "vehicles, not thousands"
            )
        _check_capacity(layout, given, notes, problems)
        _check_each_other(layout, given, errors, notes)
    table = pd.DataFrame(
        {
            "total": given.names[off],
            "given": vehicles[off].round().astype(int),
            "the counts allow": [*map(_range, least[off], most[off])],
        }
    )
    return fact, table.iloc[np.argsort(-np.abs(np.log(ratio[off])))]


def wrong_unit(factor: float, evidence: str, *, exact: bool) -> str:
    """The refusal of totals that are `factor` times the truth, or even further off."""
    misses = sorted((abs(np.log(size / factor)), unit) for size, unit in _SLIPS)
    further = [unit for size, unit in _SLIPS if np.log(size) / np.log(factor) >= 1]
    guesses = misses[0][1] if exact or not further else ", or ".join(further)
    return (
        f"totals: they are {'about' if exact else 'at least'} "
        f"{max(factor, 1 / factor):,.{int(0.1 < factor < 10)}f} times too "
        f"{'large' if factor > 1 else 'small'} ({evidence}). Are they {guesses}? "
        "Give vehicles on a mean day, in the link's own direction"
    )


def _common_factor(
    ratio: Floats, least: Floats, most: Floats, off: Flags, vehicles: Floats, counted: Gauges
) -> float | None:
    """The factor by which the totals as a whole are too large, if the evidence is clear."""
    measured = least == most
    if measured.any():
        factor = float(np.median(ratio[measured]))
        limit = MOSTLY_OFF if measured.sum() >= 3 else FAR_OFF
        # One sensor that has failed does not make a file of totals wrong.
        enough = measured.sum() >= 2 or off.mean() >= 0.5
        if enough and off[measured].mean() > 0.5 and max(factor, 1 / factor) >= limit:
            return factor
        if measured.sum() >= 2:
            return None
    if off.sum() >= max(4, len(off) / 4) and len(set(ratio[off] > 1)) == 1:
        factor = float(np.median(ratio[off]))
        if max(factor, 1 / factor) >= 2:
            return factor
    capped, floored = np.isfinite(most), least > 0
    if capped.any() and np.median(ratio[capped]) >= MOSTLY_OFF and off[capped].mean() > 0.5:
        return float(ratio[capped].max())
    # A faulty count on a busy road can make a small ramp look too small, but not all ramps tiny.
    if floored.any() and off[floored].any() and vehicles.max() < np.median(counted.vehicles) / 10:
        factor = float(np.median(ratio[floored]))
        return factor if factor <= 1 / FAR_OFF and 2 * floored.sum() > min(len(off), 3) else None
    return None


def _range(least: float, most: float) -> str:
    if least == most:
        return f"{most:,.0f}"
    if np.isinf(most):
        return f"at least {least:,.0f}"
    return f"{least:,.0f} to {most:,.0f}" if least else f"at most {most:,.0f}"


def _check_capacity(layout: Layout, given: Gauges, notes: list[str], problems: list[str]) -> None:
    capacity = layout.network.capacity
    room = np.array(
        [
            np.fmin(24 * capacity[total.where].sum() or np.nan, MOST_VEHICLES)
            if total.kind == "link"
            else np.inf
            for total in layout.sources.totals
        ]
    )
    if (over := given.vehicles > room).any():
        at = int(np.argmax(given.vehicles / room))
        # Capacities are often nominal, or lack their lanes.
        (problems if given.vehicles[at] > 3 * room[at] else notes).append(
            f"totals: {given.names[at]} cannot carry {given.vehicles[at]:,.0f} vehicles a day, "
            f"only {room[at]:,.0f} ({plural(over.sum(), 'such link')}); give vehicles on a mean "
            "day, or correct its lanes and capacity"
        )


def _check_each_other(layout: Layout, given: Gauges, errors: Floats, notes: list[str]) -> None:
    vehicles = given.vehicles
    shared = (given.paths @ given.paths.T).tocoo()
    part, whole = shared.row, shared.col
    margin = np.maximum(OFF, np.exp(3 * np.hypot(errors[part], errors[whole])))
    wrong = shared.data == given.paths.sum(axis=1)[part]
    wrong &= vehicles[part] > margin * vehicles[whole] + 100
    if wrong.any():
        one, other = part[wrong][0], whole[wrong][0]
        notes.append(
            f"totals: {given.names[one]} has {vehicles[one]:,.0f} vehicles, all of which are among "
            f"the {vehicles[other]:,.0f} of {given.names[other]} "
            f"({plural(wrong.sum(), 'such contradiction')}); correct one"
        )
    kinds = np.array([total.kind for total in layout.sources.totals])
    ends = [given[kinds == kind] for kind in ("origins", "destinations")]
    if all((end.paths.sum(axis=0) == 1).all() for end in ends):
        leaving, arriving = (end.vehicles.sum() for end in ends)
        if abs(leaving - arriving) > 0.2 * max(leaving, arriving):
            notes.append(
                f"totals: {leaving:,.0f} trips leave the zones, but {arriving:,.0f} arrive; "
                "check both columns"
            )
