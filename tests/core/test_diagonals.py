"""Both ways to the diagonals, against the CSR matrix: from arrival times, and from CSR itself."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from dode_dask.core.dar import build_operator, dar_distance
from dode_dask.solver import Problem, adjoint, forward, solve

from ..gpu.cases import random_road
from ..solver.cases import dense, places_of

LENGTHS = [1, 31, 32, 33, 64, 100]  # around the ends of vectors


def jammed(seed, intervals):
    """A DAR whose lags jump by whole vectors: some intervals are near a standstill."""
    streams, length, speeds, minutes = random_road(seed, intervals=intervals)
    slow = np.random.default_rng(seed).random((len(speeds), intervals // 40 + 1)) < 0.2
    speeds = np.where(np.repeat(slow, 40, axis=1)[:, :intervals], 0.05, speeds)
    return build_operator(streams, length, speeds, minutes), (streams, length, speeds, minutes)


@pytest.mark.parametrize("intervals", LENGTHS)
def test_products_are_those_of_the_matrix(intervals):
    for seed in range(4):
        driven, _ = jammed(seed, intervals)
        matrix, random = dense(Problem(driven, None, None)), np.random.default_rng(seed)
        counts, flows = (random.normal(size=n).reshape(-1, intervals) for n in matrix.shape)
        for dar in (driven, replace(driven)):
            there, back = forward(dar, flows).ravel(), adjoint(dar, counts).ravel()
            np.testing.assert_allclose(there, matrix @ flows.ravel(), atol=1e-4)
            np.testing.assert_allclose(back, counts.ravel() @ matrix, atol=1e-4)


@pytest.mark.parametrize("intervals", LENGTHS[1:])
def test_the_distance_does_not_depend_on_how_the_ratios_were_laid_out(intervals):
    a, (streams, length, speeds, minutes) = jammed(1, intervals)
    b = build_operator(streams, length, 0.7 * speeds[:, ::-1], minutes)
    shape = a.rows * intervals, a.streams * intervals
    ours, theirs = (sparse.csr_array((x.ratios, x.indices, x.indptr), shape) for x in (a, b))
    apart = (ours - theirs).toarray().reshape(a.rows, intervals, a.streams, intervals)
    apart = apart[:, 2:-2, a.members, 2:-2]
    for one, other in ((a, b), (replace(a), b)):
        assert dar_distance(one, other, 2) == pytest.approx(np.linalg.norm(apart), rel=1e-5)
    assert dar_distance(a, replace(a)) < 1e-6


@pytest.mark.parametrize("batch_size", [5, 90])
def test_a_driven_operator_takes_the_steps_of_algorithm_1(batch_size):
    dar, _ = jammed(2, 64)
    matrix = sparse.csr_array(dense(Problem(dar, None, None)))
    counts = np.random.default_rng(0).uniform(5, 50, matrix.shape[0])
    x, squares = np.zeros((2, matrix.shape[1]))
    for epoch in range(2):
        order = np.argsort(places_of(len(counts), 0, epoch))
        for chunk in np.split(order, range(batch_size, len(order), batch_size)):
            gradient = (matrix[chunk] @ x - counts[chunk]) @ matrix[chunk]
            squares += gradient**2
            x = np.maximum(x - 2 * gradient / (np.sqrt(squares) + 1e-10), 0)
    problem = Problem(dar, counts.reshape(-1, 64), np.ones((dar.rows, 64)))
    [solution] = solve([problem], epochs=2, batch_size=batch_size, step=2)
    np.testing.assert_allclose(solution.flows.ravel(), x, atol=2e-3)


def test_a_day_is_solved_and_sent_without_its_csr():
    dar = pickle.loads(pickle.dumps(jammed(0, 40)[0]))
    ones = np.ones((dar.rows, 40))
    solve([Problem(dar, ones, ones)], epochs=1)
    assert dar_distance(dar, dar) == 0 and not dar.on_device
    assert "_csr" not in vars(dar)
    assert dar.indptr[-1] == len(dar.ratios) > 0 and "_csr" in vars(dar)
