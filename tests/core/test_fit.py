import numpy as np
import pytest
from sklearn.metrics import r2_score

from dode_dask.core.fit import fit_measures, fit_sums, measures_from_sums

nan = np.nan


def test_measures_by_hand():
    """Hourly flows of 100 and 300 are fitted as 150 and 400: GEH 4.47 and 5.35."""
    measures = fit_measures(np.array([[40, 60, 140, 160.0]]), np.array([[70, 80, 190, 210]]), 30)
    errors = 30**2 + 20**2 + 50**2 + 50**2
    expected = {"r2": 1 - errors / 10_400, "rmse_percent": (errors / 4) ** 0.5, "geh_share": 0.5}
    assert measures == pytest.approx(expected)


def test_a_partly_observed_hour_is_scaled_up_or_left_out():
    """Two quarters give 300 against 400 an hour, GEH 5.35; unscaled it would be 3.78."""
    observed = np.array([[75, 75, nan, nan, 10, nan, nan, nan, 0, 0, 0, 0]])
    fitted = np.array([[100, 100, 0, 0, 10, 10, 10, 10, 0, 0, 0, 0]])
    assert fit_measures(observed, fitted, 15)["geh_share"] == 0.5


def test_sums_over_days_give_the_measures_of_all_readings():
    random = np.random.default_rng(0)
    observed = random.poisson(random.uniform(20, 300, (3, 5, 24))).astype(np.float32)
    fitted = observed + random.normal(0, 5, observed.shape)
    observed[random.random(observed.shape) < 0.2] = nan
    sums = sum(fit_sums(*day, 60) for day in zip(observed, fitted, strict=True))
    measures = measures_from_sums(sums)
    for sensor in range(5):
        known = ~np.isnan(observed[:, sensor])
        counts, model = observed[:, sensor][known], fitted[:, sensor][known]
        assert measures["r2"][sensor] == pytest.approx(r2_score(counts, model))
        assert measures["mean_fitted"][sensor] == pytest.approx(model.mean())
        assert measures["readings"][sensor] == known.sum()


@pytest.mark.filterwarnings("error")
def test_measures_without_meaning_are_nan():
    ones = np.ones((1, 24))
    assert np.isnan(list(fit_measures(ones * nan, ones, 60).values())).all()
    assert np.isnan(fit_measures(ones * 0, ones, 60)["rmse_percent"])
    assert np.isnan(fit_measures(ones * 0.1, ones, 60)["r2"])
