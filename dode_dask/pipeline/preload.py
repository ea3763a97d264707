"""Imported by the fork server, so that each worker forked from it starts ready to work."""

from contextlib import suppress
from importlib import import_module

from .launch import long_lived

_MODULES = (
    "distributed",
    "dode_dask.study.staging.days",
    "dode_dask.methods.learned",
    "dode_dask.methods.paper",
    "dode_dask.pipeline.day",
    "dode_dask.pipeline.history",
    "dode_dask.report",
    "scipy.cluster.vq",
)

# A server that dies here is started again and again. The task that needs the module tells the user.
with long_lived(), suppress(Exception):
    for name in _MODULES:
        import_module(name)
    # Numba does this at a process's first kernel, and it takes longer than loading all of ours.
    import_module("numba.core.registry").cpu_target.target_context.refresh()
