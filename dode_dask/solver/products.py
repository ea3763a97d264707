"""Products with a day's operator, on the device if either factor lies there.

The result lies where the second factor does.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import beside, namespace, on_device
from ..core.types import Floats, Operator
from . import system
from .problem import count_shape, single


def forward(operator: Operator, flows: Floats) -> Floats:
    """The counts (rows, intervals) that finite path flows (paths, intervals) give, as float32."""
    flows = single("flows", flows, (len(operator.member_start) - 1, operator.intervals))
    if operator.on_device or on_device(flows):
        from . import gpu_products

        return beside(gpu_products.forward(operator, namespace(True).asarray(flows)), flows)
    return system.forward(system.system_of(operator), flows)


def adjoint(operator: Operator, counts: Floats) -> Floats:
    """The transpose of `forward`: from (rows, intervals) to (paths, intervals), as float32."""
    counts = single("counts", counts, count_shape(operator))
    if operator.on_device or on_device(counts):
        from . import gpu_products

        return beside(gpu_products.adjoint(operator, namespace(True).asarray(counts)), counts)
    return system.adjoint(system.system_of(operator), counts)


def as_operator(matrix: Any, *, intervals: int = 1) -> Operator:
    """Any SciPy sparse matrix or 2-D array as an operator with a path for each stream.

    Rows and columns are taken in groups of `intervals`, which must divide both.
    """
    rows = sparse.csr_array(matrix, dtype=np.float32)
    if rows.shape[0] % intervals or rows.shape[1] % intervals:
        raise ValueError(f"{intervals} intervals do not divide the shape {rows.shape}")
    paths = rows.shape[1] // intervals
    return Operator(
        intervals=intervals,
        streams=paths,
        member_start=np.arange(paths + 1, dtype=np.int32),
        members=np.arange(paths, dtype=np.int32),
        indptr=rows.indptr.astype(np.int32),
        indices=rows.indices.astype(np.int32),
        ratios=rows.data.copy(),
    )
