"""The road's events are believed, and the sensors' faults are not."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from dode_dask.core.types import Closure, Sources
from dode_dask.methods.learned.day.detours import reroute
from dode_dask.methods.learned.detectors.baseline import swap_reasons
from dode_dask.methods.learned.detectors.screening import Screen
from dode_dask.methods.learned.record.survey import survey_days

from .worlds import FIRST_DAY, HOURS, corridor, estimate, simulate

LAYOUT = corridor(2, capacity={"m0": 4000})
RATES = np.array([20.0, 15, 30, 10, 12, 14])  # 0 to 1, 2 and 3; 1 to 2 and 3; 2 to 3
MORNING = slice(72, 120)


def world_with(factors, layout=LAYOUT):
    """Five days, in whose third morning the pairs' rates are multiplied by `factors`."""
    rates = np.tile(RATES[:, None], (5, 1, 288))
    rates[2, :, MORNING] *= np.array(factors)[:, None]
    return simulate(layout, rates, 5, day_spread=0.02)


ORDINARY = world_with([1] * 6)
EXIT_CLOSED = world_with([0, 1, 1, 1, 1, 1])


def misread(world, links, change):
    counts = world.counts.copy()
    for link in links:
        counts[2, world.row(link), MORNING] = change(counts[2, world.row(link), MORNING])
    return replace(world, counts=counts)


def screen_of(world):
    survey = survey_days(world.layout, world, checks=True)
    return Screen(world.layout, survey.usual, survey.baseline, checks=True)


def verdicts(world):
    """On the third day, for each link: the kind of incident, and whether it is believed."""
    incidents = screen_of(world)(world.load(world.dates[2])).incidents
    links = world.layout.sensors.link_ids
    return {links[i.sensor]: (i.reason.split(":")[0], i.believed) for i in incidents}


