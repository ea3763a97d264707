"""The study folder that `dode example` writes."""

import shutil

import pandas as pd
import pytest

from dode_dask import InputError, make_example
from dode_dask.cli import main
from dode_dask.example import study

START = "2015-01-30"


@pytest.fixture(scope="module")
def three_days(tmp_path_factory):
    return make_example(tmp_path_factory.mktemp("example"), days=3, start=START)


@pytest.fixture
def copy(three_days, tmp_path):
    return shutil.copytree(three_days, tmp_path / "copy")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_it_has_the_size_of_the_papers_study(three_days):
    counts, speeds, truth = (pd.read_parquet(three_days / n) for n in ("counts", "speeds", "truth"))
    assert (counts["link_id"].nunique(), speeds["link_id"].nunique()) == (86, 60)
    assert len(truth) == 3 * 288 * 72
    assert 150_000 < truth["trips"].sum() / 3 < 250_000
    assert 0.95 < len(counts) / (3 * 288 * 86) < 1
    assert {file.stem for file in (three_days / "counts").iterdir()} == {"2015-01", "2015-02"}


def test_the_counts_out_of_the_city_are_its_true_trips(three_days):
    links = pd.read_csv(three_days / "link.csv")
    beyond = links.loc[links["from_node_id"] == 1, "to_node_id"]
    exits = links.loc[links["from_node_id"].isin(beyond), "link_id"]
    counts = pd.read_parquet(three_days / "counts", filters=[("link_id", "in", list(exits))])
    counted = counts.groupby("time")["count"].sum(min_count=2).dropna()
    true = pd.read_parquet(three_days / "truth").query("origin == 1").groupby("time")["trips"].sum()
    assert counted.sum() == pytest.approx(true[counted.index].sum(), rel=0.003)
    assert counted.corr(true) > 0.99


def test_a_longer_study_extends_a_shorter_one(three_days, copy):
    january = copy / "counts" / "2015-01.parquet"
    written = january.stat().st_mtime_ns
    make_example(copy, days=5, start=START)
    for name in ("counts", "speeds", "truth"):
        short, long = pd.read_parquet(three_days / name), pd.read_parquet(copy / name)
        assert long["time"].max() == pd.Timestamp("2015-02-03 23:55")
        pd.testing.assert_frame_equal(long.iloc[: len(short)], short)
    assert january.stat().st_mtime_ns == written


def test_another_example_replaces_the_old_one_whole(copy, tmp_path):
    assert main(["example", str(copy), "--days", "1", "--seed", "4"]) == 0
    assert contents(copy) == contents(make_example(tmp_path / "new", days=1, seed=4))


@pytest.mark.parametrize("name", ["study.toml", "link.csv", "counts/mine.csv", "example.json"])
def test_a_folder_with_the_users_work_is_left_alone(copy, name):
    (copy / name).write_text("mine")
    before = contents(copy)
    with pytest.raises(InputError, match="Nothing was written"):
        make_example(copy, days=1)
    assert contents(copy) == before


def test_an_interruption_keeps_the_old_example(three_days, copy, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(study, "_write_month", interrupt)
    assert main(["example", str(copy), "--seed", "1", "--days", "1"]) == 1
    assert contents(copy) == contents(three_days)


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--days", "0", "at least 1"),
        ("--days", "99999999", "must lie in the years"),
        ("--seed", "-1", "at least 0"),
        ("--start", "1/2/2014", "is not a date"),
    ],
)
def test_bad_options_exit_2(tmp_path, capsys, option, value, message):
    assert main(["example", str(tmp_path / "new"), option, value]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
