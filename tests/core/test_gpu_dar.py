import numpy as np
import pytest
from scipy import sparse

from dode_dask.core.arrays import on_device, to_host
from dode_dask.core.dar import build_operator, dar_distance

from ..gpu.cases import random_road


@pytest.mark.parametrize("kind", [{}, {"intervals": 1}, {"intervals": 150}, {"watched": 0}])
def test_the_device_builds_the_same_dar(device, kind):
    for seed in range(8):
        road = random_road(seed, **kind)
        ours, cpu = build_operator(*road, gpu=True), build_operator(*road)
        assert on_device(ours.ratios)
        np.testing.assert_array_equal(to_host(ours.indptr), cpu.indptr, strict=True)
        np.testing.assert_array_equal(to_host(ours.indices), cpu.indices, strict=True)
        np.testing.assert_allclose(to_host(ours.ratios), cpu.ratios, atol=1e-6, strict=True)


@pytest.mark.parametrize("margin", [0, 3])
@pytest.mark.parametrize("watched", [0, 0.6])
def test_the_distance_on_the_device_is_that_of_the_dense_matrices(device, margin, watched):
    streams, length, speeds, minutes = random_road(1, watched=watched)
    pair = [build_operator(streams, length, v, minutes, gpu=True) for v in (speeds, 0.7 * speeds)]
    a, b = (
        sparse.csr_array(
            tuple(map(to_host, (dar.ratios, dar.indices, dar.indptr))), (9 * 24, dar.streams * 24)
        ).toarray()
        for dar in pair
    )
    own = slice(margin, 24 - margin)
    apart = (a - b).reshape(9, 24, pair[0].streams, 24)[:, own, streams.members, own]
    assert apart.any() == bool(watched)
    assert dar_distance(*pair, margin) == pytest.approx(np.linalg.norm(apart), rel=1e-5)
