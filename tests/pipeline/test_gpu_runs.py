"""Runs on a cluster of GPU and CPU workers, and what happens when the GPUs let it down."""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from dask.utils import key_split
from distributed import LocalCluster, Worker, get_task_stream, get_worker

from dode_dask import InputError
from dode_dask.pipeline import day as steps
from dode_dask.pipeline import gpu_cluster, memory, placement
from dode_dask.pipeline.cluster import connect
from dode_dask.runtime.backend import Backend, gpu_workers
from dode_dask.runtime.errors import RunError

from ..gpu.fixtures import A100, LOOPBACK, threaded_client
from .studies import day, run_json, table

CARDS = [A100, ("NVIDIA A100", "GPU-aaaa-2", 30 << 30, (8, 0))]


def layout_of(paths, minutes=5, streams=0):
    return SimpleNamespace(
        paths=SimpleNamespace(pair_start=[0, paths]),
        streams=SimpleNamespace(row=range(streams)),
        interval_minutes=minutes,
    )


@pytest.fixture
def node(machine, stand_in):
    """A client of two workers, of which only `gpu` has the resource."""
    machine([A100])
    with threaded_client(1) as client:
        options = {"nthreads": 1, "host": "127.0.0.1", "resources": {"GPU": 1}}
        client.cluster.worker_spec["gpu"] = {"cls": Worker, "options": options}
        client.cluster.scale(2)
        client.wait_for_workers(2)
        yield client


@pytest.mark.parametrize("method", ["paper", "learned"])
def test_only_the_gpus_worker_touches_the_device(node, stand_in, study, tmp_path, run, method):
    options = {"client": node, "method": method, "epochs": 20, "end": day(3)}
    run(study, tmp_path / "cpu", backend="cpu", **options)
    assert stand_in.events == []
    users, hold = set(), stand_in.hold

    def noting_the_worker(values):
        if values.shape != (3,):  # the first kernel's, which is no task
            users.add(get_worker().name)
        return hold(values)

    stand_in.hold = noting_the_worker
    with get_task_stream(node) as stream:
        run(study, tmp_path / "gpu", backend="gpu", **options)
    loads = [task for task in stream.data if key_split(task["key"]) == "load-day"]
    [address] = gpu_workers(node)
    assert {task["worker"] for task in loads if isinstance(task["key"], tuple)} == {address}
    assert users == {"gpu"} and stand_in.launches("_drive")
    assert run_json(tmp_path / "gpu")["gpu_stages"] == ["read", "patterns", "learn", "estimate"]
    cpu, gpu = (table(tmp_path / name, "od")["trips"] for name in ("cpu", "gpu"))
    assert np.abs(gpu - cpu).sum() < 0.005 * cpu.sum()
    assert len(stand_in.launches("_row_distance")) == 4
    cpu, gpu = (pd.read_parquet(tmp_path / name / "days.parquet") for name in ("cpu", "gpu"))
    np.testing.assert_allclose(gpu["dar_distance"], cpu["dar_distance"], rtol=1e-4, atol=1e-4)


def test_auto_leaves_a_small_study_on_the_cpu(node, stand_in, study, out, run):
    run(study, out, client=node, epochs=2)
    assert run_json(out)["gpu_stages"] == []
    assert {event[0] for event in stand_in.events if isinstance(event, tuple)} == {"_count_up"}


def test_auto_takes_each_stage_by_its_own_size():
    auto = Backend(True, "")
    assert placement.solves_on_gpu(auto, layout_of(429), "learned", 182)
    assert not placement.solves_on_gpu(auto, layout_of(144), "learned", 1096)
    assert placement.solves_on_gpu(auto, layout_of(144), "paper", 1096)
    assert not placement.maps_on_gpu(auto, 182) and placement.maps_on_gpu(auto, 3650)
    assert not placement.learns_on_gpu(Backend(False, ""), layout_of(5000))


def test_a_gpu_task_holds_no_more_days_than_the_host_can():
    assert memory.gpu_days(layout_of(429)) == 32
    assert memory.gpu_days(layout_of(298_726, 15)) == 1


def test_more_workers_than_the_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr(memory, "MEMORY_LIMIT", 8e9)
    with (
        pytest.raises(InputError, match="8 GB of memory here: use --workers 25"),
        connect(workers=26),
    ):
        pass
    memory.refuse_too_many(3, layout_of(298_726, 15))
    with pytest.raises(InputError, match="for 298,726 paths: use --workers 3 or fewer"):
        memory.refuse_too_many(4, layout_of(298_726, 15))
    with pytest.raises(InputError, match="use --workers 2 or fewer"):  # 0.3 + 2.0 + 1.0 GB each
        memory.refuse_too_many(3, layout_of(298_726, 15, streams=100_000))


