import numpy as np
import pandas as pd

from dode_dask.plots.chart import clock_axis, date_axis

HOUR_MS = 3_600_000


def test_the_clock_spans_the_hours_that_were_counted():
    morning = clock_axis(6, np.isin(np.arange(96) // 4, [7, 9]))
    assert ([end[-5:] for end in morning["range"]], morning["dtick"]) == (
        ["07:00", "09:59"],
        HOUR_MS,
    )
    assert clock_axis(6, np.ones(96, bool)) == clock_axis(6)


def test_a_narrow_panel_has_few_dates():
    week = pd.date_range("2024-01-01", periods=7)
    assert [date_axis(week, ticks)["dtick"] for ticks in (15, 4)] == [24 * HOUR_MS, 48 * HOUR_MS]
