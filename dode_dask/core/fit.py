"""How well fitted counts match observed ones: R², %RMSE and the share of hourly GEH under 5.

Only intervals with an observed count take part. A measure that has no meaning is NaN.
"""

import numpy as np

from .types import Floats

GOOD_GEH = 5.0


def fit_measures(observed: Floats, fitted: Floats, interval_minutes: int) -> dict[str, float]:
    """`r2`, `rmse_percent` and `geh_share` (0 to 1) over all of (sensors, intervals)."""
    measures = measures_from_sums(fit_sums(observed, fitted, interval_minutes).sum(axis=0))
    return {name: float(measures[name]) for name in ("r2", "rmse_percent", "geh_share")}


def fit_sums(observed: Floats, fitted: Floats, interval_minutes: int) -> Floats:
    """(sensors, 7) statistics that may be added over days or sensors.

    GEH compares hourly flows. An hour takes part when at least half of it was observed, and both
    flows are then scaled from the observed intervals to the hour.
    """
    (sensors, intervals), per_hour = observed.shape, 60 // interval_minutes
    known, cells = ~np.isnan(observed), np.zeros((3, sensors, intervals + -intervals % per_hour))
    for part, values in zip(cells, (known, observed, fitted), strict=True):
        np.copyto(part[:, :intervals], values, where=known)
    by_hour = cells.reshape(-1, per_hour) @ np.ones(per_hour)
    seen, hour_counts, hour_model = by_hour.reshape(3, sensors, cells.shape[2] // per_hour)
    hours = 2 * seen >= per_hour
    geh_squared = _ratio(
        2 * (hour_model - hour_counts) ** 2 * per_hour, (hour_model + hour_counts) * seen
    )
    good = hours & ((geh_squared < GOOD_GEH**2) | (hour_model == hour_counts))
    squares, errors = (np.vecdot(each, each)[:, None] for each in (cells[1], cells[2] - cells[1]))
    terms = (seen, hour_counts, squares, hour_model, errors, hours, good)
    return np.stack([term.sum(axis=1) for term in terms], axis=1)


def measures_from_sums(sums: Floats) -> dict[str, Floats]:
    """The measures for each row of `fit_sums`, or of a sum of them.

    Beside `r2`, `rmse_percent` and `geh_share`: the number of `readings`, and `mean_observed`
    and `mean_fitted` in vehicles an interval.
    """
    readings, counts, squares, model, errors, hours, good = np.moveaxis(sums, -1, 0)
    mean = _ratio(counts, readings)
    spread = squares - counts * mean
    return {
        # Constant counts leave a spread of rounding errors only.
        "r2": 1 - _ratio(errors, np.where(spread > 1e-12 * squares, spread, 0)),
        "rmse_percent": 100 * _ratio(np.sqrt(_ratio(errors, readings)), mean),
        "geh_share": _ratio(good, hours),
        "readings": readings,
        "mean_observed": mean,
        "mean_fitted": _ratio(model, readings),
    }


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > 0)
