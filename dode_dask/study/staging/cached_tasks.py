"""Dask tasks whose results stay on storage under a key of all that they depend on."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import dask
import numpy as np
from dask.base import get_scheduler
from dask.system import CPU_COUNT

from ... import __version__
from ...runtime.storage import join, listing, locate, read_json, remove, write_bytes
from ...runtime.tasks import shared, task

Summary = dict[str, Any]
FORMAT = 4  # of the stored files
TASKS_A_THREAD = 6  # enough for the workers to finish together
MOST_JOBS = 16  # in a task, about: one that has begun cannot be cancelled


def key_of(*parts: Any) -> str:
    """A short hash of plain values and arrays."""
    text = json.dumps([FORMAT, __version__, *parts], default=lambda part: np.asarray(part).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def data_url(folder: str, key: str) -> str:
    """Where the job `key` puts its data."""
    return join(folder, f"{key}.bin")


def run_once(
    name: str, folder: str, jobs: Mapping[str, Callable[[Any, str], Summary]], common: Any
) -> dict[str, Summary]:
    """The summary of each `job(common, data_url)`, by key. Only the jobs not yet stored run.

    A summary is written after its data, so a killed job counts as never run. So does one that
    met `damage`, which may have been the network's.
    """
    present = listing(folder)
    summaries = {}
    for key in jobs:
        if present.get(f"{key}.json"):
            summary = read_json(join(folder, f"{key}.json"))
            if present.get(f"{key}.bin") == summary["stored_bytes"] and not summary.get("damage"):
                summaries[key] = summary
    if missing := [key for key in jobs if key not in summaries]:
        node = shared(f"{name}-input", common)
        # Dask's work on a task is as much as a small job's, so many jobs share one.
        count = min(len(missing), max(TASKS_A_THREAD * _threads(), len(missing) // MOST_JOBS))
        shares = [{key: jobs[key] for key in missing[first::count]} for first in range(count)]
        tasks = [task(name, partial(_run_all, share, folder), node) for share in shares]
        for text in dask.compute(*tasks, optimize_graph=False):
            summaries |= json.loads(text)
    return {key: summaries[key] for key in jobs}


def _threads() -> int:
    """Those of the cluster that Dask would use, and no fewer than this machine's."""
    threads = getattr(getattr(get_scheduler(), "__self__", None), "nthreads", dict)
    return max(CPU_COUNT, sum(threads().values()))


def _run_all(jobs: Mapping[str, Callable[[Any, str], Summary]], folder: str, common: Any) -> str:
    """The summaries by key, as JSON: Dask would walk through every item of a plain value."""
    members = []
    for key, job in jobs.items():
        summary = job(common, data_url(folder, key))
        fs, path = locate(data_url(folder, key))
        text = json.dumps(summary | {"stored_bytes": fs.size(path) if fs.exists(path) else None})
        write_bytes(join(folder, f"{key}.json"), text.encode())
        members.append(f"{json.dumps(key)}: {text}")
    return f"{{{', '.join(members)}}}"


def discard_others(folder: str, keys: Iterable[str], *, among: Iterable[str] = ("",)) -> None:
    """Delete what earlier inputs left: jobs that start with one of `among` but are not `keys`."""
    wanted, starts = set(keys), tuple(among)
    for name in listing(folder):
        key, _, suffix = name.rpartition(".")
        if suffix == "tmp" or (
            suffix in ("bin", "json") and key not in wanted and key.startswith(starts)
        ):
            remove(join(folder, name))
