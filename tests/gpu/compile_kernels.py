"""Compile kernels for sm_80 with the real compiler, which needs no GPU.

Reads JSON rows of (module, kernel, argument kinds), and prints what came out for each kernel.
"""

import json
import sys
from importlib import import_module
from types import ModuleType, SimpleNamespace

import numba
from numba import cuda
from numba.cuda import dispatcher

SCIPY = ("cupyx.scipy.linalg", "cupyx.scipy.sparse", "cupyx.scipy.special")
for name in ("cupy", "cupyx", "cupyx.scipy", *SCIPY):
    sys.modules.setdefault(name, ModuleType(name))
dispatcher.get_current_device = lambda: SimpleNamespace(compute_capability=(8, 0))


def numba_type(dtype, dimensions):
    scalar = numba.from_dtype(dtype)
    return numba.types.Array(scalar, dimensions, "C") if dimensions else scalar


def machine_code(ptx):
    from cuda.core import Program, ProgramOptions

    return Program(ptx, "ptx", ProgramOptions(arch="sm_80")).compile("cubin").code


if __name__ == "__main__":
    import numpy as np

    found = {}
    for module, name, kinds in json.load(sys.stdin):
        signature = tuple(numba_type(np.dtype(dtype), dimensions) for dtype, dimensions in kinds)
        function = getattr(import_module(module), name).py_func
        ptx, _ = cuda.compile_ptx(function, signature, cc=(8, 0))
        found[name] = {"ptx": ptx, "cubin": machine_code(ptx)[:4].hex()}
    json.dump(found, sys.stdout)
