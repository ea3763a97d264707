"""The planted demand and the detectors' faults."""

import datetime as dt

import numpy as np
import pytest

from dode_dask.example import planted
from dode_dask.example.demand import Demand
from dode_dask.example.detectors import Detectors
from dode_dask.example.region import PAIRS

START = dt.date(2014, 1, 1)
TUESDAY = dt.date(2014, 4, 8)


def demand(seed=0):
    return Demand(np.random.default_rng(seed), START)


def matrix(trips):
    square = np.zeros((9, 9))
    square[*PAIRS.T] = trips.sum(axis=1)
    return square / square.sum()


@pytest.mark.parametrize(
    ("date", "against", "ratio"),
    [
        ("2014-07-12", "2014-07-11", planted.SATURDAY),
        ("2014-07-13", "2014-07-14", planted.SUNDAY),
        ("2015-07-03", "2015-07-02", planted.HOLIDAY),  # the 4th is a Saturday
        ("2014-07-07", "2014-07-08", planted.AFTER_HOLIDAY),
        ("2015-04-08", "2014-04-08", 1.03),
        ("2014-07-15", "2014-01-14", 1.06 / 0.94 * 1.03**0.5),
    ],
)
def test_calendar_effects(date, against, ratio):
    one, other = (demand().expected(dt.date.fromisoformat(day)).sum() for day in (date, against))
    assert one / other == pytest.approx(ratio, abs=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_the_matrix_is_far_from_maximum_entropy_and_from_other_seeds(seed):
    true = matrix(demand(seed).expected(TUESDAY))
    flat = 1 - np.eye(9)
    for _ in range(200):
        flat *= (true.sum(axis=1) / flat.sum(axis=1))[:, None]
        flat *= true.sum(axis=0) / flat.sum(axis=0)
    assert np.abs(flat - true).sum() > 0.3
    assert np.abs(matrix(demand(seed + 1).expected(TUESDAY)) - true).sum() > 0.3


def test_the_matrix_changes_with_the_hour_the_weekend_and_the_years():
    weekday = demand().expected(TUESDAY)
    morning, evening = matrix(weekday[:, 78:102]), matrix(weekday[:, 192:216])
    assert morning[:, 0].sum() > 1.5 * morning[0].sum()
    assert evening[0].sum() > 1.5 * evening[:, 0].sum()
    for date, least, most in ((dt.date(2014, 4, 12), 0.1, 0.5), (dt.date(2017, 4, 11), 0.02, 0.1)):
        assert least < np.abs(matrix(demand().expected(date)) - matrix(weekday)).sum() < most


def test_days_vary_around_what_is_expected():
    rng, habits = np.random.default_rng(2), demand()
    days = np.array([habits.departures(TUESDAY, rng).sum(axis=1) for _ in range(100)])
    ratios = days / habits.expected(TUESDAY).sum(axis=1)
    assert ratios.mean() == pytest.approx(1, abs=0.01)
    assert 0.09 < ratios.std() < 0.12


def test_detectors_are_unbiased_and_have_gaps_that_pass_midnight():
    rng, loops = np.random.default_rng(3), Detectors(80, noise=0.02, resolution=1)
    truth = np.tile([0.0, 3.0, 400.0], (80, 96))
    readings = np.array([loops.read(truth, rng) for _ in range(60)])
    assert np.nanmax(readings[..., 0::3]) == 0
    assert np.nanmean(readings[..., 1::3]) == pytest.approx(3, abs=0.003)
    assert np.nanstd(readings[..., 2::3]) == pytest.approx(8, abs=0.1)
    assert 0.002 < np.isnan(readings).mean() < 0.03
    assert np.isnan(readings).all(axis=2).any()
