"""How a Python function becomes a kernel that runs on CuPy arrays.

A kernel has a thread for each (index, day). Each thread writes cells of its own and sums in a
fixed order, with no atomics and no barriers, so a day's result never depends on its company.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cupy
import cupyx.scipy.linalg
import cupyx.scipy.sparse
import cupyx.scipy.special  # noqa: F401 (core.arrays reaches all three through this module)
from numba import cuda

DeviceArray = Any
BLOCK = 128  # threads

kernel = cuda.jit(cache=True)
device_function = cuda.jit(device=True)


def bound(function: Any, size: int, days: int, *arrays: DeviceArray) -> Callable[..., None]:
    """`function` over (size, days) threads with `arrays` first. Calling it only queues the work."""
    # Given CuPy's own arrays, Numba would wait for the device at every launch.
    views = [cuda.as_cuda_array(array, sync=False) for array in arrays]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Grid size")  # some steps are small by nature
        return partial(function[(max(-(-size // BLOCK), 1), days), (BLOCK, 1)], *views)


def free_bytes() -> int:
    """Device memory to plan with. A pool hides what it has free, so at least a quarter of all."""
    free, total = cupy.cuda.runtime.memGetInfo()
    return max(free, total // 4)


def prove_device() -> None:
    """Allocate, compile, launch and read back. Raises whatever stands in the way."""
    numbers = cupy.zeros(3, "int32")
    bound(_count_up, 3, 1, numbers)()
    if cupy.asnumpy(numbers).tolist() != [1, 2, 3]:
        raise RuntimeError("the kernel did not run")


@kernel
def _count_up(numbers: DeviceArray) -> None:
    index, _ = cuda.grid(2)
    if index < len(numbers):
        numbers[index] = index + 1