@pytest.mark.parametrize(
    ("world", "expected"),
    [
        (ORDINARY, {}),
        (EXIT_CLOSED, {"off1": ("closed", True)}),
        (misread(ORDINARY, ["off1"], lambda c: 0), {"off1": ("dead", False)}),
        (misread(ORDINARY, ["m2"], lambda c: 3 * c), {"m2": ("burst", False)}),
        (misread(ORDINARY, ["m2"], lambda c: c // 5), {"m2": ("dip", False)}),
        (world_with([1, 1, 1, 1, 1, 5]), {"on2": ("surge", True)}),
    ],
)
def test_the_neighbours_decide(world, expected):
    assert verdicts(world) == expected


def test_sensors_that_die_together_do_not_confirm_each_other():
    world = misread(ORDINARY, ["m0", "off1", "m1"], lambda c: 0)
    screened = screen_of(world)(world.load(world.dates[2]))
    assert not screened.closed.any()
    assert screened.dead.sum() == 3 * 48


def test_a_closed_mainline_is_believed_along_its_length():
    found = verdicts(world_with([3, 0, 0, 0, 0, 1]))
    assert [found[link] for link in ("m1", "on1", "m2", "off2", "m3")] == [("closed", True)] * 5


def test_a_burst_that_an_uncounted_ramp_could_have_brought_is_believed():
    layout = corridor(2, uncounted=["on2"])
    assert verdicts(world_with([1, 1, 1, 1, 1, 12], layout)) == {}


@pytest.mark.parametrize(("speed", "extra", "burst"), [(100, 35, 1), (8, 35, 0), (8, 100, 1)])
def test_a_queue_may_release_what_it_held_and_no_more(speed, extra, burst):
    """At 8 km/h, m0's 3 km hold some 280 vehicles more than at 100: 13.5 a minute, 21 minutes."""
    sensors = replace(LAYOUT.sensors, speed_row=np.where(LAYOUT.network.link_ids == "m0", 0, -1))
    world, run = replace(ORDINARY, layout=replace(LAYOUT, sensors=sensors)), slice(108, 113)
    day = replace(world.load(world.dates[2]), speeds=np.full((1, 288), 100, np.float32))
    day.speeds[0, run] = speed
    day.counts[world.row("off1"), run] += extra
    assert screen_of(world)(day).burst.sum() == 5 * burst


def test_one_impossible_reading_makes_a_suspect_in_a_week_but_not_in_six():
    for days, named in ((7, ["m0"]), (42, [])):
        world = simulate(LAYOUT, RATES, days)
        world.counts[0, world.row("m0"), 100] = 900
        found = estimate(world, every=7)
        assert list(found.suspects) == named
        assert [incident.reason[:5] for incident in found.days[0].incidents] == ["burst"]


def test_capacity_convicts_where_no_neighbour_can():
    layout = corridor(2, uncounted=["off1"], capacity={"m0": 4000})
    world = misread(world_with([1] * 6, layout), ["m0"], lambda c: c + 1000)
    assert verdicts(world) == {"m0": ("burst", False)}
    assert estimate(world).trips[2].sum() == pytest.approx(world.trips[2].sum(), rel=0.03)


def test_a_closure_is_believed_even_if_the_link_was_never_seen_open_at_those_hours():
    world = replace(EXIT_CLOSED, counts=EXIT_CLOSED.counts[2:3])
    assert screen_of(world)(world.load(FIRST_DAY)).closed[world.row("off1"), 73:119].all()


def test_a_sensor_that_miscounts_for_one_whole_day_is_left_out_on_that_day():
    world = ORDINARY.changed("m2", lambda c: c * np.array([1, 1, 1.5, 1, 1])[:, None])
    found = estimate(world)
    named = [[(i.sensor, i.reason[:8]) for i in day.incidents] for day in found.days]
    assert named == [[], [], [(world.row("m2"), "miscount")], [], []]
    assert found.trips[2].sum() == pytest.approx(world.trips[2].sum(), rel=0.02)


def test_no_trips_use_an_exit_whose_neighbours_confirm_its_closure():
    found = estimate(EXIT_CLOSED)
    assert found.trips[2, 0, 73:119].sum() == 0
    np.testing.assert_allclose(found.trips[2].sum(axis=1)[0], found.truth[2, 0].sum(), rtol=0.03)
    assert found.trips[3, 0, MORNING].sum() == pytest.approx(found.truth[3, 0, MORNING].sum(), 0.05)


def test_a_listed_closure_needs_no_sensor_and_teaches_nothing():
    layout = corridor(2, uncounted=["off1", "m1", "on1"])
    start = dt.datetime.combine(FIRST_DAY + dt.timedelta(2), dt.time(6))
    arcs = np.flatnonzero(layout.network.link_ids == "off1")
    closure = Closure(arcs, start, start + dt.timedelta(hours=4))
    layout = replace(layout, sources=Sources(closures=(closure,)))
    world = world_with([0, 1, 1, 1, 1, 1], layout)
    trips = estimate(world).trips[:, 0]
    assert trips[2, 72:119].sum() == 0
    assert trips[2, :71].min() > 0 < trips[[1, 3], MORNING].min()
    typical = screen_of(world)(world.load(world.dates[2])).typical
    assert np.isnan(typical[world.row("m0"), MORNING]).all()
    assert not np.isnan(typical[world.row("on2")]).any()


def test_blocked_traffic_moves_to_the_pairs_open_paths():
    paths = replace(LAYOUT.paths, origin=np.arange(2), pair_start=np.array([0, 3, 4]))
    flows = np.array([[6.0, 6], [3, 3], [1, 1], [8, 8]])
    blocked = np.array([[1.0, 0], [0, 0], [0, 0], [1, 0.25]])
    reroute(flows, blocked, replace(LAYOUT, paths=paths))
    np.testing.assert_allclose(flows, [[0, 6], [7.5, 3], [2.5, 1], [0, 6]])


def tidal_world():
    """The first exit peaks in the morning, and the first entry in the evening."""
    rates = np.tile(RATES[:, None], (1, 288))
    rates[0] *= 1 + 3 * np.exp(-((HOURS - 8) ** 2) / 4)
    rates[3:5] *= 1 + 3 * np.exp(-((HOURS - 17) ** 2) / 4)
    return simulate(LAYOUT, rates, 3)


def test_swapped_sensors_are_named_and_swapped_back():
    world = tidal_world()
    assert not any(swap_reasons(LAYOUT, screen_of(world).baseline))
    rows = np.arange(world.counts.shape[1])
    pair = [world.row("off1"), world.row("on1")]
    rows[pair] = pair[::-1]
    swapped = replace(world, counts=world.counts[:, rows])
    screen = screen_of(swapped)
    np.testing.assert_array_equal(screen(swapped.load(FIRST_DAY)).counts, world.counts[0])
    assert np.flatnonzero(swap_reasons(LAYOUT, screen.baseline)).tolist() == pair


def test_two_wrong_gains_are_no_swap():
    world = tidal_world().changed("m1", lambda c: 1.4 * c).changed("m3", lambda c: 0.7 * c)
    assert not any(swap_reasons(LAYOUT, screen_of(world).baseline))
