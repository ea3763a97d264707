from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from dode_dask.solver import Problem, as_operator, solve

from .cases import dense, places_of, random_problem


def known_rows(problem):
    known = problem.weights.ravel() > 0
    root = np.sqrt(problem.weights.ravel()[known])
    return root[:, None] * dense(problem)[known], root * problem.target.ravel()[known]


def active_set(problem):
    """The exact solution, with an anchor as further rows."""
    matrix, counts = known_rows(problem)
    if problem.start is not None:
        spread = np.sqrt(problem.variance.ravel())
        matrix = np.vstack([matrix, np.diag(1 / spread)])
        counts = np.r_[counts, problem.start.ravel() / spread]
    return optimize.nnls(matrix, counts)[0]


def test_two_adagrad_steps_by_hand(gpu):
    # g = -12 moves x to 5. Then g = -7, and x gains 5 * 7 / sqrt(12² + 7²).
    problem = Problem(as_operator([[1.0]]), np.array([[12.0]]), np.ones((1, 1)))
    [solution] = solve([problem], epochs=2, gpu=gpu)
    assert solution.flows.item() == pytest.approx(5 + 35 / np.sqrt(193), rel=1e-6)
    assert (solution.epochs, solution.converged) == (2, False)


@pytest.mark.parametrize("batch_size", [3, 7, 20, 8192])
def test_it_takes_the_steps_of_algorithm_1(gpu, batch_size):
    problem = random_problem(3, shares=True)
    matrix, counts = known_rows(problem)
    x, squares = np.zeros((2, matrix.shape[1]))
    for epoch in range(15):
        order = np.argsort(places_of(len(counts), problem.seed, epoch))
        for first in range(0, len(order), batch_size):
            chunk = order[first : first + batch_size]
            gradient = matrix[chunk].T @ (matrix[chunk] @ x - counts[chunk])
            squares += gradient**2
            x = np.maximum(x - 2 * gradient / (np.sqrt(squares) + 1e-10), 0)
    [solution] = solve([problem], epochs=15, batch_size=batch_size, step=2, gpu=gpu)
    np.testing.assert_allclose(solution.flows.ravel(), x, atol=2e-3)
    np.testing.assert_allclose(solution.fitted.ravel(), dense(problem) @ x, atol=1e-2)


@pytest.mark.parametrize(("batch_size", "error"), [(8192, 1e-3), (16, 0.05)])
@pytest.mark.parametrize("seed", range(2))
def test_it_finds_the_active_set_solution(gpu, seed, batch_size, error):
    random = np.random.default_rng(seed)
    matrix = random.random((48, 12)) * (random.random((48, 12)) < 0.4)
    counts = (matrix @ random.uniform(-5, 15, 12))[:, None]
    exact = optimize.nnls(matrix, counts.ravel())[0]
    assert (exact == 0).any()
    problem = Problem(as_operator(matrix), counts, np.ones_like(counts))
    [solution] = solve([problem], epochs=1000, batch_size=batch_size, gpu=gpu)
    assert abs(solution.flows.ravel() - exact).sum() < error * exact.sum()
    assert solution.converged


def test_with_route_shares_and_weights_it_reaches_the_least_residual(gpu):
    problem = random_problem(1, shares=True)
    problem = replace(problem, weights=problem.weights * np.arange(1, 6)[:, None])
    matrix, counts = known_rows(problem)
    [solution] = solve([problem], epochs=1500, gpu=gpu)
    reached = np.linalg.norm(matrix @ solution.flows.ravel() - counts)
    assert reached == pytest.approx(optimize.nnls(matrix, counts)[1], rel=0.02)


@pytest.mark.parametrize(
    ("scale", "step", "converged"),
    [(1, 5, True), (100, 5, False), (100, 500, True), (1, 1e-6, False)],
)
def test_it_says_when_the_step_is_too_small_for_the_counts(gpu, scale, step, converged):
    [solution] = solve([random_problem(2, scale=scale)], epochs=300, step=step, gpu=gpu)
    assert solution.converged is converged


def test_the_seed_alone_decides_the_batches(gpu):
    problem = random_problem(4)
    problems = [problem, problem, replace(problem, seed=2**40 + 5)]
    first, again, other = solve(problems, epochs=5, batch_size=10, gpu=gpu)
    np.testing.assert_array_equal(first.flows, again.flows)
    assert not np.allclose(first.flows, other.flows)


@pytest.mark.parametrize("shares", [False, True])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_an_anchored_problem_is_solved_at_any_scale(gpu, scale, shares):
    problem = random_problem(5, anchored=True, shares=shares, scale=scale)
    [solution] = solve([problem], epochs=1000, tolerance=1e-4, gpu=gpu)
    exact = active_set(problem)
    assert solution.converged and solution.epochs < 300
    assert abs(solution.flows.ravel() - exact).sum() < 5e-4 * exact.sum()


