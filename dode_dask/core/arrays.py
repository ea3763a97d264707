"""Algebra that is written once, and runs where its arrays lie: on NumPy or on CuPy.

    xp = namespace_of(flows)
    return xp.einsum("pt,pt->t", flows, xp.asarray(host_weights))

CuPy follows NumPy's own functions, which include much that the array API standard leaves out,
such as `einsum` and `bincount`. The few places where the two differ are bridged here.
"""

from typing import Any

import numpy as np

Array = Any  # of NumPy or of CuPy

# A step on the device costs some ten microseconds however small it is, which is the time that a
# core takes over this many cells. Work on smaller arrays is left to the host.
LEAST_DEVICE_CELLS = 50_000


def namespace(gpu: bool) -> Any:
    """CuPy or NumPy. Its `asarray` takes a host array to where it computes."""
    if not gpu:
        return np
    from ..runtime.gpu_launch import cupy

    return cupy


def on_device(array: Array) -> bool:
    """Whether it is one of CuPy's arrays."""
    return hasattr(array, "__cuda_array_interface__")


def namespace_of(array: Array) -> Any:
    """The module that computes with `array`."""
    return namespace(on_device(array))


def to_host(array: Array) -> Any:
    """A NumPy array. From the device this copies, and waits for the work that is queued."""
    return namespace(True).asnumpy(array) if on_device(array) else array


def beside(array: Array, other: Array) -> Array:
    """`array`, moved if need be to where `other` lies."""
    return namespace(True).asarray(array) if on_device(other) else to_host(array)


def sparse_beside(matrix: Any, other: Array) -> Any:
    """A SciPy sparse matrix, for `matrix @ dense` and `matrix.T @ dense` where `other` lies."""
    if not on_device(other):
        return matrix
    rows = matrix.tocsr().astype(np.result_type(matrix.dtype, np.float32))
    parts = tuple(beside(part, other) for part in (rows.data, rows.indices, rows.indptr))
    return _cupyx().scipy.sparse.csr_matrix(parts, shape=rows.shape)


def cholesky(matrix: Array) -> Array:
    """The lower factor of a matrix, or of a stack. Raises LinAlgError unless positive definite."""
    if not on_device(matrix):
        return np.linalg.cholesky(matrix)
    with _cupyx().errstate(linalg="raise"):  # CuPy is otherwise silent
        return namespace(True).linalg.cholesky(matrix)


def solve_lower(factor: Array, right: Array, *, transposed: bool = False) -> Array:
    """`inv(L) @ right`, or `inv(L.T) @ right`, for a lower triangular L."""
    from scipy import linalg

    solve = (_cupyx().scipy.linalg if on_device(factor) else linalg).solve_triangular
    return solve(factor, right, lower=True, trans=int(transposed), check_finite=False)


def normal_cdf(z: Array) -> Array:
    """The standard normal distribution function."""
    from scipy import special

    return (_cupyx().scipy.special if on_device(z) else special).ndtr(z)


def _cupyx() -> Any:
    from ..runtime.gpu_launch import cupyx

    return cupyx
