import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from dode_dask.core.dar import build_operator, dar_distance
from dode_dask.solver import solve

from ..solver.cases import random_problem
from .cases import random_road
from .fixtures import DEVICE_MODULES
from .stand_ins import HostKernel

ELF = "7f454c46"


def test_every_kernel_is_launched_and_compiles_for_sm_80_with_the_types_it_gets(stand_in):
    modules = [import_module(f"dode_dask.{name}") for name in DEVICE_MODULES]
    kernels = {k.key for m in modules for k in vars(m).values() if isinstance(k, HostKernel)}
    import_module("dode_dask.runtime.gpu_launch").prove_device()
    dar = build_operator(*random_road(0), gpu=True)
    dar_distance(dar, dar)
    solve([random_problem(0), random_problem(0, shares=True)], epochs=1, batch_size=9, gpu=True)
    assert set(stand_in.signatures) == kernels
    assert all(len(kinds) == 1 for kinds in stand_in.signatures.values())

    # In a process of its own, where numba.cuda is the real one.
    process = subprocess.run(
        [sys.executable, Path(__file__).with_name("compile_kernels.py")],
        input=json.dumps([(*key, *kinds) for key, kinds in stand_in.signatures.items()]),
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    compiled = json.loads(process.stdout)
    assert set(compiled) == {name for _, name in kernels}
    for name, code in compiled.items():
        assert ".target sm_80" in code["ptx"] and code["cubin"] == ELF, name
        assert "atom." not in code["ptx"], f"{name} would sum in no fixed order"
    for name in ("spread", "residuals", "row_products", "gather"):
        assert ".f64" not in compiled[name]["ptx"], f"{name} slipped into double precision"
