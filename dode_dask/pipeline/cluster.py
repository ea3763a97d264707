"""The Dask cluster of a run: the caller's, one at an address, or a local one of our own."""

import logging
import os
import re
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from numbers import Integral
from uuid import uuid4

import dask
from distributed import Client, KilledWorker, LocalCluster
from distributed.client import ClosedClientError
from distributed.comm import CommClosedError, get_address_host_port

from .. import __version__
from ..runtime.backend import Backend, choose_backend, gpu_workers, without_gpu
from ..runtime.errors import InputError, RunError
from ..runtime.gpu_devices import NoGpu
from ..runtime.tasks import MIXED_CLUSTER
from . import gpu_cluster, launch, memory

log = logging.getLogger(__name__)

DASHBOARD = "127.0.0.1:8787"

_LOCAL_CONFIG = {
    "distributed.scheduler.worker-ttl": None,  # a long compiled kernel is not a dead worker
    "distributed.admin.tick.limit": "1h",
    "distributed.scheduler.work-stealing-interval": "100ms",  # most tasks take under a second
    # At their defaults, these three keep a tenth of a core busy.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "1s",
    "distributed.worker.profile.interval": "100ms",
}


@contextmanager
def connect(
    client: Client | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    backend: str = "auto",
    dashboard: str | None = None,
    in_process: bool = False,
    forked: bool = False,
) -> Iterator[tuple[Client, Backend]]:
    """A client that is current inside the block, and the backend that its workers run.

    With no `client`, `scheduler` or `workers`, the current client is used if there is one.
    Otherwise a local cluster starts, and ends with the block. With `in_process` its workers are
    threads, which can see `memory://` URLs. With `forked` they come from `launch.fork_server`.
    """
    _check_options(client, scheduler, workers, dashboard)
    if client is None and scheduler is None and workers is None:
        client = _current_client()
    with _losses_explained(), ExitStack() as stack:
        if client is None and scheduler is None:
            start = partial(_local_client, workers, dashboard, in_process, forked)
            client, chosen = _start_local(stack, start, backend)
        else:
            if client is None:
                client = _dial(str(scheduler))
                stack.callback(_close, client)
            _check_workers(client)
            chosen = choose_backend(backend, client)
        size = len(client.nthreads())
        mixed = chosen.gpu and 0 < len(gpu_workers(client)) < size
        stack.enter_context(dask.config.set({MIXED_CLUSTER: mixed}))
        log.info(
            "Running on %d worker%s with backend %s: %s",
            size,
            "s" * (size != 1),
            chosen.name,
            chosen.reason,
        )
        if dashboard != "off" and client.dashboard_link:
            log.info("Dashboard: %s", client.dashboard_link)
        stack.enter_context(client.as_current())
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Sending large graph")  # a regional layout, sent once
        yield client, chosen


def _start_local(
    stack: ExitStack, start: Callable[[bool], AbstractContextManager[Client]], requested: str
) -> tuple[Client, Backend]:
    """A cluster on the GPUs, or for `auto` a whole one on the CPUs if anything stops that."""
    chosen = choose_backend(requested)
    if chosen.gpu:
        with ExitStack() as attempt:
            try:
                client = attempt.enter_context(start(True))
                # A device that the driver lists may still fail its first kernel.
                chosen = choose_backend(requested, client)
            except NoGpu as obstacle:
                chosen = without_gpu(requested, obstacle)
            if chosen.gpu:
                stack.push(attempt.pop_all())
                return client, chosen
    return stack.enter_context(start(False)), chosen


@contextmanager
def _losses_explained() -> Iterator[None]:
    try:
        yield
    except KilledWorker as error:
        raise RunError(
            f"task {error.task} killed each worker that ran it, most likely for want of "
            "memory: use fewer workers, or give each more memory"
        ) from error
    except (CancelledError, ClosedClientError, CommClosedError) as error:
        raise RunError(
            "the connection to the Dask scheduler was lost: restart it, and run the command again"
        ) from error


def _check_options(
    client: Client | None, scheduler: str | None, workers: int | None, dashboard: str | None
) -> None:
    options = {"client": client, "scheduler": scheduler, "workers": workers}
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each choose a cluster: give only one of them")
    if client is not None and not isinstance(client, Client):
        raise InputError(f"client is {client!r}: it must be a dask.distributed.Client")
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers is {workers!r}: it must be a whole number, at least 1")
    if dashboard not in (None, "off"):
        address = re.fullmatch(r"(?:[\w.-]*:)?(\d{1,5})", str(dashboard))
        if not address or int(address[1]) > 65535:
            raise InputError(f"dashboard is {dashboard!r}: write HOST:PORT, PORT or off")


