"""The files that `dode corridor` finds, refuses and leaves alone."""

import datetime as dt
import tomllib

import pandas as pd
import pytest

from ..formats.downloads import (
    META_HEADER,
    MONDAY,
    corridor,
    five_minute_row,
    hour_row,
    metadata,
    save,
    station,
    table,
    web_export,
)
from .corridors import assumptions, build, clearinghouse_day, interchange, routes


def test_only_the_corridors_downloads_are_named(tmp_path):
    folder = tmp_path / "in"
    for day in range(2):
        clearinghouse_day(folder, {101: 300}, MONDAY + dt.timedelta(day))
    save(
        folder / "d04_text_station_5min_2024_03_04.txt", [five_minute_row(MONDAY, 4, 1, district=4)]
    )
    save(folder / "d03_text_station_hour_2024_03.txt", [hour_row(MONDAY, 101, 900)])
    save(folder / "budget.csv", ["item,cost", "tea,2"])
    for id in (102, 999):
        web_export(folder / f"{id}/flow.xlsx", id, ["5 Minutes", "Flow (Veh/5 Minutes)"], [])
    study = build(tmp_path, interchange())
    assert sorted(tomllib.loads((study / "study.toml").read_text())["counts"]) == [
        f"{folder}/102/flow.xlsx",
        f"{folder}/d03_text_station_5min_*.txt.gz",
    ]
    assert "not used: d03_text_station_hour_2024_03.txt" in assumptions(study)


@pytest.mark.parametrize("readings", ["far", "far/*.gz", "study/counts"])
def test_readings_elsewhere_are_used(tmp_path, readings):
    flows = {101: 300, 102: 390, 103: 60, 104: 90, 105: 330}
    clearinghouse_day(tmp_path / readings.removesuffix("/*.gz"), flows)
    options = ["--readings", tmp_path / readings] if "far" in readings else []
    study = build(tmp_path, interchange(), *options)
    assert "Flow balance puts" in assumptions(study)
    assert ("counts" in tomllib.loads((study / "study.toml").read_text())) == bool(options)


def test_an_untouched_study_is_built_again_with_its_readings_and_zones(tmp_path):
    study = build(tmp_path, interchange())
    clearinghouse_day(study / "counts", {101: 300, 102: 390, 103: 60, 104: 90, 105: 330})
    assert routes(build(tmp_path, interchange()))["5N on Oak", "5N end"] == [104, 102, 105]
    ramps = (study / "ramps.csv").read_text().replace("5N on Oak", "Oak")
    (study / "ramps.csv").write_text(ramps)
    assert ("Oak", "5N end") in routes(
        build(tmp_path, interchange(), "--zones", study / "ramps.csv")
    )
    assert (study / "ramps.csv").read_text() == ramps


def test_the_study_of_another_stretch_is_not_replaced(tmp_path):
    study = build(tmp_path, interchange())
    assert corridor(tmp_path / "in", study, "--postmiles", 0, 2) == 2
    assert "105" in list(table(study, "sensors").sensor_id)


def test_a_glob_works_in_a_folder_with_brackets(tmp_path, monkeypatch):
    folder = tmp_path / "pems [2024]"
    clearinghouse_day(folder / "far", {101: 300, 102: 390, 103: 60, 104: 90, 105: 330})
    monkeypatch.chdir(folder)
    assert "Flow balance puts" in assumptions(build(tmp_path, interchange(), "--readings", "f*/*"))


def test_no_file_is_overwritten(tmp_path, capsys):
    study = build(tmp_path, interchange())
    build(tmp_path, interchange())
    (study / "sensors.csv").write_text("mine")
    (study / "node.csv").unlink()
    assert corridor(tmp_path / "in", study) == 2
    assert "already holds sensors.csv" in capsys.readouterr().err
    assert (study / "sensors.csv").read_text() == "mine"
    assert not (study / "node.csv").exists()


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ([], ["--freeway", 7, "--direction", "N"], "no station on freeway 7N: choose from 5N"),
        ([], ["--freeway", 5, "--direction", "up"], "give N, S, E, W or both"),
        ([], ["--postmiles", 50, 60], "postmiles run from 1 to 3"),
        ([], ["--readings", "nowhere"], "no 5-minute PeMS download"),
        ([station(7, 9, "OR")], ["--postmiles", 8, 10], "no mainline station"),
        ([station(7, 2, "XX")], [], "row 7: unknown Type 'XX'"),
        ([station(101, 2.5, "ML")], [], "row 7: station 101 is listed before"),
        ([station(7, "", "ML", mapped=False)], [], "row 7: station 7 has Abs_PM ''"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, capsys, extra, options, message):
    assert corridor(metadata(tmp_path, interchange() + extra), tmp_path / "study", *options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "study").exists()


def test_a_list_saved_by_a_european_spreadsheet_gives_the_same_study(tmp_path):
    rows = [META_HEADER.lower(), *interchange(), interchange()[0]]
    lines = ["Stations", "", *(row.replace(".", ",").replace("\t", " ; ") for row in rows)]
    save(tmp_path / "saved/list.csv", lines, encoding="utf-8-sig", end="\r\n")
    assert corridor(tmp_path / "saved", tmp_path / "other") == 0
    clean = build(tmp_path, interchange())
    for name in ("node", "link", "sensors"):
        pd.testing.assert_frame_equal(table(tmp_path / "other", name), table(clean, name))


@pytest.mark.parametrize("postmile", ["1,250", "1.250"])
def test_a_postmile_has_no_thousands_and_an_id_no_decimals(tmp_path, postmile):
    lines = ["ID;Fwy;Dir;District;Abs PM;Type", f"101.0;5.0;N;3.0;{postmile};ML", "102;5;N;3;2;ML"]
    clearinghouse_day(tmp_path, {101: 5})
    assert corridor(save(tmp_path / "list.csv", lines), tmp_path / "study") == 0
    assert table(tmp_path / "study", "link").length[1] == "0.75"
    assert table(tmp_path / "study", "sensors").sensor_id[0] == "101"
    assert "station_5min" in (tmp_path / "study/study.toml").read_text()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "has no rows"),
        (["7,A,"], "no row names a ramp"),
        (["103,A,", "103,B,"], "row 3: ramp 103 is listed twice"),
        (["103,A,left"], "write before or after"),
    ],
)
def test_a_bad_zones_table_is_refused(tmp_path, capsys, rows, message):
    zones = save(tmp_path / "zones.csv", ["ramp,zone,side", *rows])
    assert corridor(metadata(tmp_path, interchange()), tmp_path / "study", "--zones", zones) == 2
    assert message in capsys.readouterr().err
