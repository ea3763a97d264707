import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dode_dask.study.layout import build_layout

from .studies import MONDAY, Folder, day, noted, readings, wave


def test_finer_counts_are_summed_and_never_read_low(folder):
    table = readings({10: [2] * 1440}, step="1min").drop([5, 10, 11])
    days = folder.write("counts.csv", table).days()
    assert_array_equal(days.load(MONDAY).counts[0, :4], [10, 10, np.nan, 10])
    assert noted(days, "1 interval unknown")


def test_hourly_counts_are_spread(folder):
    days = folder.write("counts.csv", readings({10: [120, 240, None, 12]}, step="1h")).days()
    assert_array_equal(days.load(MONDAY).counts[0, :48], np.repeat([10, 20, np.nan, 1], 12))
    assert noted(days, "step of 60 minutes")


@pytest.mark.parametrize(("fine", "minutes"), [([], 60), ([10], 60), ([10, 20], 5)])
def test_the_layout_knows_how_long_most_readings_are(folder, fine, minutes):
    parts = [
        readings({link: [10] * 288}) if link in fine else readings({link: [120] * 24}, step="1h")
        for link in (10, 20, 30, 40, 50)
    ]
    days = folder.write("counts.csv", pd.concat(parts)).days()
    assert build_layout(folder.study(), days.sensors, days=days).reading_minutes == minutes


def test_counts_off_the_grid_are_shared_by_overlap(folder):
    folder.write("counts.csv", readings({10: [10, 20, 30]}, start="2024-05-13 00:02"))
    assert_allclose(folder.counts()[0, :4], [np.nan, 16, 26, np.nan])


def test_each_sensor_and_day_has_its_own_step(folder):
    parts = [
        readings({10: [10] * 288, 20: [None] * 288}),
        readings({30: [120] * 48}, step="1h"),
        readings({10: [30] * 96}, start=day(1), step="15min"),
    ]
    counts = folder.write("counts.csv", pd.concat(parts)).counts()
    assert (counts[[0, 2]] == 10).all()


def test_every_other_row_missing_for_a_day_is_no_coarser_step(folder):
    table = readings({10: [10] * 576}).drop(range(289, 576, 2))
    assert_array_equal(folder.write("counts.csv", table).counts()[0, 288:292], [10, np.nan] * 2)


def test_a_stray_stamp_does_not_change_the_step(folder):
    table = readings({10: [120] * 24, 30: [120] * 24}, step="1h")
    stray = readings({10: [120]}, start="2024-05-13 08:05")
    assert (folder.write("counts.csv", pd.concat([table, stray])).counts() == 10).all()


def test_a_file_with_too_few_stamps_takes_the_step_of_all_files(folder):
    for hour in range(3):
        folder.write(f"counts/{hour}.csv", readings({10: [120]}, start=f"2024-05-13 0{hour}:00"))
    assert (folder.counts()[0, :36] == 10).all()


def test_two_stamps_beside_a_finer_file_are_refused(folder):
    folder.write("counts/a.csv", readings({10: wave()}))
    message = folder.write("counts/b.csv", readings({30: [7, 8]}, step="1h")).refusal()
    assert '[files."counts/b.csv"]' in message
    counts = folder.counts(files={"counts/b.csv": {"step_minutes": 5}})
    assert_array_equal(counts[1, [0, 1, 12]], [7, np.nan, 8])


def test_the_step_can_be_stated(folder):
    folder.write("counts.csv", readings({10: [10] * 24}, step="1h"))
    assert_array_equal(folder.counts(count_step_minutes=5)[0, :2], [10, np.nan])


def test_the_finest_of_two_files_decides(folder):
    folder.write("counts/fine.csv", readings({10: [5, 15] * 6}))
    folder.write("counts/hourly.csv", readings({10: [120] * 24}, step="1h"))
    assert folder.counts()[0, 10:14].tolist() == [5, 15, 10, 10]


def test_speeds_average_as_travel_times(folder):
    folder.write("counts.csv", readings({10: wave()}))
    folder.write("speeds/a.csv", readings({10: [30, 60, 120] * 96}, column="speed"))
    folder.write("speeds/b.csv", readings({30: [70, 80] * 12}, step="1h", column="speed"))
    speeds = folder.days(interval_minutes=15).load(MONDAY).speeds
    assert_allclose(speeds[0], 3 / (1 / 30 + 1 / 60 + 1 / 120), rtol=1e-6)
    assert speeds[1, 2:6].tolist() == [70, 70, 80, 80]


