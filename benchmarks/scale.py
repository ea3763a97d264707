"""Time, memory and OD error of the learned method as a synthetic corridor grows longer.

python -m benchmarks.scale [--interchanges 10 30 100 | --study FOLDER] [--days 28] [--ways ...]

Counts come from single vehicles at speeds of their own, read by noisy sensors with gains, one on
each ramp and one between interchanges. Each fit runs on one core, in a process of its own.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from dode_dask import Settings, load_study
from dode_dask.core.paths import find_paths
from dode_dask.core.streams import build_streams
from dode_dask.core.types import Floats, Layout, Sensors
from dode_dask.methods import learned
from dode_dask.methods.interface import estimate_days
from dode_dask.methods.learned import learning, stretches
from dode_dask.methods.learned.crossings import pair_lengths

from .measure import hardware, print_table

# Vehicles an interval that enter at a typical interchange; six times as many at an end.
RAMP_FLOW = 35
TRIP_KM = 20  # demand falls by the factor e over this distance
GAIN_SD, NOISE = 0.02, 0.05  # of a sensor's log gain; its noise's variance over its count
SCORED_DAYS = 3
WAYS: dict[str, Any] = {  # the module's names to replace
    "default": [],
    "whole": [(stretches, "WHOLE_PATHS", 10**6), (stretches, "WHOLE_SENSORS", 10**6)],
    "stretches": [(stretches, "WHOLE_PATHS", 0)],
    "means": [(learning, "stretches_of", lambda *_, **__: [])],  # no co-movement
}
LARGEST_WHOLE = 1400  # pairs
worlds = import_module("tests.methods.learned.worlds")


def mean_rates(layout: Layout, rng: np.random.Generator) -> Floats:
    """(pairs,) vehicles an interval: gravity with distance decay, times each pair's own factor."""
    origin, destination = layout.paths.origin, layout.paths.destination
    leaving, drawing = rng.lognormal(0, 0.4, (2, len(layout.network.zone_ids)))
    mainline, starts = (
        (layout.network.facility == "freeway")[layout.paths.arcs],
        layout.paths.arc_start,
    )
    leaving[origin[mainline[starts[:-1]]]] = drawing[destination[mainline[starts[1:] - 1]]] = 6
    shares = drawing[destination] * np.exp(-pair_lengths(layout) / TRIP_KM)
    shares *= rng.lognormal(0, 0.7, len(shares))
    return RAMP_FLOW * leaving[origin] * shares / np.bincount(origin, shares)[origin]


def corridor(interchanges: int) -> Layout:
    return worlds.corridor(interchanges, uncounted=[f"m{2 * j + 1}" for j in range(interchanges)])


def layout_of(study: Path) -> Layout:
    """A study's own network and paths, with a sensor wherever sensors.csv has one."""
    loaded = load_study(study)
    network, paths = loaded.network, find_paths(loaded.network, Settings(paths_per_pair=1))
    counted = np.isin(network.link_ids, pd.read_csv(study / "sensors.csv")["link_id"])
    row = np.where(counted, np.cumsum(counted) - 1, -1)
    sensors = Sensors(network.link_ids[counted], row, np.full(len(row), -1), np.ones(counted.sum()))
    return Layout(network, sensors, paths, build_streams(paths, row, counted.sum()), 5, None)


def simulated(layout: Layout, days: int) -> Any:
    """A `World` whose trips are daily totals."""
    rng, paths, row = np.random.default_rng(0), layout.paths, layout.sensors.count_row
    rates, cells = mean_rates(layout, rng), 288 * days
    trips = rng.poisson(288 * rates * rng.lognormal(0, 0.06, (days, len(rates))))
    by_time = np.append(0, np.cumsum(worlds.PROFILE)) / worlds.PROFILE.sum()
    counts = np.zeros((layout.streams.rows, cells))
    for pair in np.flatnonzero(trips.any(axis=0)):
        clock = 288.0 * np.repeat(np.arange(days), trips[:, pair])
        clock += np.interp(rng.random(len(clock)), by_time, np.arange(289))
        pace = rng.normal(12 / worlds.SPEED, 0.006, len(clock))
        for arc in paths.arcs[paths.arc_start[pair] : paths.arc_start[pair + 1]]:
            if row[arc] >= 0:
                np.add.at(counts[row[arc]], clock.astype(int) % cells, 1.0)
            clock += pace * layout.network.length[arc]
    counts = rng.normal(counts, np.sqrt(NOISE * counts)) * rng.lognormal(
        0, GAIN_SD, (len(counts), 1)
    )
    by_day = np.maximum(counts.round(), 0).reshape(-1, days, 288).swapaxes(0, 1)
    return worlds.World(layout, by_day.astype(np.float32), trips)


def measured(world: Any, way: str) -> list[str]:
    """The figures of one fit."""
    layout, settings, days = world.layout, Settings(), len(world.dates)
    scored = np.linspace(0, days - 1, SCORED_DAYS).astype(int)
    with ExitStack() as stack, dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        for change in WAYS[way]:
            stack.enter_context(patch.object(*change))
        began = time.process_time()
        model = learning.learn_model(layout, world, settings).compute().to_arrays()
        learnt = time.process_time()
        estimator = learned.estimator(model, layout, {}, settings)
        found = [estimate_days(estimator, world, [world.dates[day]])[0] for day in scored]
        a_day = (time.process_time() - learnt) / len(scored)
    truth = world.trips[scored]
    trips = np.array([day.trips.sum(axis=1) for day in found])
    inside = np.array([day.low for day in found]) <= truth
    inside &= truth <= np.array([day.high for day in found])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [
        f"{learnt - began:.1f}",
        f"{a_day:.2f}",
        f"{1e6 * ((learnt - began) / days + a_day) / truth.shape[1]:.0f}",
        f"{peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f}",
        f"{np.abs(trips - truth).sum() / truth.sum():.3f}",
        f"{(inside * truth).sum() / truth.sum():.2f}",
    ]


def rows(layouts: dict[Any, Layout], days: int, ways: list[str]) -> Any:
    for name, layout in layouts.items():
        world = simulated(layout, days)
        for way in ways:
            if way != "whole" or len(layout.paths.origin) <= LARGEST_WHOLE:
                with ProcessPoolExecutor(1, get_context("spawn")) as process:
                    figures = process.submit(measured, world, way).result()
                yield [name, world.trips.shape[1], way, *figures]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--interchanges", type=int, nargs="+", default=[10, 30, 100])
    parser.add_argument("--study", type=Path, help="drive on this study's roads instead")
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=["whole", "stretches", "means"])
    args = parser.parse_args()
    layouts = (
        {args.study.name: layout_of(args.study)}
        if args.study
        else {n: corridor(n) for n in args.interchanges}
    )
    print(hardware())
    costs = "Learning, CPU s", "A day, CPU s", "Both, µs a day and pair", "Peak GB"
    headings = "Corridor", "Pairs", "Way", *costs, "Daily OD error", "Trips covered"
    print_table(f"{args.days} days", headings, rows(layouts, args.days, args.ways))


if __name__ == "__main__":
    main()
