"""What a run writes, read with plain pandas and Dask."""

import dask.dataframe as dd
import fsspec
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from dode_dask import InputError, estimate, load_study, open_results
from dode_dask.pipeline.summary import closing_summary
from dode_dask.results import grid as parquet

from .studies import (
    PAIRS,
    SLOTS,
    TABLES,
    assert_same_results,
    counts_file,
    day,
    readings,
    run_json,
    statuses,
    stored_days,
    table,
    write_days,
    write_study,
)

GAP = slice(10, 40)  # of link 1 on day 2


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    """A week with one sensor's gap on day 2, and no counts on day 4."""
    study = write_study(tmp_path_factory.mktemp("gappy") / "study")
    counts = readings(2)[0].reset_index(drop=True)
    counts.drop(counts.index[GAP]).to_csv(counts_file(study, 2), index=False)
    counts_file(study, 4).unlink()
    return study


@pytest.fixture(scope="module")
def week(gappy, run):
    run(gappy, gappy.parent / "out")
    return gappy.parent / "out"


def test_od_has_every_pair_in_every_interval_time_major(week):
    od, pairs = table(week, "od"), table(week, "pairs")
    assert list(od.dtypes.astype(str).items()) == [
        ("time", "datetime64[us]"),
        ("origin", "str"),
        ("destination", "str"),
        ("trips", "float32"),
    ]
    ends = list(zip(pairs["origin"], pairs["destination"], strict=True))
    assert sorted(ends) == sorted(PAIRS)
    assert list(zip(od["origin"], od["destination"], strict=True)) == ends * SLOTS * 6
    times = [pd.date_range(day(n), periods=SLOTS, freq="15min") for n in (0, 1, 2, 3, 5, 6)]
    assert np.array_equal(od["time"], np.repeat(np.concatenate(times), 4))
    assert pairs["paths"].tolist() == [2] * 4
    assert pairs["seen"].all()


def test_trips_leave_each_origin_as_its_entry_counts_say(week):
    od = pd.read_parquet(week / "od" / f"{day(0)}.parquet")
    counted = readings(0)[0].groupby("link_id")["count"].sum()
    left = od.groupby("origin")["trips"].sum()
    assert left["west"] == pytest.approx(counted[1], rel=0.03)
    assert left["mall"] == pytest.approx(counted[5], rel=0.03)


def test_links_hold_the_counts_as_read_and_null_in_a_gap(week):
    links = pd.read_parquet(week / "links" / f"{day(2)}.parquet")
    expected = readings(2)[0].reset_index(drop=True).astype({"count": float})
    expected.loc[expected.index[GAP], "count"] = np.nan
    both = expected.merge(links, on=["link_id", "time"], validate="1:1")
    assert len(both) == len(links) == 4 * SLOTS
    np.testing.assert_array_equal(both["observed"], both["count"])
    assert links["fitted"].notna().all()


def test_summaries_agree_with_the_daily_files(week):
    od, links = table(week, "od"), table(week, "links").dropna()
    days = table(week, "days").query("status == 'ok'").set_index("date")
    od["date"] = od["time"].dt.normalize()
    np.testing.assert_allclose(days["trips"], od.groupby("date")["trips"].sum(), rtol=1e-5)
    daily = table(week, "od_daily").set_index(["date", "origin", "destination"]).sort_index()
    sums = od.groupby(["date", "origin", "destination"])["trips"].sum()
    np.testing.assert_allclose(daily["trips"], sums, rtol=1e-5)
    assert daily[["low", "high"]].isna().all(axis=None)

    def r2(rows):
        observed = rows["observed"].astype(float)
        return 1 - ((observed - rows["fitted"]) ** 2).mean() / observed.var(ddof=0)

    np.testing.assert_allclose(days["r2"], links.groupby(links["time"].dt.date).apply(r2))
    sensors = table(week, "sensors").set_index("link_id").sort_index()
    np.testing.assert_allclose(sensors["r2"], links.groupby("link_id").apply(r2))
    assert sensors.loc[1, "coverage"] == pytest.approx(1 - 30 / (6 * SLOTS))
    assert days["coverage"].tolist() == pytest.approx([1, 1, 1 - 30 / (4 * SLOTS), 1, 1, 1])
    assert (days["dar_distance"] > 0).all()


def test_a_day_without_counts_is_reported_not_estimated(week):
    days = table(week, "days")
    assert days["status"].tolist() == ["ok"] * 4 + ["no data"] + ["ok"] * 2
    assert days.loc[4, ["trips", "pattern", "converged", "r2"]].isna().all()
    assert (str(days["pattern"].dtype), str(days["converged"].dtype)) == ("Int64", "boolean")
    assert str(day(4)) not in stored_days(week)


