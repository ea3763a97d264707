"""Single days: hand-checkable counts, midnight, and capacities."""

from dataclasses import replace

import numpy as np
import pytest

from dode_dask import Settings
from dode_dask.core.streams import sensor_streams
from dode_dask.core.types import Day
from dode_dask.methods import learned
from dode_dask.methods.interface import estimate_days

from ...gpu.fixtures import device, stand_in  # noqa: F401
from .test_spans import Coarse
from .worlds import World, corridor, estimate, lumpy_rates, simulate


def constant(by_link, days=1):
    layout = corridor(1)
    counts = np.array([by_link[link] for link in layout.sensors.link_ids], float)
    return World(layout, np.tile(counts[:, None], (days, 1, 288)), None)


STEADY = {"m0": 100, "off1": 40, "m1": 60, "on1": 25, "m2": 85}


@pytest.mark.parametrize("days", [1, 5])
def test_constant_counts_give_the_only_matrix_that_fits(days):
    found = estimate(constant(STEADY, days))
    assert found.suspects == {}
    np.testing.assert_allclose(found.trips, np.tile([[40], [60], [25]], (days, 1, 288)), rtol=0.01)


def test_zero_counts_give_zero_trips():
    assert not estimate(constant(dict.fromkeys(STEADY, 0), 2)).trips.any()


def test_hours_that_nobody_counts_get_no_trips():
    world = constant(STEADY)
    world.counts[..., :84] = world.counts[..., 120:] = np.nan
    trips = estimate(world).trips[0].sum(axis=0)
    assert not trips[:83].any()
    assert not trips[120:].any()
    np.testing.assert_allclose(trips[84:120], 125, rtol=0.01)


def test_a_busy_night_is_not_taken_for_a_busy_day_when_the_rest_is_unknown():
    world = constant(STEADY, 6)
    world.counts[..., :36] /= 5
    world.counts[5, :, :36] *= 2
    world.counts[5, :, 36:] = np.nan
    trips = estimate(world).trips[5].sum(axis=0)
    np.testing.assert_allclose(trips[6:30], 50, rtol=0.02)
    np.testing.assert_allclose(trips[72:280], 125, rtol=0.1)


def test_a_short_gap_takes_the_level_of_its_own_day():
    world = constant(STEADY, 6)
    world.counts[5] /= 2
    world.counts[5, :, 120:144] = np.nan
    np.testing.assert_allclose(estimate(world).trips[5, :, 126:138].sum(axis=0), 62.5, rtol=0.06)


def test_no_interval_exceeds_the_count_that_all_its_trips_pass():
    layout = corridor(2, uncounted=["m1", "m2", "m3", "m4", "off1", "off2", "on1", "on2"])
    world = simulate(layout, np.full(6, 10.0), 1)
    high = estimate(world).high[0, layout.paths.origin == 0]
    assert (high <= 1.06 * world.counts.sum()).all()


def test_vehicles_on_the_road_at_midnight_belong_to_the_day_they_left():
    """Only the far end is counted, 30 minutes on: a late burst shows in the next day's counts."""
    layout = corridor(1, uncounted=["m0", "m1", "off1", "on1"])
    length = np.where(layout.network.link_ids == "m1", 47.0, layout.network.length)
    layout = replace(layout, network=replace(layout.network, length=length))
    rates = np.zeros((4, 3, 288))
    rates[:, 1] = 100
    rates[1, 1, -4:] = 300
    world = simulate(layout, rates, 4, profile=1, day_spread=0)
    world = replace(world, layout=replace(layout, prior=np.array([0.0, 1.0, 0.0])))
    trips = estimate(world, prior_weight=100).trips.sum(axis=1)
    assert trips[1, -4:].mean() > 230
    assert trips[2, :6].mean() == pytest.approx(100, rel=0.15)
    assert trips[2, -6:].mean() == pytest.approx(100, rel=0.15)
    assert trips[3, :6].mean() == pytest.approx(100, rel=0.15)


