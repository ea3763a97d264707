import numpy as np
import pytest

from benchmarks.baseline import algorithm_1, linear_system
from dode_dask.solver import solve

from .cases import dense, random_problem


def test_the_benchmarks_baseline_does_the_kernels_work():
    problem = random_problem(0, shares=True)
    matrix, counts = linear_system(problem)
    known = problem.weights.ravel() > 0
    np.testing.assert_allclose(matrix.toarray(), dense(problem)[known], atol=1e-6)

    options = {"epochs": 100, "batch_size": 8192, "step": 5}
    flows = algorithm_1(matrix, counts, **options)
    assert solve([problem], **options)[0].flows.ravel() == pytest.approx(flows, abs=0.01)
