"""Gains, their changes, clocks, and faults of the network, against what was planted."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from dode_dask.core.types import Day
from dode_dask.methods.learned.detectors.calibration import Calibration
from dode_dask.methods.learned.detectors.gain_changes import GainChanges
from dode_dask.methods.learned.detectors.wrong_network import network_doubts

from .worlds import FIRST_DAY, corridor, estimate, lumpy_rates, simulate

LAYOUT = corridor()
RATES = lumpy_rates(LAYOUT)
WORLD = simulate(LAYOUT, RATES, 20)
LATER = (np.arange(20) >= 12)[:, None]


@pytest.fixture(scope="module")
def sound():
    return estimate(WORLD, every=4)


def test_sound_sensors_have_no_change_and_no_caution(sound):
    assert sound.findings.gain_changes == ()
    assert sound.findings.cautions == ()
    assert not sound.findings.clock_minutes.any()


@pytest.mark.parametrize(("link", "factor"), [("m4", 0.75), ("on2", 1.3)])
def test_a_change_of_gain_is_dated_and_corrected(sound, link, factor):
    found = estimate(WORLD.changed(link, lambda c: c * np.where(LATER, factor, 1)), every=4)
    [change] = found.findings.gain_changes
    assert (change.sensor, change.date) == (WORLD.row(link), FIRST_DAY + dt.timedelta(12))
    assert change.factor == pytest.approx(factor, rel=0.03)
    assert list(found.suspects) == [link]
    assert found.error < sound.error + 0.01


def test_a_change_of_demand_is_no_change_of_gain():
    grown = np.where(LATER & (LAYOUT.paths.origin == 2), 1.4, 1) * RATES
    found = estimate(simulate(LAYOUT, grown[..., None], 20), every=4)
    assert found.findings.gain_changes == ()
    assert found.suspects == {}


def test_a_late_clock_is_found_and_corrected(sound):
    found = estimate(WORLD.changed("off3", lambda c: np.roll(c, 2)), every=4)
    assert found.findings.clock_minutes[WORLD.row("off3")] == pytest.approx(10, abs=1)
    assert list(found.suspects) == ["off3"]
    assert found.error < sound.error + 0.01


def test_gains_that_are_all_a_little_off_leave_co_movement_usable():
    rng = np.random.default_rng(1)
    noisy = WORLD.counts + np.sqrt(0.3 * WORLD.counts) * rng.standard_normal(WORLD.counts.shape)
    counts = np.maximum(noisy, 0) * rng.lognormal(0, 0.05, (LAYOUT.streams.rows, 1))
    hourly = counts.reshape(20, -1, 24, 12).mean(axis=3).repeat(12, axis=2)
    found, blind = (estimate(replace(WORLD, counts=c), every=4) for c in (counts, hourly))
    assert found.error < 0.7 * blind.error
    assert found.coverage >= 0.8


def test_calibration_by_hand():
    changes = GainChanges(2, np.array([0]), np.array([FIRST_DAY.toordinal()]), np.log([2.0]))
    calibration = Calibration(
        gain=np.array([1.25, 1]),
        changes=changes,
        queue_gain=np.array([0.5, 1]),
        speed_row=np.array([0, -1]),
        delay=np.array([0, 1.0]),
    )
    counts, speeds = np.float32([[10] * 8, range(8)]), np.float32([[100, 30, *[100] * 6]])
    found = calibration.of_day(counts, Day(FIRST_DAY, counts, counts, speeds, np.zeros(8, bool)))
    np.testing.assert_allclose(found, [[4, 8, 4, 4, 4, 4, 4, 4], [1, 2, 3, 4, 5, 6, 7, np.nan]])


def test_a_ramp_that_the_network_lacks_is_laid_to_the_network():
    """Traffic joins between m3 and m4, and drives to the end."""
    counts = WORLD.counts.copy()
    joining = np.random.default_rng(0).poisson(3 * WORLD.counts[:, WORLD.row("on2")] + 20)
    counts[:, [WORLD.row(f"m{n}") for n in range(4, 9)]] += joining[:, None]
    found = estimate(replace(WORLD, counts=counts), every=10)
    [caution] = found.findings.cautions
    assert "vehicles a day appear between links m3, on2 and link m4" in caution
    assert float(caution.split("about ")[1].split()[0].replace(",", "")) == pytest.approx(
        joining.sum() / 20, rel=0.03
    )
    assert found.suspects == {}


@pytest.mark.parametrize(
    ("link", "gain"), [("m0", 1.5), ("m4", 1.5), ("m4", 0.1), ("m8", 1.5), ("on2", 1.5)]
)
def test_one_faulty_sensor_is_not_laid_to_the_network(link, gain):
    means = WORLD.changed(link, lambda c: gain * c).counts.mean(axis=(0, 2))
    doubts = network_doubts(LAYOUT, means, means > 0)
    assert doubts.cautions == []
    assert not doubts.excused.any()
