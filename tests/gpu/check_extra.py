"""Our calls against the really installed GPU extra, on a machine with or without a driver.

It is collected only when named, so that a missing library fails instead of skipping.
"""

import inspect
import json
import os
import subprocess
import sys
from importlib import import_module

import cudf
import cuml
import cupy
import dask.dataframe
import dask_cuda
import distributed
import numpy as np
import pandas as pd
import pynvml
import pytest
import sklearn.manifold
from numba import cuda

from dode_dask import make_example
from dode_dask.core.dar import build_operator
from dode_dask.pipeline.gpu_cluster import cuda_cluster
from dode_dask.solver import solve

from ..solver.cases import random_problem
from . import device_arrays, stand_ins
from .cases import random_road
from .fixtures import A100, DEVICE_MODULES, libraries

FEATURES = np.random.default_rng(0).normal(size=(30, 5))
RECIPE = {"perplexity": 9, "exaggeration": 2, "learning_rate": 80, "iterations": 400, "seed": 7}


def has_driver():
    try:
        pynvml.nvmlInit()
    except pynvml.NVMLError:
        return False
    return True


without_driver = pytest.mark.skipif(has_driver(), reason="needs a machine without a driver")


def named_parameters(*functions):
    """Without **kwargs, which would accept a typing error."""
    everything = [p for f in functions for p in inspect.signature(f).parameters.values()]
    return {p.name for p in everything if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}


def gpu_module(name):
    return import_module(f"dode_dask.{name}")


def parquet(folder):
    pd.DataFrame({"count": [1, 2]}).to_parquet(path := str(folder / "counts.parquet"))
    return path


ENTRY_POINTS = {
    "probe": lambda folder: gpu_module("runtime.gpu_launch").prove_device(),
    "dar": lambda folder: build_operator(*random_road(0), gpu=True),
    "solver": lambda folder: solve([random_problem(0)], epochs=1, batch_size=9, gpu=True),
    "parquet": lambda folder: gpu_module("tables.gpu_frames").read_parquet(
        parquet(folder), ["count"], [0]
    ),
    "sums": lambda folder: gpu_module("tables.gpu_frames").cell_sums(
        np.arange(2), np.ones(2), np.ones(2), 2
    ),
    "tsne": lambda folder: gpu_module("core.gpu_embedding").embed(
        FEATURES, method="tsne", **RECIPE
    ),
    "pca": lambda folder: gpu_module("core.gpu_embedding").embed(FEATURES, method="pca", **RECIPE),
    "k-means": lambda folder: gpu_module("core.gpu_embedding").cluster(FEATURES, 3, 0),
}


def test_every_call_that_the_stand_ins_get_fits_the_real_library(tmp_path):
    gpu, called = device_arrays.Gpu(), set()
    pairs = [
        (stand_ins.cuda_module(gpu), cuda),
        (stand_ins.cudf_module(gpu), cudf),
        (stand_ins.cuml_module(gpu), cuml),
    ]
    arrays = [device_arrays.cupy_module(gpu), *device_arrays.cupyx_modules(gpu)]

    def watched(name, ours, real):
        def call(*args, **keywords):
            inspect.signature(real).bind(*args, **keywords)
            # The options of cuda.jit are tried for real when the modules are imported.
            # cuDF hands `dataset_kwargs` on to its reader.
            named = named_parameters(real) | (
                {"dataset_kwargs"} if name == "read_parquet" else set()
            )
            assert name == "jit" or set(keywords) <= named, name
            called.add(name)
            return ours(*args, **keywords)

        return call

    offered = set()
    for ours, real in pairs:
        for name, member in list(vars(ours).items()):
            if callable(member) and name != "grid":  # grid exists only inside a kernel
                offered.add(name)
                setattr(ours, name, watched(name, member, getattr(real, name)))
    with libraries([*arrays, *(ours for ours, _ in pairs)]):
        for entry_point in ENTRY_POINTS.values():
            entry_point(tmp_path)
    assert called == offered


def test_the_methods_that_the_stand_ins_offer_are_real():
    assert {"as_index", "sort"} <= named_parameters(cudf.DataFrame.groupby)
    assert "preserve_index" in named_parameters(cudf.DataFrame.to_arrow)
    inspect.signature(cudf.core.groupby.groupby.DataFrameGroupBy.sum).bind("self")
    inspect.signature(cudf.Series.to_numpy).bind("self")
    inspect.signature(cudf.DataFrame.to_pandas).bind("self")
    assert "index" in named_parameters(cudf.DataFrame.to_parquet)
    assert callable(cupy.cuda.runtime.memGetInfo)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)


def test_cupy_has_all_that_its_stand_in_offers():
    lists = device_arrays
    offered = {
        cupy: [*lists.UFUNCS, *lists.FUNCTIONS, *lists.CONSTANTS],
        cupy.linalg: lists.LINALG,
        cupy.fft: lists.FFT,
        cupy.add: ["at", "reduceat"],
        cupy.ndarray: [*lists.METHODS, "mT", "item", "flags", "__cuda_array_interface__"],
    }
    assert [n for owner, names in offered.items() for n in names if not hasattr(owner, n)] == []
    assert "kind" in named_parameters(cupy.argsort) and "side" in named_parameters(
        cupy.searchsorted
    )
    assert "dtype" in named_parameters(cupy.ascontiguousarray)
    cupyx = gpu_module("runtime.gpu_launch").cupyx
    assert {"lower", "trans", "check_finite"} <= named_parameters(
        cupyx.scipy.linalg.solve_triangular
    )
    assert "f->f" in cupyx.scipy.special.ndtr.types
    assert "linalg" in named_parameters(cupyx.errstate)
    bases = cupyx.scipy.sparse.csr_matrix.__mro__  # its own constructor hands everything on
    assert "shape" in named_parameters(*(base.__init__ for base in bases))


