"""The road that a station list gives: its order, ramps, connectors and positions."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dode_dask.builders.corridor.connectors import Road, connector_kind
from dode_dask.builders.corridor.stations import parse_road
from dode_dask.formats.gmns.network import read_network
from dode_dask.settings import Settings

from ..formats.downloads import (
    corridor,
    save,
    station,
    table,
)
from .corridors import assumptions, build, clearinghouse_day, interchange, routes


def test_exit_comes_before_and_entry_after_a_station_at_their_postmile(tmp_path, capsys):
    study = build(tmp_path, interchange())
    assert routes(study) == {
        ("5N start", "5N off Oak"): [101, 103],
        ("5N start", "5N end"): [101, 102, 105],
        ("5N on Oak", "5N end"): [104, 105],
    }
    said = "exits are put before it and entries after it"
    assert said in assumptions(study)
    assert said in capsys.readouterr().out


@pytest.mark.parametrize("mapped", [True, False])
@pytest.mark.parametrize(("direction", "order"), [("N", [101, 102, 105]), ("S", [105, 102, 101])])
def test_traffic_runs_its_own_way_along_the_postmiles(tmp_path, mapped, direction, order):
    rows = interchange(f"5 {direction}", mapped)
    study = build(tmp_path, rows, "--freeway", "I-5", "--direction", direction)
    assert routes(study)[f"5{direction} start", f"5{direction} end"] == order
    remarks = []
    network = read_network(str(study), Settings(), notes=remarks)
    main = network.facility == "freeway"
    assert remarks == []
    assert network.geographic == mapped
    assert network.length[main].sum() == pytest.approx(2.2 * 1.609344, rel=0.01)
    rise = (network.y[network.head] - network.y[network.tail])[main]
    assert (np.sign(rise) == (1 if direction == "N" else -1)).all()


@pytest.mark.parametrize(
    ("middle", "passing"),
    [(240, (False, False)), (300, (True, False)), (330, (False, True)), (390, (True, True))],
)
def test_flow_balance_decides_which_ramps_a_station_counts(tmp_path, middle, passing):
    clearinghouse_day(tmp_path / "in", {101: 300, 102: middle, 103: 60, 104: 90, 105: 330})
    study = build(tmp_path, interchange())
    found = routes(study)
    assert (102 in found["5N start", "5N off Oak"], 102 in found["5N on Oak", "5N end"]) == passing
    assert ("Flow balance puts" in assumptions(study)) == any(passing)


def test_a_detector_error_does_not_move_a_small_ramp(tmp_path):
    clearinghouse_day(tmp_path / "in", {101: 300, 102: 300, 103: 3, 104: 3, 105: 300})
    assert "Flow balance puts" not in assumptions(build(tmp_path, interchange()))


def test_an_imbalance_that_no_order_explains_is_said(tmp_path):
    clearinghouse_day(tmp_path / "in", {101: 300, 102: 300, 103: 5, 104: 5, 105: 200})
    assert "-42% from 102 (Oak) to 105 (B)" in assumptions(build(tmp_path, interchange()))


def test_hov_lanes_are_parts_of_their_section_or_ramp(tmp_path):
    extra = [
        station(201, 1.04, "HV", lanes=1),
        station(202, 2.01, "OR", "Oak HOV"),
        station(203, 3, "ML", lanes=1),
        station(204, 9, "HV", lanes=1),
    ]
    study = build(tmp_path, interchange() + extra)
    sensors = table(study, "sensors").set_index("sensor_id")
    for lane, main in (("201", "101"), ("202", "104"), ("203", "105")):
        assert sensors.link_id[lane] == sensors.link_id[main]
        assert (sensors.part[lane], sensors.part[main]) == ("hov", "")
    assert "left out: 204" in assumptions(study)
    assert sensors.weight.to_dict() == dict.fromkeys(sensors.index, "") | {"102": "0.1"}


def test_an_interchange_with_only_entries_gets_one_uncounted_exit(tmp_path):
    rows = [row for row in interchange() if "FR" not in row] + [station(9, 2.2, "OR", "Elm")]
    found = routes(build(tmp_path, rows))
    assert found["5N start", "5N off near Oak"] == [101]
    assert {end for _, end in found} == {"5N off near Oak", "5N end"}
    plain = routes(build(tmp_path, rows, "--listed-ramps-only", out="plain"))
    assert {end for _, end in plain} == {"5N end"}


@pytest.mark.parametrize(("lost", "assumed"), [(0, False), (50, True)])
def test_readings_keep_an_assumed_exit_only_if_vehicles_leave(tmp_path, lost, assumed):
    clearinghouse_day(tmp_path / "in", {101: 300, 102: 300 - lost, 104: 90, 105: 390 - lost})
    found = routes(build(tmp_path, [row for row in interchange() if "FR" not in row]))
    assert (("5N start", "5N off near Oak") in found) == assumed


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("N55 to S5", "on"),
        ("FF 5SB -> 50EB", "off"),
        ("FF SB5 --> 50", "off"),
        ("50EB and 50WB TO I-5", "on"),
        ("SB 5 to EB 105", "off"),
        ("80EB to 5NB", "opposite"),
        ("55S to 15S", "unknown"),
        ("5TH to RTE 244", "unknown"),
        ("EB RTE 244", "unknown"),
        ("N710 - S5", "on"),
        ("S/B 5 - E/B 605", "off"),
        ("S5-W10 CONN #2", "off"),
        ("SR-91 WB - I-5 SB", "on"),
        ("N5 - E10", "opposite"),
        ("FROM 57", "on"),
        ("FM RT 57 HOV", "on"),
        ("TO NB 605", "off"),
        ("SB 5 FROM WB 210", "on"),
        ("TO 57 FROM 5", "off"),
        ("Southbound I-5 to Route 22 East", "off"),
        ("605 SB OFF", "off"),
        ("5-55", "unknown"),
        ("N/O 605", "unknown"),
    ],
)
def test_connector_names(name, kind):
    assert connector_kind(name, Road(5, "S")) == kind


@pytest.mark.parametrize("text", ["I5-S", "i-5 south", "5S", "5 SB", " SR5-S ", "US 5-S"])
def test_freeway_spellings(text):
    assert parse_road(text) == Road(5, "S")


def test_an_unclear_connector_is_settled_by_readings_or_left_uncounted(tmp_path):
    rows = [station(1, 1, "ML"), station(2, 2, "FF", "Rte 9"), station(3, 3, "ML")]
    blind = build(tmp_path, rows, out="blind")
    assert list(table(blind, "sensors").sensor_id) == ["1", "3"]
    assert len(routes(blind)) == 3
    clearinghouse_day(tmp_path / "in", {1: 300, 2: 100, 3: 200})
    assert routes(build(tmp_path, rows))["5N start", "5N off Rte 9"] == [1, 2]


def close_sections(*others):
    return [station(at, 1 + 0.12 * at, "ML") for at in range(1, 6)] + list(others)


def test_without_readings_a_connector_joins_at_its_last_station_and_leaves_at_its_first(tmp_path):
    rows = close_sections(
        *(station(11, 1.2, "FF", "N9 to N5"), station(12, 1.5, "FF", "9N to 5N")),
        *(station(21, 1.3, "FF", "N5 - E8"), station(22, 1.55, "FF", "TO EB 8")),
    )
    found = routes(build(tmp_path, rows))
    assert found["5N on N9 to N5", "5N end"] == [11, 5]
    assert found["5N start", "5N off N5 - E8"] == [1, 2, 21]


@pytest.mark.parametrize("first_after", [2, 3, 5])
def test_a_connector_joins_where_the_counts_balance(tmp_path, first_after):
    flows = {at: 300 + 150 * (at >= first_after) for at in range(1, 6)}
    clearinghouse_day(tmp_path / "in", flows | {11: 150})
    rows = close_sections(station(11, 1.13, "FF", "N9 to N5"))
    study = build(tmp_path, rows)
    assert routes(study)["5N on N9 to N5", "5N end"] == [11, *range(first_after, 6)]
    assert "does not balance" not in assumptions(study)
    again = build(tmp_path, rows, "--zones", study / "ramps.csv", out="again")
    assert routes(again) == routes(study)


@pytest.mark.parametrize(
    ("kind", "name"),
    [("FF", "5N HOV to 9W HOV"), ("HV", "N5 - W9"), ("FF", "CARPOOL TO 9"), ("FF", "N5 to W9 #2")],
)
def test_parallel_connectors_are_added(tmp_path, kind, name):
    clearinghouse_day(tmp_path / "in", {1: 400, 2: 100, 3: 30, 4: 270})
    rows = [station(1, 1, "ML"), station(2, 2, "FF", "5 NB to 9 WB"), station(4, 3, "ML")]
    sensors = table(build(tmp_path, [*rows, station(3, 2.2, kind, name)]), "sensors")
    sensors = sensors.set_index("sensor_id")
    assert sensors.link_id["2"] == sensors.link_id["3"]
    assert sensors.part["2"] != sensors.part["3"]


def test_an_hov_connector_beyond_a_station_is_a_second_way_to_the_same_zone(tmp_path):
    rows = [station(at, at / 2, "ML") for at in (2, 3, 4)]
    rows += [station(11, 1.3, "FF", "N5 to W9"), station(12, 1.8, "FF", "N5 to W9 HOV")]
    study = build(tmp_path, rows, "--listed-ramps-only")
    assert table(study, "node").zone_id.tolist().count("5N off N5 to W9") == 2


def test_stations_and_links_are_named(tmp_path):
    study = build(tmp_path, interchange())
    assert table(study, "sensors").name.tolist()[:2] == ["101 A", "103 Oak"]
    assert {"5N at A", "5N off Oak", "5N after exit Oak"} <= set(table(study, "link").name)


def test_a_connector_counted_on_two_corridors_links_them(tmp_path):
    rows = [
        *interchange(),
        *interchange("9 N", first=200),
        station(11, 1.5, "FF", "5NB to 9NB"),
        station(12, 2.5, "FF", "N5 to N9", road="9 N"),
    ]
    study = build(tmp_path, rows, "--freeway", 5, "--freeway", 9, "--direction", "both")
    assert routes(study)["5N start", "9N end"] == [101, 11, 12, 205]


def test_each_corridor_takes_its_own_postmile_range(tmp_path):
    rows = interchange() + interchange("9 S", first=200)
    first, second = ("--freeway", 5, "--direction", "N"), ("--freeway", 9, "--direction", "S")
    study = build(tmp_path, rows, *first, "--postmiles", 0, 1.5, *second, "--postmiles", 9, 2.5)
    assert routes(study) == {("5N start", "5N end"): [101], ("9S start", "9S end"): [205]}


def test_a_table_groups_ramps_and_corrects_their_side(tmp_path):
    lines = ["Station;Zone;side", "103;Città;After", "104.0;Città\xa0;", "5n-START;South;", "77;X;"]
    zones = save(tmp_path / "zones.csv", lines, encoding="utf-16", end="\r\n")
    study = build(tmp_path, interchange(), "--zones", zones)
    assert routes(study) == {
        ("South", "Città"): [101, 102, 103],
        ("South", "5N end"): [101, 102, 105],
        ("Città", "5N end"): [104, 105],
    }
    assert "'77' (row 5)" in assumptions(study)


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 20).map(lambda tenth: tenth / 10),
            st.sampled_from(["ML", "ML", "HV", "OR", "FR", "FF", "CD"]),
            st.sampled_from(["", "Oak", "Oak HOV", "5NB to 9EB", "9 to N5", '=1,"<b>']),
        ),
        max_size=14,
    ),
    st.booleans(),
)
def test_any_list_gives_one_chain_that_its_own_ramps_table_rebuilds(
    tmp_path_factory, places, mapped
):
    folder = tmp_path_factory.mktemp("any")
    places = [(1, "ML", ""), *places]
    rows = [station(at, *place, mapped=mapped) for at, place in enumerate(places)]
    study = build(folder, rows)
    assert (read_network(str(study), Settings()).length > 0).all()
    found = routes(study)
    through = [places[at][0] for at in found["5N start", "5N end"]]
    assert through == sorted({mile for mile, kind, _ in places if kind == "ML"})
    zones = set(table(study, "node").zone_id) - {""}
    assert {zone for pair in found for zone in pair} == zones
    assert table(study, "sensors").sensor_id.is_unique
    again = build(folder, rows[::-1], "--zones", study / "ramps.csv", out="again")
    assert routes(again) == found


def test_a_position_far_from_its_postmile_is_not_used(tmp_path):
    rows = [*interchange()[:-1], interchange()[-1].replace("-121.", "-120.")]
    study = build(tmp_path, rows)
    assert table(study, "node").x_coord.astype(float).max() < -121.4
    assert "are not used: 105" in assumptions(study)


def test_a_break_in_the_route_is_said(tmp_path):
    beyond = [station(id, id, "ML").replace("\t38.0", "\t38.2") for id in (4, 5)]
    said = assumptions(build(tmp_path, interchange() + beyond))
    assert "15 miles lie between postmiles 3 and 4" in said
    assert "are not used" not in said


def test_district_3_gives_the_sacramento_corridors(tmp_path, shared_data):
    stations = shutil.copy(shared_data / "formats/pems/d03_text_meta_2025_04_22.txt", tmp_path)
    ranges = ("--freeway", 5, "--postmiles", 504, 518, "--freeway", 99, "--postmiles", 285, 299)
    assert corridor(stations, tmp_path / "study", *ranges, "--direction", "both") == 0
    remarks = []
    network = read_network(str(tmp_path / "study"), Settings(), notes=remarks)
    assert remarks == []
    assert network.geographic
    postmile = pd.read_csv(stations, sep="\t", index_col="ID").Abs_PM
    found = routes(tmp_path / "study")
    for road in ("5N", "5S", "99N", "99S"):
        steps = np.diff(postmile[found[f"{road} start", f"{road} end"]])
        assert len(steps) > 15
        assert (steps > 0).all() if road.endswith("N") else (steps < 0).all()
