"""The vehicle simulation, against hand calculation and the conservation of vehicles."""

import datetime as dt

import networkx as nx
import numpy as np
import pytest

from dode_dask.example import traffic
from dode_dask.example.demand import Demand
from dode_dask.example.region import PAIRS, build_region

REGION = build_region()
TUESDAY = dt.date(2014, 4, 8)
SOUTH_TO_CITY = PAIRS.tolist().index([8, 0])
EMPTY = np.zeros((72, 288), int)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def demand(rng):
    return Demand(rng, TUESDAY)


@pytest.fixture
def roads(demand, rng, monkeypatch):
    monkeypatch.setattr(traffic, "INCIDENTS_PER_DAY", 0)
    return traffic.Traffic(REGION, demand.design_day, rng)


def test_the_routes_are_all_the_ways_between_the_zones():
    graph = nx.DiGraph()
    for link in REGION.links.itertuples():
        graph.add_edge(link.from_node_id, link.to_node_id, row=link.Index)
    for (origin, destination), routes in zip(PAIRS + 1, REGION.routes, strict=True):
        view = nx.restricted_view(graph, set(range(1, 10)) - {origin, destination}, [])
        ways = nx.all_simple_edge_paths(view, origin, destination)
        found = {tuple(graph.edges[edge]["row"] for edge in way) for way in ways}
        assert found == {tuple(route[route >= 0]) for route in routes}


def test_every_vehicle_reaches_its_zone_some_after_midnight(roads, demand, rng):
    trips = demand.departures(TUESDAY, rng)
    today, tomorrow = (roads.drive(day, rng)[0] for day in (trips, EMPTY))
    assert tomorrow[:, :6].sum() == tomorrow.sum() > 100
    entered = REGION.links.assign(entered=(today + tomorrow).sum(axis=1))
    for column, zone in (("from_node_id", PAIRS[:, 0]), ("to_node_id", PAIRS[:, 1])):
        at_zones = entered.groupby(column)["entered"].sum().iloc[:9]
        assert at_zones.tolist() == np.bincount(zone, trips.sum(axis=1)).tolist()


def test_a_platoon_arrives_one_travel_time_later_and_spreads_out(roads, rng):
    trips = EMPTY.copy()
    trips[SOUTH_TO_CITY, 0:280:10] = 40
    entries, _ = roads.drive(trips, rng)
    route = max(REGION.routes[SOUTH_TO_CITY], key=lambda route: entries[route[0]].sum())
    route = route[route >= 0]
    lag = (REGION.links["length"] / REGION.links["free_speed"])[route[:-1]].sum() * 12
    arrivals = entries[route[-1], :280].reshape(-1, 10).sum(axis=0)
    assert np.average(np.arange(10), weights=arrivals) == pytest.approx(lag, abs=0.08)
    assert np.count_nonzero(arrivals) > 2  # drivers of one speed would fill two intervals


def test_congestion_follows_the_demand(roads, demand, rng):
    busy = roads.drive(demand.departures(TUESDAY, rng), rng)[1][REGION.mainline]
    quiet = roads.drive(demand.departures(dt.date(2014, 4, 13), rng), rng)[1][REGION.mainline]
    assert busy[:, 36].min() > 107
    assert busy[:, 192:216].min() < 75
    assert quiet.mean() > busy.mean() + 1


def test_an_incident_slows_its_link_and_turns_drivers_away(roads, demand, rng, monkeypatch):
    trips = demand.departures(TUESDAY, rng)
    usual, _ = roads.drive(trips, rng)
    link = REGION.mainline[usual[REGION.mainline].sum(axis=1).argmax()]
    blocked = np.ones(usual.shape)
    blocked[link, 144:168] = 0.2
    monkeypatch.setattr(roads, "_open_share", lambda rng: blocked)
    entries, speeds = roads.drive(trips, rng)
    assert speeds[link, 150:168].max() < 40 < speeds[link, 140]
    assert entries[link, 150:168].sum() < 0.93 * usual[link, 150:168].sum()
