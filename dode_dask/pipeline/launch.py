"""How the processes of a local cluster are started. It imports little, so as to run early."""

import gc
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import forkserver, resource_tracker

import psutil

_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "NUMEXPR")
WORKER_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    # With Dask's own 64 kB, each temporary array goes back to the system and is faulted in again.
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "ARROW_DEFAULT_MEMORY_POOL": "system",  # so that Arrow and NumPy reuse each other's memory
}


@contextmanager
def fork_server() -> Iterator[bool]:
    """Import the workers' libraries once, in a process of their own, while this one imports its.

    Yields whether that worked; CPU workers can then be forked from it, ready to run. A process
    has only one such server, which keeps the environment of its start, so this is for a command
    and not for a library call.
    """
    servers: set[psutil.Process] = set()
    if sys.platform == "linux":
        # It must find the modules that this process finds, and none in the working directory.
        path = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
        with suppress(OSError), environment(WORKER_ENVIRONMENT | path), interrupts_held():
            before = set(psutil.Process().children())
            forkserver.set_forkserver_preload([f"{__package__}.preload"])
            forkserver.ensure_running()
            servers = set(psutil.Process().children()) - before
    try:
        yield bool(servers)
    finally:
        for server in servers:
            with suppress(psutil.NoSuchProcess):
                server.kill()  # it may still be importing
            # This reaps it, which counts the workers' time and memory as the command's own.
            forkserver._forkserver._stop()  # type: ignore[attr-defined]


@contextmanager
def long_lived() -> Iterator[None]:
    """For a command's imports: the garbage collector never examines what exists at the block's end.

    Otherwise it walks through all the libraries again and again, and once more at exit.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(20_000)  # tasks make many short-lived objects, and few cycles
        gc.enable()


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Threads and processes that start inside the block never see Ctrl-C.

    A terminal sends it to every process. This way the client alone gets it, and ends the workers
    in order.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set variables for processes that start inside the block; the caller's come back after."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def main_script_hidden() -> Iterator[None]:
    """Keep new workers from running the caller's script again, so that it needs no main guard.

    multiprocessing imports the main module in each child, unless its spec is named `__main__`.
    Dask sends the script's own functions by value, so the workers do not miss it.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
