import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from dode_dask.solver import Problem, adjoint, as_operator, forward

from .cases import dense, random_operator

operators = st.builds(
    random_operator,
    st.integers(0, 1000),
    paths=st.integers(1, 6),
    streams=st.integers(1, 6),
    rows=st.integers(1, 4),
    intervals=st.sampled_from([1, 2, 17, 80]),
)


def test_two_paths_by_hand():
    # One link: it sees the first path at once, and a quarter of the second an interval late.
    operator = as_operator([[1, 0, 0.75, 0], [0, 1, 0.25, 0.75]], intervals=2)
    assert forward(operator, [[10, 20], [4, 8]]).tolist() == [[13, 27]]
    assert adjoint(operator, [[4, 8]]).tolist() == [[4, 8], [5, 6]]


@given(operators)
def test_products_match_the_dense_matrix_and_each_other(operator):
    random = np.random.default_rng(0)
    matrix = dense(Problem(operator, None, None))
    flows, counts = (
        random.normal(size=n).reshape(-1, operator.intervals) for n in matrix.shape[::-1]
    )
    there, back = forward(operator, flows), adjoint(operator, counts)
    assert there.dtype == back.dtype == np.float32
    np.testing.assert_allclose(there.ravel(), matrix @ flows.ravel(), atol=1e-4)
    np.testing.assert_allclose(back.ravel(), matrix.T @ counts.ravel(), atol=1e-4)
    assert np.vdot(there, counts) == pytest.approx(np.vdot(flows, back), abs=1e-3)


@pytest.mark.parametrize("density", [0, 0.01, 0.3, 1])
def test_any_sparse_matrix_is_an_operator(density):
    matrix = sparse.random_array((150, 90), density=density, rng=1, format="coo")
    x = np.arange(90.0)[:, None]
    np.testing.assert_allclose(forward(as_operator(matrix), x), matrix @ x, rtol=1e-5)


def test_repeated_and_unsorted_entries_add_up():
    matrix = sparse.csr_array(([1.0, 2.0, 4.0], [1, 0, 1], [0, 3]), shape=(1, 2))
    assert forward(as_operator(matrix), [[1], [10]]).item() == 52


def test_strided_and_read_only_input():
    operator = random_operator(0)
    flows = np.arange(72, dtype=np.float32).reshape(12, 6).T
    flows.flags.writeable = False
    np.testing.assert_array_equal(forward(operator, flows), forward(operator, flows.tolist()))


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match=r"flows has shape \(12, 6\), not \(6, 12\)"):
        forward(random_operator(0), np.ones((12, 6)))
    with pytest.raises(ValueError, match="counts has shape"):
        adjoint(random_operator(0), np.ones((6, 12)))
    with pytest.raises(ValueError, match="do not divide"):
        as_operator(np.ones((4, 5)), intervals=2)
