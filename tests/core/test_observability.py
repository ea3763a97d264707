"""Cordons, and what counts cannot decide."""

from dataclasses import replace

import numpy as np
import pytest

from dode_dask.core.cordons import cordons_of
from dode_dask.core.observability import cautions
from dode_dask.core.types import OdSample, Sources, Total

from ..methods.learned.worlds import corridor

LAYOUT = corridor(3)
LINKS = LAYOUT.sensors.link_ids
BETWEEN_JUNCTIONS = np.isin(LINKS, ["m0", "m2", "m4", "m6"])


def test_a_cordon_reaches_across_sensors_that_do_not_work():
    cordons = cordons_of(LAYOUT, np.isin(LINKS, ["m0", "off1", "m2", "m3", "off2"]))
    found = {
        (frozenset(LINKS[signs > 0]), frozenset(LINKS[signs < 0])): (gains, loses)
        for signs, gains, loses in zip(cordons.signs.toarray(), *cordons[1:3], strict=True)
    }
    assert found == {
        (frozenset(["m0"]), frozenset(["off1", "m2"])): (True, False),
        (frozenset(["m2"]), frozenset(["off2", "m3"])): (False, False),
    }
    np.testing.assert_allclose(np.sort(cordons.minutes), [1.8, 2.1], rtol=1e-5)


def test_nothing_is_said_when_every_ramp_is_counted_or_implied():
    assert cautions(LAYOUT, np.ones(len(LINKS), bool)) == ()
    mainline = np.char.startswith(LINKS.astype(str), "m")
    assert not any("cannot decide" in text for text in cautions(LAYOUT, mainline))


def test_without_ramp_counts_the_matrix_is_undecided_until_totals_or_a_sample_come():
    [caution] = cautions(LAYOUT, BETWEEN_JUNCTIONS)
    assert "6 of the 8 totals" in caution
    assert "totals.csv" in caution
    assert "off" in caution.split("links")[1]
    exits = tuple(Total("destinations", np.array([zone]), 900, 0.1) for zone in (1, 2, 3))
    sample = OdSample(np.array([0]), np.array([1]), np.array([5.0]), None)
    for sources in (Sources(totals=exits), Sources(sample=sample)):
        assert cautions(replace(LAYOUT, sources=sources), BETWEEN_JUNCTIONS) == ()


def test_a_pair_whose_only_sensors_never_work_is_named():
    [caution] = cautions(LAYOUT, ~np.isin(LINKS, ["m0", "off1"]))
    assert "1 pair of 10" in caution
    assert caution.endswith("0 to 1.")


@pytest.mark.parametrize("what", ["interval_minutes", "reading_minutes"])
def test_hourly_counts_leave_the_split_to_the_prior(what):
    [caution] = cautions(replace(LAYOUT, **{what: 60}), np.ones(len(LINKS), bool))
    assert "fix 7 totals but not the 10 pairs" in caution
