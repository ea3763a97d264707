import datetime as dt

import dask
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from dode_dask.core import embedding
from dode_dask.core.embedding import _principal_components
from dode_dask.methods.patterns import Patterns, find_patterns
from dode_dask.runtime import storage
from dode_dask.settings import Settings

from ..core.builders import MONDAY, Days, days_of

HOURS = np.arange(96) / 4


def patterns_of(days, settings):
    return find_patterns(days, settings).compute()


def weeks(days, seed=0):
    """Counts and speeds from a Monday on: two peaks on weekdays, one hump at weekends."""
    random = np.random.default_rng(seed)

    def hump(hour, width):
        return np.exp(-(((HOURS - hour) / width) ** 2))

    weekend = np.arange(days)[:, None] % 7 >= 5
    shape = np.where(weekend, 0.6 * hump(14, 5), hump(8, 2) + hump(17, 2.5))[:, None]
    level = random.normal(1, 0.05, (days, 1, 1)) * np.linspace(100, 400, 8)[:, None]
    return random.poisson(level * (shape + 0.1)), 100 - 50 * shape + random.normal(
        0, 3, (days, 6, 96)
    )


def mixed_groups(table, column):
    weekend = table.date.dt.dayofweek >= 5
    return (weekend.groupby(table[column]).nunique() > 1).sum()


@pytest.mark.parametrize(
    ("days", "clusters"), [(6, 2), (7, 2), (10, 2), (14, 3), (28, 4), (210, 8)]
)
def test_weekdays_and_weekends_fall_into_different_clusters(days, clusters):
    table = patterns_of(days_of(*weeks(days)), Settings()).table
    for column in ("count_cluster", "speed_cluster"):
        assert table[column].nunique() == clusters
        assert mixed_groups(table, column) == 0


@pytest.mark.parametrize("method", ["pca", "kernel_pca"])
def test_the_other_embeddings_separate_them_too(method):
    days = days_of(*weeks(28))
    table = patterns_of(days, Settings(embedding=method)).table
    assert mixed_groups(table, "count_cluster") == mixed_groups(table, "speed_cluster") == 0
    assert not np.allclose(table.count_x, patterns_of(days, Settings()).table.count_x)


def test_the_papers_parameters_reach_the_embedding(monkeypatch):
    recipes = []

    def record(components, recipe):
        recipes.append(
            (recipe.perplexity, recipe.exaggeration, recipe.learning_rate, recipe.clusters)
        )
        return components[:, :2], np.zeros(len(components), int)

    monkeypatch.setattr(embedding, "_on_cpu", record)
    readings = np.random.default_rng(0).uniform(1, 99, (1096, 1, 24))
    patterns_of(days_of(readings, readings), Settings())
    assert sorted(recipes) == [(20, 2, 80, 8), (60, 12, 200, 8)]


def test_patterns_are_the_combinations_that_occur_with_their_mean_speeds():
    counts, speeds = weeks(70)
    patterns = patterns_of(days_of(counts, speeds), Settings())
    table = patterns.table
    combinations = table.groupby(["count_cluster", "speed_cluster"], sort=False).ngroup()
    assert table.pattern.tolist() == combinations.tolist()
    expected = [speeds[table.pattern == each].mean(axis=0) for each in table.pattern.unique()]
    assert_allclose(patterns.mean_speeds, expected, rtol=1e-6)
    assert_allclose(patterns.study_speeds, speeds.mean(axis=0), rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("days", [1, 2, 4])
def test_a_few_days_make_one_pattern(days):
    table = patterns_of(days_of(*weeks(days)), Settings()).table
    assert table.pattern.tolist() == [0] * days
    assert table.notna().all(axis=None)


@pytest.mark.filterwarnings("error")
def test_identical_days_share_a_place_and_a_pattern():
    counts, speeds = weeks(7)
    same = patterns_of(days_of(counts[[0] * 30], speeds[[0] * 30]), Settings()).table
    assert len(same.drop(columns="date").drop_duplicates()) == 1
    order = np.arange(70) % 7
    repeated = patterns_of(days_of(counts[order], speeds[order]), Settings()).table
    assert len(repeated.drop(columns="date").drop_duplicates()) == 7
    assert mixed_groups(repeated, "pattern") == 0


def test_two_kinds_of_identical_days_are_told_apart():
    counts, speeds = weeks(7)
    order = np.where(np.arange(28) % 7 >= 5, 5, 0)
    table = patterns_of(days_of(counts[order], speeds[order]), Settings()).table
    assert table.pattern.tolist() == (order // 5).tolist()


def test_without_speeds_the_counts_decide():
    patterns = patterns_of(days_of(weeks(14)[0]), Settings())
    table = patterns.table
    assert table.pattern.tolist() == table.count_cluster.tolist()
    assert table.speed_x.isna().all()
    assert patterns.mean_speeds.shape == (3, 0, 96)


def test_threads_change_nothing():
    days = days_of(*weeks(28))
    alone = patterns_of(days, Settings()).table
    with dask.config.set(scheduler="threads"):
        pd.testing.assert_frame_equal(patterns_of(days, Settings()).table, alone, check_exact=True)


def test_stored_patterns_take_in_new_days_and_keep_the_old(tmp_path):
    days = days_of(*weeks(35))
    old, new = days.dates[7:28], days.dates[28:] + days.dates[:7]
    found = patterns_of(Days({date: days.load(date) for date in old}), Settings())
    storage.write_arrays(tmp_path / "patterns.npz", found.to_arrays())
    stored = Patterns.from_arrays(storage.read_arrays(tmp_path / "patterns.npz"))

    extended = stored.extended(days, new)
    assert tuple(extended.pattern_of) == days.dates
    assert mixed_groups(extended.table, "pattern") == 0
    assert found.pattern_of.items() <= extended.pattern_of.items()
    assert_allclose(extended.mean_speeds, found.mean_speeds)
    in_two_steps = stored.extended(days, new[:5]).extended(days, new[5:])
    assert in_two_steps.pattern_of == extended.pattern_of


def test_a_day_with_changed_readings_is_placed_anew():
    counts, speeds = weeks(14)
    found = patterns_of(days_of(counts, speeds), Settings())
    changed = found.extended(days_of(counts[5:6], speeds[5:6]), [MONDAY])
    assert len(changed.table) == 14
    assert changed.pattern_of[MONDAY] == found.pattern_of[MONDAY + dt.timedelta(5)]


def test_sketches_keep_the_distances_between_days():
    readings = np.random.default_rng(0).normal(200, 20, (20, 86, 288))
    sketches = np.stack([embedding.sketch(day) for day in readings])
    ratios = pdist(sketches) / pdist(readings.reshape(20, -1))
    assert sketches.shape == (20, 512)
    assert np.abs(ratios - 1).mean() < 0.04


def test_the_quick_components_are_the_full_ones_but_for_sign():
    features = np.random.default_rng(0).normal(5, np.linspace(1, 3, 40), (60, 40))
    quick, full = (_principal_components(features, quick=way) for way in (True, False))
    assert np.abs(quick) == pytest.approx(np.abs(full), abs=1e-9)