def test_the_tolerance_is_about_the_error_that_remains():
    for seed in range(10):
        problem = random_problem(seed, anchored=True)
        [solution], exact = solve([problem], epochs=1000, tolerance=0.01), active_set(problem)
        assert abs(solution.flows.ravel() - exact).sum() < 0.02 * exact.sum()


def test_an_anchored_problem_that_is_cut_short_says_so(gpu):
    [solution] = solve([random_problem(5, anchored=True)], epochs=3, tolerance=1e-4, gpu=gpu)
    assert (solution.epochs, solution.converged) == (3, False)


def test_no_variance_pins_a_cell_and_the_input_is_kept(gpu):
    problem = random_problem(6, anchored=True)
    start, variance = problem.start.astype(np.float32), problem.variance.copy()
    variance[:, :4] = 0
    [solution] = solve([replace(problem, start=start, variance=variance)], epochs=50, gpu=gpu)
    np.testing.assert_array_equal(solution.flows[:, :4], start[:, :4])
    assert not np.allclose(solution.flows[:, 4:], start[:, 4:])
    np.testing.assert_array_equal(start, problem.start.astype(np.float32))


@pytest.mark.parametrize("upper_only", [[True], [[True, True]]])
def test_an_upper_limit_acts_only_from_above(gpu, upper_only):
    # (x - 30)² + 3 (x - 10)² is least at 15. A start of 4 is under the limit, and stays.
    problem = Problem(
        as_operator(np.eye(2), intervals=2),
        target=np.full((1, 2), 10.0),
        weights=np.full((1, 2), 3.0),
        start=np.array([[30.0, 4.0]]),
        variance=np.ones((1, 2)),
        upper_only=np.array(upper_only),
    )
    [solution] = solve([problem], epochs=100, tolerance=1e-6, gpu=gpu)
    np.testing.assert_allclose(solution.flows, [[15, 4]], rtol=1e-5)


@pytest.mark.parametrize("anchored", [False, True])
def test_a_day_with_no_known_count_stays_where_it_starts(gpu, anchored):
    problem = random_problem(7, anchored=anchored)
    [solution] = solve([replace(problem, weights=0 * problem.weights)], epochs=20, gpu=gpu)
    np.testing.assert_allclose(solution.flows, problem.start if anchored else 0, rtol=1e-6)
    assert solution.converged


def test_no_problems_give_no_solutions(gpu):
    assert solve([], epochs=1, gpu=gpu) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": np.full((5, 12), np.nan)}, "target must be finite"),
        ({"weights": -np.ones((5, 12))}, "weights must be finite and not negative"),
        ({"weights": np.ones((5, 11))}, "weights has shape"),
        ({"variance": None}, "go together"),
        ({"start": np.full((6, 12), np.nan)}, "start must be finite"),
        ({"shares": np.ones((6, 12))}, "go together"),
        ({"shares": np.ones((6, 12)), "pair_start": np.array([0, 7])}, "pair_start must rise"),
    ],
)
def test_a_malformed_problem_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        solve([replace(random_problem(0, anchored=True), **change)], epochs=1)


@pytest.mark.parametrize("option", ["epochs", "batch_size", "step", "tolerance"])
def test_a_negative_option_is_refused(option):
    with pytest.raises(ValueError, match=option):
        solve([], **{"epochs": 1, option: -1})


@given(st.integers(1, 3000), st.integers(0, 2**32 - 1), st.integers(0, 10_000))
def test_an_epoch_visits_each_row_once(count, seed, epoch):
    np.testing.assert_array_equal(np.sort(places_of(count, seed, epoch)), np.arange(count))


@pytest.mark.parametrize("count", [1, 33, 24_730, 2**15 + 1, 2**16 - 1])
def test_short_words_give_the_same_order(count):
    np.testing.assert_array_equal(places_of(count, 7, 3, np.uint16), places_of(count, 7, 3))


def test_batches_are_as_mixed_as_random_ones():
    batch = np.array([places_of(3000, 1, epoch) // 1000 for epoch in range(600)])
    visits = np.stack([(batch == b).sum(axis=0) for b in range(3)], axis=1)
    assert 0.001 < stats.chi2_contingency(visits).pvalue < 0.999
    for apart in (1, 2, 64, 288, 1024):
        assert (batch[:, apart:] == batch[:, :-apart]).mean() == pytest.approx(1 / 3, abs=0.005)
    assert (batch[1:] == batch[:-1]).mean() == pytest.approx(1 / 3, abs=0.005)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("anchored", [False, True])
def test_an_overflow_shows_and_is_not_projected_to_zero(anchored, gpu):
    operator = as_operator(np.kron([[1.0, 1], [0, 1]], np.eye(24)), intervals=24)
    counts, weights = np.full((2, 24), 100.0), np.outer([1e37, 1], np.ones(24))
    anchor = {"start": counts, "variance": counts} if anchored else {}
    [found] = solve([Problem(operator, counts, weights, **anchor)], epochs=50, gpu=gpu)
    assert not np.isfinite(found.flows).all()
