"""Lay out the tasks of the days, send them to the workers, and follow them to their end.

on CPUs        load-day -> dar -> solve, which also writes
in long runs   load-dar-solve, for several days
on GPUs        load-day -> dar-solve, for several days -> write, on any worker
"""

import datetime as dt
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from importlib.util import find_spec
from math import ceil
from types import NoneType
from typing import Any
from uuid import uuid4

from dask.delayed import Delayed
from distributed import Client, Future, KilledWorker, as_completed
from tqdm import tqdm

from ..methods import method_named
from ..runtime.backend import choose_backend, gpu_workers
from ..runtime.tasks import blocks_of, on_gpu_workers, shared, task
from . import day as steps
from .day import Dates, Job
from .memory import gpu_days

# Days in a fused task, at most. A small day costs little more than Dask's work on its three tasks.
CPU_DAYS = {"learned": 16, "paper": 8}
TASKS_A_WORKER = 16  # at least, before days are fused, so that the workers finish together
TASKS_A_GPU = 3  # under way: one being loaded, one solved and one written
CRASHED = "its worker died on every attempt, most likely for want of memory"


def run_days(
    client: Client,
    job: Job,
    keys: Mapping[dt.date, str],
    *,
    progress: bool,
    at_once: int | None = None,
) -> dict[dt.date, str]:
    """Estimate and write the days of `keys`. Returns the reason for each that failed.

    No more than `at_once` days are worked on at a time, where memory asks for a limit.
    """
    dates = sorted(keys)
    if not dates:
        return {}
    workers = max(1, len((job.gpu and gpu_workers(client)) or client.nthreads()))
    share = ceil(len(dates) / workers)
    if job.gpu:
        size, window = min(gpu_days(job.layout), share), TASKS_A_GPU * workers
    else:
        size = min(CPU_DAYS[job.settings.method], max(1, share // TASKS_A_WORKER))
        window = at_once or len(dates)
    tasks = _Tasks(client, job, keys)
    failed: dict[dt.date, str] = {}
    bar = tqdm(
        total=len(dates),
        desc="Estimating",
        unit="day",
        disable=not progress,
        miniters=1,
        mininterval=0.2 if _interactive() else 10,
    )

    def attempt(groups: Sequence[Dates]) -> list[dt.date]:
        """Do each group of days; return the days whose tasks lost their workers."""
        group_of: dict[Future, Dates] = {}
        finished, waiting, lost = as_completed(loop=client.loop), list(groups), list[dt.date]()

        def submit(count: int) -> None:
            if some := waiting[:count]:
                del waiting[:count]
                futures = tasks.submit(some, fused=size > 1)
                group_of.update(zip(futures, some, strict=True))
                finished.update(futures)

        try:
            submit(window)
            for future in finished:
                try:
                    # The type comes with the news that a task is done, which saves a fetch.
                    if future.type is not NoneType:
                        failed.update(future.result() or {})
                except KilledWorker:
                    lost += group_of[future]
                else:
                    bar.update(len(group_of[future]))
                del group_of[future]
                future.release()
                submit(1)
        finally:
            if group_of and client.status == "running":
                client.cancel(list(group_of))
        return lost

    with bar:
        # Dask blames every task of a worker that dies. Alone, only the guilty day fails again.
        for date in sorted(attempt(blocks_of(dates, size))):
            tasks = _Tasks(client, job, keys)  # under new names, which carry no blame
            if attempt([[date]]):
                failed[date] = CRASHED
                bar.update()
    return failed


class _Tasks:
    """Makes the tasks of groups of days. The last task of each group gives its `Failures`."""

    def __init__(self, client: Client, job: Job, keys: Mapping[dt.date, str]) -> None:
        self.client, self.job, self.keys = client, job, keys
        # Not scattered: the scheduler can make this again when the worker that holds it dies.
        self.common = client.compute(shared("estimate-input", job))

    def submit(self, groups: Sequence[Dates], *, fused: bool) -> list[Future]:
        if self.job.gpu:
            tasks = [self._on_device(group) for group in groups]
            with on_gpu_workers():  # the partitions too, which may be cuDF's
                solved = self.client.compute(tasks)
            return self._map("write", steps.write_days, groups, solved)
        if fused:
            return self._map("load-dar-solve", steps.all_steps, groups, map(self._around, groups))
        return self.client.compute([self._by_day(date) for [date] in groups])

    def _map(
        self, name: str, step: Callable[..., Any], groups: Sequence[Dates], last: Iterable[Any]
    ) -> list[Future]:
        return self.client.map(
            step,
            [self.common] * len(groups),
            [{date: self.keys[date] for date in group} for group in groups],
            list(last),
            key=[f"{name}-{group[0]}-{uuid4().hex}" for group in groups],
        )

    def _by_day(self, date: dt.date) -> Delayed:
        readings = self._readings([date])
        dar = task(f"dar-{date}", steps.build_dar, self.common, date, *readings)
        given = self.common, date, self.keys[date], dar
        return task(f"solve-{date}", steps.solve_and_write, *given, *readings)

    def _on_device(self, group: Dates) -> Delayed:
        given = self.common, tuple(group), *self._readings(group)
        return task(f"dar-solve-{group[0]}", steps.estimate_on_device, *given, gpu=True)

    def _readings(self, group: Dates) -> tuple[object, ...]:
        around = self._around(group)
        return around, *(self._partitions[date] for date in around)

    def _around(self, group: Dates) -> tuple[dt.date, ...]:
        """The days whose readings bear on those of `group`."""
        dates, around = self.job.frames.days.dates, set[dt.date]()
        reach = dt.timedelta(method_named(self.job.settings.method).NEIGHBOUR_DAYS)
        for date in group:
            around.update(
                dates[bisect_left(dates, date - reach) : bisect_right(dates, date + reach)]
            )
        return tuple(sorted(around))

    @cached_property
    def _partitions(self) -> dict[dt.date, Delayed]:
        frames = self.job.frames
        self._source = self.client.compute(shared("load-day-input", frames))
        frame = frames.frame(self._source)
        # To describe a frame, dask-cudf needs a GPU in the client too.
        if self.job.gpu and find_spec("dask_cudf") and choose_backend("auto").gpu:
            frame = frame.to_backend("cudf")
        return dict(zip(frames.days.dates, frame.to_delayed(), strict=True))


def _interactive() -> bool:
    return sys.stderr.isatty() or "ipykernel" in sys.modules