@without_driver
def test_cudf_takes_a_partition_folder_for_a_plain_one(tmp_path):
    (folder := tmp_path / "year=2014").mkdir()
    pd.DataFrame({"count": [1], "year": ["2014"]}).to_parquet(path := folder / "counts.parquet")
    with pytest.raises(Exception, match=r"InsufficientDriver|NVIDIA driver library"):
        gpu_module("tables.gpu_frames").read_parquet(str(path), ["count"], [0])


def test_the_nvml_stand_in_has_the_real_names_and_arguments():
    for name, member in vars(stand_ins.nvml_module([A100])).items():
        if name.startswith("nvml"):
            arguments = inspect.signature(member).parameters
            inspect.signature(getattr(pynvml, name)).bind(*arguments)


def test_cuml_accepts_our_values_and_leaves_them_in_force(stand_in, tmp_path):
    for name in ("tsne", "pca", "k-means"):
        ENTRY_POINTS[name](tmp_path)
    tsne, pca, k_means = (getattr(cuml, name)(**given) for name, given in stand_in.models)
    # cuML's constructors check no value, and fitting needs a driver: so consult its own tables.
    assert tsne.method in cuml.manifold.t_sne._SUPPORTED_METHODS
    assert tsne.init in cuml.manifold.t_sne._SUPPORTED_INITS
    reference = tsne._params_to_cpu()
    assert (reference["perplexity"], reference["early_exaggeration"]) == (9, 2)
    assert (reference["learning_rate"], reference["random_state"]) == (320, 7)
    assert tsne.max_iter == 400
    fixed_rate = cuml.TSNE._params_from_cpu(sklearn.manifold.TSNE(learning_rate=80))
    assert tsne.learning_rate_method == fixed_rate["learning_rate_method"] != "adaptive"
    assert pca._params_to_cpu()["svd_solver"] == "full"
    assert k_means._params_to_cpu()["n_init"] == 10


class Options(dict):
    def wait_for_workers(self, count, seconds):
        pass


def test_local_cuda_cluster_knows_our_options(machine, monkeypatch):
    real = dask_cuda.LocalCUDACluster
    machine([A100, ("NVIDIA A100", "GPU-aaaa-2", *A100[2:])])
    monkeypatch.setattr(dask_cuda, "LocalCUDACluster", Options)
    options = cuda_cluster(None, "127.0.0.1:0")
    assert set(options) <= named_parameters(real, distributed.LocalCluster, distributed.Nanny)
    assert issubclass(real, distributed.SpecCluster)  # to which CPU workers can be added
    assert dask_cuda.utils.parse_device_bytes(options["rmm_pool_size"]) == 20 << 30
    labels = options["CUDA_VISIBLE_DEVICES"].split(",")
    assert list(map(dask_cuda.utils.parse_cuda_visible_device, labels)) == [
        "GPU-aaaa-1",
        "GPU-aaaa-2",
    ]


def test_dask_frames_can_move_to_cudf():
    entry = dask.dataframe.backends.dataframe_creation_dispatch.dispatch("cudf")
    assert type(entry).__module__.startswith("dask_cudf")


@pytest.mark.parametrize("name", DEVICE_MODULES)
def test_each_module_imports(name):
    assert gpu_module(name).__name__.endswith(name)


@without_driver
@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_each_entry_point_gets_as_far_as_the_driver(name, tmp_path):
    with pytest.raises(Exception, match=r"InsufficientDriver|NVIDIA driver library"):
        ENTRY_POINTS[name](tmp_path)


def dode(*words):
    command = [sys.executable, "-m", "dode_dask", *map(os.fspath, words)]
    return subprocess.run(command, capture_output=True, text=True)


@without_driver
def test_without_a_driver_auto_runs_on_the_cpu_and_gpu_is_refused(tmp_path):
    study = make_example(tmp_path / "study", days=2)
    job = ("run", study, "--method", "paper", "--workers", "1", "--dashboard", "off", "--no-report")

    refused = dode(*job, "--out", tmp_path / "gpu", "--backend", "gpu")
    assert refused.returncode == 2 and "Traceback" not in refused.stderr
    assert "no NVIDIA driver" in refused.stderr and "--backend cpu" in refused.stderr

    done = dode(*job, "--out", tmp_path / "auto")
    assert done.returncode == 0 and "no NVIDIA driver" in done.stderr, done.stderr
    assert json.loads((tmp_path / "auto" / "run.json").read_text())["backend"] == "cpu"
    assert list(pd.read_parquet(tmp_path / "auto" / "days.parquet").status) == ["ok", "ok"]

    doctor = dode("doctor")
    assert doctor.returncode == 0 and f"{cupy.__version__}" in doctor.stdout