def test_the_summary_names_days_that_did_not_converge(gappy, week, run, out):
    assert "Not converged    none" in closing_summary(open_results(week))
    summary = closing_summary(run(gappy, out, step=0.5, end=day(1)))
    assert f"Not converged    2 days: {day(0)}, {day(1)} (raise epochs" in summary


def test_speeds_zones_and_network(week):
    speeds = table(week, "speeds")["speed"][:SLOTS]
    np.testing.assert_allclose(speeds, readings(0)[1].groupby("time")["speed"].mean(), rtol=1e-5)
    assert table(week, "zones").set_index("zone_id").loc["port", ["x", "y"]].tolist() == [
        3000,
        -500,
    ]
    network = table(week, "network").set_index("link_id")
    assert sorted(network.index[network["counted"]]) == [1, 4, 5, 6]
    assert network.loc[5, "from_zone"] == "mall"
    assert pd.isna(network.loc[5, "to_zone"])
    assert network.loc[3, "length_km"] == pytest.approx(2.5)


def test_dask_reads_every_table_as_pandas_does(week):
    for name in TABLES:
        path = week / (name if name in ("od", "links") else f"{name}.parquet")
        lazy = dd.read_parquet(path).compute(scheduler="sync").reset_index(drop=True)
        pd.testing.assert_frame_equal(lazy, table(week, name), check_dtype=False)


def test_run_json_says_how_the_results_were_made(week):
    record = run_json(week)
    assert (record["format_version"], record["complete"], record["backend"]) == (1, True, "cpu")
    assert record["settings"]["interval_minutes"] == 15
    assert record["days"] == {"ok": 6, "no data": 1, "failed": 0}
    assert record["versions"]["pandas"] == pd.__version__
    assert any(name.endswith(f"{day(0)}.csv") for name in record["fingerprints"])
    assert {"read", "patterns", "learn", "estimate", "tables"} <= record["seconds"].keys()


def test_small_row_groups_change_nothing(gappy, week, run, out, monkeypatch):
    monkeypatch.setattr(parquet, "GROUP_ROWS", 21)
    run(gappy, out)
    assert_same_results(out, week)
    assert pq.ParquetFile(out / "od" / f"{day(0)}.parquet").num_row_groups == 20


def test_one_day_with_numbered_zones_and_no_speeds(tmp_path, run, out):
    study = write_study(tmp_path / "study", 1, zones=(10, 20, 30, 40), speeds=False)
    run(load_study(study), out)
    assert set(table(out, "od")["destination"]) == {30, 40}
    assert set(table(out, "network")["to_zone"].dropna()) == {30, 40}
    assert table(out, "speeds").empty
    assert statuses(out) == ["ok"]


def test_a_study_and_its_results_may_be_urls(gappy, week, out):
    memory = fsspec.filesystem("memory")
    memory.put(str(gappy), "/url-test/study", recursive=True)
    try:
        for _ in range(2):  # the second run finds the first one's days
            estimate("memory://url-test/study", "memory://url-test/out", method="paper")
        assert len(open_results("memory://url-test/out").dates) == 6
        memory.get("/url-test/out", str(out), recursive=True)
    finally:
        memory.rm("/url-test", recursive=True)
    assert_same_results(out, week)
    assert (out / "report.html").exists()


def test_file_urls_and_odd_folder_names(gappy, week, run, tmp_path):
    out = tmp_path / "a b" / "résultats [1]"
    run(gappy.as_uri(), f"file://{out}/")
    assert_same_results(out, week)


def test_years_need_not_follow_each_other(study, run, out):
    write_days(study, [400])
    run(study, out, years=[2016, 2018], start=day(4), end=day(400))
    assert stored_days(out) == [str(day(n)) for n in (4, 5, 400)]
    assert set(table(out, "days")["date"].dt.year) == {2016, 2018}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "26/12/2016"}, "is not a date"),
        ({"start": "2017-01-02", "end": "2017-01-01"}, "is after end"),
        ({"years": [16]}, "four-digit years"),
        ({"years": [2016], "start": "2017-01-01"}, "no day between"),
        ({"start": "2019-01-01"}, "2019|asked for"),
        ({"metod": "paper"}, "the nearest is 'method'"),
        ({"workers": 2}, "give only one"),
        ({"client": None, "workers": 0}, "at least 1"),
        ({"client": "tcp://127.0.0.1:1"}, "must be a dask.distributed.Client"),
        ({"client": None, "scheduler": "missing.json"}, "no scheduler file"),
        ({"client": None, "scheduler": "http://127.0.0.1:8787"}, "such as tcp://"),
        ({"dashboard": "everywhere"}, "HOST:PORT"),
        ({"backend": "tpu"}, "auto, cpu, gpu"),
        ({"choice": lambda times, paths: times}, "sum to 1"),
    ],
)
def test_bad_options_are_refused_and_leave_no_folder(gappy, run, out, options, message):
    with pytest.raises(InputError, match=message):
        run(gappy, out, **options)
    assert not out.exists()