@settings(max_examples=20, phases=[Phase.generate])
@given(
    step=st.sampled_from([30, 60, 180, 300, 600, 900, 1200, 3600, 7200, 21600]),
    interval=st.sampled_from([2, 5, 15, 60]),
    seed=st.integers(0, 99),
)
def test_any_step_gives_the_counts_of_its_seconds(tmp_path_factory, step, interval, seed):
    values = {link: wave(2 * 86400 // step, seed + link) for link in (10, 40)}
    table = readings(values, start=day(seed), step=f"{step}s").sample(frac=1, random_state=seed)
    folder = Folder(tmp_path_factory.mktemp("step")).write("counts.parquet", table)
    each_second = np.repeat(np.array([*values.values()]) / step, step, axis=1)
    expected = each_second.reshape(2, -1, interval * 60).sum(axis=2)
    assert_allclose(folder.counts(interval_minutes=interval), expected, rtol=1e-5)


@settings(max_examples=20, phases=[Phase.generate])
@given(
    kept=st.floats(0.03, 1),
    seed=st.integers(0, 99),
    files=st.lists(st.sampled_from(["csv", "csv.gz", "parquet"]), min_size=1, max_size=3),
)
def test_gaps_order_repeats_and_files_change_no_count(tmp_path_factory, kept, seed, files):
    rng = np.random.default_rng(seed)
    expected = rng.integers(0, 500, (2, 3 * 288)).astype(float)
    expected[rng.random(expected.shape) > kept] = np.nan
    table = readings({10: expected[0], 30: expected[1]}, start=day(seed)).dropna()
    folder = Folder(tmp_path_factory.mktemp("gaps"))
    home = rng.integers(len(files), size=len(table))
    for number, suffix in enumerate(files):
        own = pd.concat([table[home == number], table.sample(frac=0.3, random_state=seed)])
        folder.write(f"counts/{number}.{suffix}", own.sample(frac=1, random_state=seed))
    assert_array_equal(folder.counts(), expected)


ZONE = "America/Los_Angeles"


def real_day(date, zone=ZONE):
    """Counts at each 5 minutes that really passed on a local date, with zone-aware stamps."""
    ends = (pd.Timestamp(date) + pd.Timedelta(days=n) for n in (0, 1))
    times = pd.date_range(*(end.tz_localize(zone) for end in ends), freq="5min", inclusive="left")
    return pd.DataFrame({"link_id": 10, "time": times, "count": wave(len(times))})


def naive(table):
    return table.assign(time=table["time"].dt.tz_localize(None))


def in_utc(table):
    return table.assign(time=table["time"].dt.tz_convert("UTC"))


FORMS = [
    (naive, "csv", ZONE),
    (naive, "csv", None),
    (pd.DataFrame.copy, "csv", None),
    (pd.DataFrame.copy, "parquet", None),
    (in_utc, "csv", ZONE),
    (in_utc, "parquet", ZONE),
]


@pytest.mark.parametrize(("form", "suffix", "timezone"), FORMS)
def test_the_repeated_hour_is_added(folder, form, suffix, timezone):
    table = real_day("2024-11-03")
    table.loc[24, "count"] = table.loc[12, "count"]  # equal by chance, and no copy
    counts, given = (
        folder.write(f"counts.{suffix}", form(table)).counts(timezone=timezone),
        table["count"],
    )
    assert counts.sum() == given.sum()
    assert_array_equal(counts[0, 12:24], given[12:24].to_numpy() + given[24:36].to_numpy())


@pytest.mark.parametrize(("form", "suffix", "timezone"), FORMS)
def test_the_skipped_hour_stays_empty(folder, form, suffix, timezone):
    table = real_day("2024-03-10")
    days = folder.write(f"counts.{suffix}", form(table)).days(timezone=timezone)
    (loaded,) = map(days.load, days.dates)
    assert np.flatnonzero(loaded.skipped).tolist() == list(range(24, 36))
    assert np.nansum(loaded.counts) == table["count"].sum()


@pytest.mark.parametrize("timezone", [ZONE, None])
def test_copies_on_the_autumn_day_are_not_a_second_pass(folder, timezone):
    once, twice = readings({10: wave()}, start="2024-11-03"), naive(real_day("2024-11-03"))
    for table in (once, twice):
        folder.write("counts.csv", pd.concat([table, table]))
        assert folder.counts(timezone=timezone).sum() == table["count"].sum()


def test_another_zone_changes_at_its_own_hour(folder):
    table = naive(real_day("2024-10-27", "Europe/Berlin"))
    assert (
        folder.write("counts.csv", table).counts(timezone="Europe/Berlin").sum()
        == table["count"].sum()
    )


def test_rows_in_the_skipped_hour(folder):
    values = wave()
    days = folder.write("counts.csv", readings({10: values}, start="2024-03-10")).days(
        timezone=ZONE
    )
    assert days.load(days.dates[0]).counts.sum() == values.sum()
    assert noted(days, "standard time")
    values[24:36] = 0
    days = folder.write("counts.csv", readings({10: values}, start="2024-03-10")).days(
        timezone=ZONE
    )
    assert days.load(days.dates[0]).skipped.sum() == 12


def test_an_outage_on_an_ordinary_day_is_no_clock_change(folder):
    days = folder.write("counts.csv", readings({10: wave()}).drop(range(24, 36))).days()
    assert not days.load(MONDAY).skipped.any()


def test_utc_without_a_timezone_is_pointed_out(folder):
    assert noted(folder.write("counts.csv", in_utc(real_day(MONDAY))).days(), "UTC", "`timezone`")
