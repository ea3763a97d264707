import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dode_dask import InputError
from dode_dask.core.impute import fill_by_level, fill_from_days, fill_short_gaps
from dode_dask.study.layout import build_layout

from .studies import LINKS, MONDAY, NODES, day, noted, readings

NAN = np.nan


def by_sensor(values, column="count"):
    return readings(values, key="sensor_id", column=column)


def test_sensors_average_within_a_part_and_add_across_parts(folder):
    folder.write("sensors.csv", "sensor_id,link_id,part\nA,10,\nB,10,\nH,10,HOV\nU,,\n")
    values = {"a ": [100, 100, 100], "B": [120, None, 120], "H": [7, 7, None], "U": [1] * 3}
    folder.write("counts.csv", by_sensor(values))
    days = folder.write(
        "speeds.csv", by_sensor({"A": [60] * 288, "H": [120] * 288}, "speed")
    ).days()
    assert_array_equal(days.load(MONDAY).counts[0, :3], [117, 107, NAN])
    assert (days.load(MONDAY).speeds == 60).all()
    assert noted(days, "3 rows, sensor on no link: U")


def test_which_links_have_a_count_sensor(folder):
    rows = ["A,10,0.5", "silent,20,", "probe,30,", "probe,40,", "105+04321,50,", ",20,3"]
    folder.write("sensors.csv", "\n".join(["sensor_id,link_id,weight", *rows]))
    folder.write("counts.csv", by_sensor({"A": [5] * 288}))
    days = folder.write("speeds.csv", by_sensor({"probe": [70] * 288}, "speed")).days()
    assert days.sensors.link_ids.tolist() == [10, 20]
    assert days.sensors.weights.tolist() == [0.5, 3]
    assert days.speed_links.tolist() == [30, 40]


def test_a_dead_part_leaves_its_link_unknown(folder):
    folder.write("sensors.csv", "sensor_id,link_id,part\nA,10,\nH,10,hov\nC,30,\n")
    days = folder.write("counts.csv", by_sensor({"A": [5] * 3, "H": [None], "C": [5] * 3})).days()
    assert_array_equal(days.load(MONDAY).counts[:, 0], [NAN, 5])
    assert noted(days, "link 10 (sensor H)")
    days = folder.write("counts.csv", by_sensor({"A": [5] * 3, "C": [5] * 3})).days()
    assert noted(days, "main lanes only")
    assert days.load(MONDAY).counts[0, 0] == 5


def test_a_few_differing_repeats_are_unknown_and_reported(folder):
    text = readings({10: [4] * 12}).to_csv(index=False) + "10,2024-05-13 00:00,8\n"
    days = folder.write("counts.csv", text).days()
    assert_array_equal(days.load(MONDAY).counts[0, :2], [NAN, 4])
    assert noted(days, "link 10 at 2024-05-13 00:00")


def test_a_two_way_link_has_one_row(folder):
    folder.write("link.csv", LINKS.replace("10,1,2,true", "10,1,2,false"))
    days = folder.write("counts.csv", readings({10: [5] * 3})).days()
    assert days.sensors.count_row.tolist() == [0, 0, -1, -1, -1, -1]
    assert noted(days, "both directions")


def test_speeds_come_from_the_nearest_link_of_the_same_road(folder):
    more = "60,4,7,true,1,100,freeway\n70,7,8,true,9,100,freeway\n80,2,1,true,1,100,freeway\n"
    folder.write("link.csv", LINKS + more).write("node.csv", NODES + "7,5000,0,\n8,9000,0,8\n")
    folder.write("counts.csv", readings({10: [5] * 288}))
    days = folder.write(
        "speeds.csv", readings({10: [70] * 288, 60: [90] * 288}, column="speed")
    ).days()
    # Not the ramps, and not the opposite carriageway.
    assert days.sensors.speed_row.tolist() == [0, 0, 1, -1, -1, 1, 1, -1]