def _current_client() -> Client | None:
    try:
        return Client.current()
    except ValueError:
        return None


def _dial(scheduler: str) -> Client:
    is_file = scheduler.endswith(".json")
    if is_file and not os.path.exists(scheduler):
        raise InputError(f"there is no scheduler file {scheduler}: start `dask scheduler` first")
    try:
        if not is_file:  # a Client that fails on a malformed address takes a minute to close
            get_address_host_port(scheduler)
        return Client(
            **{"scheduler_file" if is_file else "address": scheduler}, set_as_default=False
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}): give the address that "
            "`dask scheduler` printed, such as tcp://10.0.0.5:8786"
        ) from error


def _check_workers(client: Client) -> None:
    """Wait for a worker, and see that all of them have this release of the package."""
    if client.asynchronous or client.status != "running":
        raise InputError("the Dask client is closed or asynchronous: make a new, ordinary Client")
    if not client.nthreads():
        log.info("Waiting for a worker to join %s", client.scheduler.address)
        # A pending task, unlike wait_for_workers, makes an adaptive cluster grow.
        client.submit(int, key=f"wait-for-worker-{uuid4().hex}").result()

    def release() -> str | None:  # nested, so that it travels by value
        try:
            import dode_dask
        except ImportError:
            return None
        return dode_dask.__version__

    for worker, version in client.run(release, on_error="ignore").items():
        if version != __version__:
            found = f"dode-dask {version}" if version else "no dode-dask"
            raise InputError(f"worker {worker} has {found}: install dode-dask {__version__} there")


@contextmanager
def _local_client(
    workers: int | None, dashboard: str | None, in_process: bool, forked: bool, gpu: bool
) -> Iterator[Client]:
    host, _, port = str(dashboard or DASHBOARD).rpartition(":")
    address = None if dashboard == "off" else f"{host or '127.0.0.1'}:{port}"

    def start() -> LocalCluster:
        if gpu and not in_process:
            return gpu_cluster.cuda_cluster(workers, address)
        if workers and not in_process:
            memory.refuse_too_many(workers)
        fitting = 1 if in_process else memory.default_workers()
        return LocalCluster(
            n_workers=int(workers or fitting),
            threads_per_worker=1,
            processes=not in_process,
            host="tcp://127.0.0.1",
            dashboard_address=address or "127.0.0.1:0",
            scheduler_kwargs={"dashboard": address is not None},
            # An even share of memory would kill the one worker that holds a regional day.
            memory_limit=0,
            silence_logs=logging.CRITICAL,  # a task's error reaches the client as an exception
        )

    method = "forkserver" if forked and not gpu else "spawn"
    config = _LOCAL_CONFIG | {"distributed.worker.multiprocessing-method": method}
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(config))
        stack.enter_context(_logs_from(logging.WARNING, "distributed"))
        stack.enter_context(launch.environment(launch.WORKER_ENVIRONMENT))
        stack.enter_context(launch.main_script_hidden())

        def start_whole() -> LocalCluster:
            with launch.interrupts_held():
                cluster = start()
                stack.callback(_close, cluster)
                if gpu and not in_process:
                    gpu_cluster.add_cpu_workers(cluster)
            return cluster

        # In a thread, so that Ctrl-C waits for the start to end, and finds a cluster to close.
        with warnings.catch_warnings(), ThreadPoolExecutor(1) as thread:
            warnings.filterwarnings("ignore", r"Port \d+ is already in use")
            cluster = thread.submit(start_whole).result()
        client = Client(cluster, set_as_default=False)
        stack.callback(_close, client)
        yield client


def _close(ours: LocalCluster | Client) -> None:
    """End it without the noise of tasks and connections that are cut short."""
    with _logs_from(logging.CRITICAL, "distributed", "distributed.client", "tornado", "asyncio"):
        ours.close()


@contextmanager
def _logs_from(level: int, *names: str) -> Iterator[None]:
    with ExitStack() as stack:
        for each in map(logging.getLogger, names):
            stack.callback(each.setLevel, each.level)
            each.setLevel(level)
        yield
