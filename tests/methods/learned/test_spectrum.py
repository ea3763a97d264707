"""The spectrum model against simulated vehicles, and its derivatives against differences."""

from dataclasses import replace

import dask
import numpy as np
import pytest

from dode_dask import Settings
from dode_dask.methods.learned.demand import fisher, spectrum
from dode_dask.methods.learned.demand.dense import adjoint
from dode_dask.methods.learned.demand.evidence import Spectra
from dode_dask.methods.learned.demand.fisher import information
from dode_dask.methods.learned.demand.spectrum import Spectrum
from dode_dask.methods.learned.demand.spectrum_model import PER_SENSOR, SHAPE
from dode_dask.methods.learned.demand.ties import lag_kernel
from dode_dask.methods.learned.learning import lay_out
from dode_dask.methods.learned.record.moments import moments_of
from dode_dask.methods.learned.record.queues import Roads
from dode_dask.methods.learned.record.survey import survey_days
from dode_dask.methods.learned.record.windows import ALL_DAY, Windows

from .worlds import corridor, lumpy_rates, simulate

SHORT = corridor(2)
LONG_LINK = np.where(SHORT.network.link_ids == "m2", 9.0, SHORT.network.length)
LAYOUT = replace(SHORT, network=replace(SHORT.network, length=LONG_LINK))
RATES = lumpy_rates(LAYOUT)
PARTS = ["flows", "gains", "sensors", "shape", "lags", "strengths"]


@pytest.fixture(scope="module")
def model():
    world = simulate(LAYOUT, RATES, 60, profile=1, day_spread=0)
    with dask.config.set(scheduler="synchronous"):
        survey = survey_days(LAYOUT, world, checks=False)
        setup = lay_out(LAYOUT, world.dates, survey, Settings(sensor_checks=False))
        [sums] = moments_of(world, setup.plan).compute().values()
    [stretch] = setup.stretches
    spectra = Spectra(LAYOUT, stretch.sensors, stretch.members, {0: setup.plan.groups[0]})
    return spectra.of(sums, ALL_DAY)[0][0].model


def own_parameters(model, **shape):
    own = model.prior_mean.copy()
    for name, value in shape.items():
        own[PER_SENSOR * model.sensors + list(SHAPE).index(name.replace("_", " "))] = value
    return own


def test_the_model_gives_the_spectrum_of_single_vehicles(model):
    sizes = [name for name in SHAPE if name.endswith(("surge", "bunching", "flicker"))]
    own = own_parameters(model, **dict.fromkeys(sizes, -15))
    own[: model.sensors] = -10
    expected = Spectrum(model, RATES, np.zeros(model.sensors), own).value
    scale = np.sqrt(np.outer(model.measured.counts, model.measured.counts))
    miss = np.abs(model.measured.spectrum - expected) / scale
    assert miss.mean() < 0.06
    assert (np.abs(model.measured.spectrum - expected.conj()) / scale).mean() > 2 * miss.mean()


def test_the_lag_kernel_of_half_an_interval_by_hand():
    """Half the vehicles are counted in the same interval, and half in the next."""
    windows = Windows(288)
    overlap = windows.taper[1:] @ windows.taper[:-1]
    found = lag_kernel(np.array([0.5]), np.array([1e-4]), windows).value[:, 0]
    assert found == pytest.approx(0.5 + 0.5 * overlap * np.exp(-1j * windows.frequencies), abs=1e-4)


def slope_by_differences(model, part):
    """S, a random direction among the parameters of one `part`, and S's slope that way."""
    paths, sensors = len(RATES), model.sensors
    surge = -15 if part == "lags" else -4  # how lags move the surges is left out on purpose
    surges = dict.fromkeys(["source_surge", "sink_surge", "network_surge"], surge)
    own = own_parameters(model, bunching=-15, route_surge=-4, flicker=-6, **surges)
    at = np.concatenate([np.log(RATES), np.zeros(sensors), own])
    edges = [*np.cumsum([0, paths, sensors, PER_SENSOR * sensors, len(SHAPE), 6]), len(at)]
    chosen = slice(*edges[PARTS.index(part) :][:2])
    way = np.zeros(len(at))
    way[chosen] = np.random.default_rng(1).normal(size=len(way[chosen]))

    def at_point(point):
        return Spectrum(model, np.exp(point[:paths]), point[paths : edges[2]], point[edges[2] :])

    return (
        at_point(at),
        way,
        (at_point(at + 0.004 * way).value - at_point(at - 0.004 * way).value) / 0.008,
    )


@pytest.mark.parametrize("part", PARTS)
def test_derivatives_match_differences(model, part, monkeypatch):
    monkeypatch.setattr(spectrum, "NEGLIGIBLE", 0)
    assert model.ties.long_links.shape[1] == 1
    found, way, difference = slope_by_differences(model, part)
    every = np.arange(len(found.value))
    rows, sensor, chain = found.row_derivatives(every)
    half = np.zeros_like(found.value)
    np.add.at(half, (slice(None), sensor), rows * (chain @ way[: chain.shape[1]])[:, None])
    of_shape, of_sources = np.split(way[chain.shape[1] :], [-found.sources.shape[2]])
    full = np.tensordot(of_shape, found.full_derivatives(every), 1)
    full += found.sources * of_sources @ adjoint(found.sources)
    assert np.abs(half + adjoint(half) + full - difference).sum() < 0.02 * np.abs(difference).sum()

    weights = (difference / np.abs(found.value)).astype(np.complex64)
    assert found.gradient(weights) @ way == pytest.approx(
        np.vdot(weights, difference).real, rel=0.02
    )


@pytest.mark.parametrize("part", PARTS)
def test_the_information_matches_differences(model, part, monkeypatch):
    monkeypatch.setattr(spectrum, "NEGLIGIBLE", 0)
    monkeypatch.setattr(fisher, "FISHER_FREQUENCIES", 100)
    monkeypatch.setattr(fisher, "TILE", 16)
    found, way, difference = slope_by_differences(model, part)
    inverse = np.linalg.inv(found.value)
    expected = np.einsum("fab,fba->", inverse @ difference, inverse @ difference).real
    assert way @ information(found, inverse) @ way == pytest.approx(expected, rel=0.03)


def test_a_queue_hides_its_own_group_with_a_quarter_hour_on_each_side():
    roads = Roads(np.float32([[10, 0], [0, 10]]), np.float32([[1, 0], [0, 1]]), np.arange(2))
    speeds = np.full((2, 288), 100, np.float32)
    speeds[0, 90:100] = 40  # 9 minutes of delay
    speeds[1, 90:100] = 90  # 40 seconds
    at_sensor, queued, _ = roads.queued(speeds)
    assert np.flatnonzero(queued[0]).tolist() == list(range(87, 103))
    assert not queued[1].any()
    assert np.argwhere(at_sensor).tolist() == [[0, t] for t in range(90, 100)]


@pytest.mark.parametrize("intervals", [48, 96, 288])
def test_trend_and_waves_are_the_plain_products(intervals):
    windows = Windows(intervals)
    series = np.random.default_rng(0).normal(size=(3, intervals)).astype(np.float32)
    assert windows.trend(series) == pytest.approx(series @ windows._smoother, abs=1e-5)
    transform = np.fft.fft(windows.cut(series) * windows.taper)[..., 2:]
    kept = 1 - np.exp(-0.5 * (intervals / 48 * windows.frequencies) ** 2)
    assert windows.waves(series) * kept == pytest.approx(transform[..., : len(kept)], abs=1e-4)