def test_a_long_outage_borrows_from_days_then_road_then_free_flow(folder):
    folder.write("counts.csv", readings({10: [5] * 288 * 12}))
    speeds = {10: [70] * 288, 30: [90] * 288 * 12, 40: [30] * 288}
    days = folder.write("speeds.csv", readings(speeds, column="speed")).days()
    assert days.load(day(7)).speeds[:, 100].tolist() == [70, 90, 30]
    assert days.load(day(8)).speeds[:, 100].tolist() == [90, 90, 50]


def test_imputed_counts_never_pass_for_evidence(folder):
    values = np.repeat([10.0, 50, 30], 288)
    values[[300, 301]], values[400:450] = NAN, NAN
    loaded = folder.write("counts.csv", readings({10: values})).days().load(day(1))
    assert_array_equal(loaded.counts[0], values[288:576])
    assert loaded.filled_counts[0, [12, 13, 120]].tolist() == [50, 50, 20]


@given(st.lists(st.none() | st.integers(0, 99), min_size=12, max_size=12), st.integers(0, 6))
def test_short_gaps_match_numpy_interpolation(cells, longest):
    values = np.array(cells, float).reshape(2, 6)
    expected = values.copy()
    for row, out in zip(values, expected, strict=True):
        known = np.flatnonzero(~np.isnan(row))
        for at in np.flatnonzero(np.isnan(row)):
            gap = min(known[known > at], default=6) - max(known[known < at], default=-1) - 1
            if len(known) and gap <= longest:
                out[at] = np.interp(at, known, row[known])
    assert_allclose(fill_short_gaps(values, longest), expected)


def test_long_gaps_prefer_days_of_the_same_kind():
    days = np.array([[10, NAN, NAN], [NAN] * 3, [99, 99, NAN], [NAN] * 3, [50, NAN, NAN]])[:, None]
    friday, weekday = days[1].copy(), np.array([True, True, False, False, True])
    fill_from_days(friday, 1, days, weekday, np.ones((5, 1), bool))
    assert_allclose(friday, [[20, 99, NAN]])


def test_a_dead_sensor_follows_the_level_of_the_others():
    filled = fill_by_level(np.array([[20, 5], [NAN, NAN]]), np.array([10.0, 4]))
    assert filled.tolist() == [[20, 5], [8, 2]]


def layout_of(folder, counted=(10,)):
    days, notes = folder.write("counts.csv", readings(dict.fromkeys(counted, (5, 5, 5)))).days(), []
    return build_layout(folder.study(), days.sensors, notes=notes), "\n".join(notes)


def test_prior_by_pair(folder):
    rows = ["1,4,100", "1,4,20", "1,6,", "5,4,0", "1,1,7", "4,1,9", "1,99,5", "1,4,100"]
    folder.write("prior.csv", "\n".join(["o_zone_id,d_zone_id,volume", *rows]))
    layout, notes = layout_of(folder)
    assert_array_equal(layout.prior, [120, NAN, 0, NAN])  # 1-4, 1-6, 5-4, 5-6
    assert "7 trips within one zone" in notes
    assert "9 trips of unconnected pairs" in notes
    assert noted(folder.study(), "zone not in node.csv: 99", "row 8")


def test_what_the_paths_leave_out_is_reported(folder):
    folder.write("link.csv", LINKS + "60,2,7,true,1,50,ramp\n70,8,4,true,1,50,ramp\n")
    folder.write("node.csv", NODES + "7,0,9,\n8,9,9,8\n")
    _, notes = layout_of(folder, (10, 60))
    assert "1 have no path and are not estimated (8 to 6)" in notes
    assert "no path crosses 1 counted link" in notes
    assert "no sensor sees 3 pairs" in notes


def test_no_path(folder):
    folder.write("link.csv", "\n".join(LINKS.splitlines()[:3]))
    with pytest.raises(InputError, match="no path joins any two zones"):
        layout_of(folder)