def test_capacities_limit_links_that_nobody_counts():
    layout = corridor(1, uncounted=["m1", "on1", "off1"], capacity={"m1": 240})
    world = simulate(layout, np.array([40.0, 35.0, 40.0]), 2, profile=1)
    free, limited = (estimate(world, capacity_limits=limit) for limit in (False, True))
    assert free.trips[:, 1].mean() > 30
    assert limited.trips[:, 1].reshape(-1, 12).sum(axis=1).max() <= 240 * 1.03
    assert limited.fitted.mean() == pytest.approx(world.counts.mean(), rel=0.1)


def test_a_day_does_not_depend_on_which_days_are_solved_with_it():
    layout = corridor(2)
    world = simulate(layout, lumpy_rates(layout), 4)
    np.testing.assert_array_equal(estimate(world).trips[::2], estimate(world, every=2).trips)


def test_separate_counted_hours_leave_the_hour_between_them_empty():
    world = constant(STEADY)
    counted = np.isin(np.arange(288) // 12, [6, 8, 17])
    world.counts[..., ~counted] = np.nan
    found = estimate(world)
    np.testing.assert_array_equal(found.findings.covered, counted)
    # The first interval of each hour is not inflated to explain those who left before it.
    np.testing.assert_allclose(found.trips[0].sum(axis=0), 125 * counted, rtol=0.02)


def test_a_pair_that_the_prior_denies_and_no_count_shows_may_have_no_trips():
    layout = replace(corridor(1, uncounted=["off1", "m1", "m2"]), prior=np.array([0.0, 800, 300]))
    found = estimate(simulate(layout, np.array([1.0, 40, 15]), 1))
    assert found.low[0, 0] == 0 < found.low[0, 1:].min()


def test_a_turn_count_decides_what_link_counts_cannot():
    """Nothing else shows how many leave at the first exit, and how many join after it."""
    layout = corridor(2, uncounted=["off1", "m1", "on1"])
    arcs = list(layout.network.link_ids)
    turns = np.array([[arcs.index("m0"), arcs.index("off1")]])
    sensors = replace(
        layout.sensors,
        link_ids=np.append(layout.sensors.link_ids, "m0>off1"),
        weights=np.append(layout.sensors.weights, 1),
        turns=turns,
    )
    rates = np.array([40.0, 5, 5, 10, 10, 10])
    world = simulate(layout, rates, 2)
    turning = simulate(corridor(2), rates, 2)
    counts = np.hstack([world.counts, turning.counts[:, [turning.row("off1")]]])
    layout = replace(layout, sensors=sensors, streams=sensor_streams(layout.paths, sensors))
    found = estimate(World(layout, counts, world.trips), capacity_limits=True)
    np.testing.assert_allclose(found.trips[:, 0].sum(axis=1), world.trips[:, 0].sum(axis=1), 0.02)


def test_a_day_on_the_device_is_the_same_day(device):  # noqa: F811
    """With a long reading, a confirmed closure and a capacity, so that every step is taken."""
    layout = corridor(1, uncounted=["m1"], capacity={"m1": 600})
    rates = np.full((3, 3, 288), 30.0)
    rates[1, 0, 100:160] = 0
    world = simulate(layout, rates, 3)
    world = Coarse(layout, world.counts, world.trips, "on1", 12)
    found, settings = estimate(world, every=3), Settings(capacity_limits=True, epochs=3)
    fitter = learned.estimator(found.model, layout, {}, settings)
    host, there = (
        estimate_days(fitter, world, world.dates[1:2], gpu=on)[0] for on in (False, True)
    )
    assert host.incidents[0].reason.startswith("closed")
    for name in ("trips", "fitted", "low", "path_trips"):
        np.testing.assert_allclose(getattr(there, name), getattr(host, name), rtol=1e-3, atol=1e-2)


def test_one_counted_hour_at_hourly_intervals_has_the_trips_of_that_hour_alone():
    world = constant(STEADY)
    counts = np.where(np.arange(24) == 8, 12 * world.counts[0, :, :24], np.nan).astype(np.float32)
    day = Day(world.dates[0], counts, np.nan_to_num(counts), counts[:0], np.zeros(24, bool))
    world = replace(world, layout=replace(world.layout, interval_minutes=60))
    world.load = lambda date: day
    trips = estimate(world, interval_minutes=60).trips[0]
    np.testing.assert_allclose(trips, np.outer([480, 720, 300], np.arange(24) == 8), rtol=0.02)