def test_only_small_days_are_held_together():
    assert memory.days_together(layout_of(144, streams=315)) == 16  # 12 MB each
    assert memory.days_together(layout_of(298_726, 15)) == 1


def test_a_sticky_error_ends_the_worker_and_no_day(
    node, stand_in, study, out, run, faults, monkeypatch
):
    from dode_dask.runtime import gpu_launch

    def spoil(date):
        monkeypatch.setattr(gpu_launch, "prove_device", lambda: 1 / 0)
        raise RuntimeError("cudaErrorIllegalAddress")

    monkeypatch.setattr(faults, "_strike", spoil)
    with pytest.raises(RunError, match=r"cudaErrorIllegalAddress.*restart the worker"):
        run(study, out, client=node, backend="gpu")
    monkeypatch.setattr(steps, "get_worker", lambda: SimpleNamespace(nanny="tcp://127.0.0.1:1"))
    monkeypatch.setattr(steps, "os", SimpleNamespace(_exit=sys.exit))
    with pytest.raises(SystemExit):
        steps._leave_if_device_lost("")


def install_dask_cuda(monkeypatch, cluster):
    monkeypatch.setitem(sys.modules, "dask_cuda", SimpleNamespace(LocalCUDACluster=cluster))


def in_threads(*, n_workers, resources, **_):
    return LocalCluster(n_workers=n_workers, resources=resources, **LOOPBACK)


def test_the_cluster_has_a_worker_and_a_shared_pool_on_each_gpu(machine, monkeypatch):
    machine(CARDS)
    install_dask_cuda(monkeypatch, lambda **given: SimpleNamespace(wait_for_workers=max, **given))
    made = gpu_cluster.cuda_cluster(None, None)
    assert (made.CUDA_VISIBLE_DEVICES, made.n_workers) == ("GPU-aaaa-1,GPU-aaaa-2", 2)
    assert (made.rmm_pool_size, made.rmm_allocator_external_lib_list) == (15 << 30, ["cupy"])
    assert (made.host, made.memory_limit) == ("127.0.0.1", 0)
    assert gpu_cluster.cuda_cluster(1, None).CUDA_VISIBLE_DEVICES == "GPU-aaaa-1"
    with pytest.raises(InputError, match=r"3 workers were asked for.* 2 can be used"):
        gpu_cluster.cuda_cluster(3, None)


def test_cpu_workers_take_the_cores_that_are_left(machine, stand_in, monkeypatch):
    machine([A100])
    install_dask_cuda(monkeypatch, in_threads)
    monkeypatch.setattr(memory, "CPU_COUNT", 2)
    with connect(backend="auto", dashboard="off") as (client, backend):
        assert str(backend) == "gpu, as the workers have 1 x NVIDIA A100"
        seen = client.run(lambda: __import__("os").environ.get("CUDA_VISIBLE_DEVICES"))
        assert sorted(seen.values(), key=str) == ["", None]


def no_permission(**options):
    raise OSError("NVMLError_NoPermission")


@pytest.mark.parametrize(
    ("cluster", "cause"),
    [
        (no_permission, "NVMLError_NoPermission"),
        (lambda **options: in_threads(**options | {"n_workers": 0}), "could not start its workers"),
        (in_threads, "failed a first kernel"),
    ],
)
def test_auto_falls_back_to_a_whole_cpu_cluster(machine, stand_in, monkeypatch, cluster, cause):
    machine([A100])
    install_dask_cuda(monkeypatch, cluster)
    stand_in.capacity = 0
    monkeypatch.setattr(gpu_cluster, "JOIN_SECONDS", 0.2)
    monkeypatch.setattr(gpu_cluster, "add_cpu_workers", lambda cluster: None)
    monkeypatch.setattr(memory, "CPU_COUNT", 2)
    monkeypatch.setattr(
        "dode_dask.pipeline.cluster.LocalCluster", lambda **given: in_threads(resources={}, **given)
    )
    with connect(backend="auto", dashboard="off") as (client, backend):
        assert not backend.gpu and cause in backend.reason
        assert len(client.nthreads()) == 2
    with pytest.raises(InputError, match=cause), connect(backend="gpu", dashboard="off"):
        pass
