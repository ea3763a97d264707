"""The tasks of a day: build its DAR, solve it, and write it.

A day that fails gives the reason as text, in place of its DAR or estimate. An error in writing is
the whole run's, and is raised.
"""

import datetime as dt
import logging
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from distributed import get_worker

from ..core.dar import dar_distance, day_operator
from ..core.estimates import DayEstimate
from ..core.types import Day, Floats, Layout, Operator
from ..methods import method_named
from ..methods.interface import Arrays, Estimator
from ..results.day_writer import DayWriter
from ..results.folder import Folder, out_of_room
from ..runtime.errors import RunError
from ..runtime.tasks import blocks_of
from ..settings import Settings
from ..study.frames import DayFrames, Partitions
from .memory import days_together

log = logging.getLogger(__name__)

T = TypeVar("T")
Dates = Sequence[dt.date]
Failures = dict[dt.date, str] | None  # the reason for each day that failed; None if none did


class Solved(NamedTuple):
    """A day that is ready to be written, and no longer needs its DAR."""

    day: Day
    estimate: DayEstimate
    dar_distance: float


@dataclass(frozen=True, eq=False)
class Job:
    """What all the days of a run share. It is sent to the cluster once."""

    folder: Folder
    layout: Layout
    frames: DayFrames
    settings: Settings
    model: Arrays
    pattern_of: Mapping[dt.date, int]
    mean_speeds: Floats  # (speed rows, intervals) km/h, over the days learned from
    gpu: bool

    def __reduce__(self) -> tuple[Any, ...]:
        # Each worker builds the cached properties for itself.
        return Job, tuple(getattr(self, spec.name) for spec in fields(self))

    def days(self, dates: Dates, partitions: Sequence[Any] = ()) -> Partitions:
        """The readings of a task."""
        days = vars(self._of_thread).setdefault("days", Partitions(self.frames))
        days.hold(dates, partitions)
        return days

    @cached_property
    def _of_thread(self) -> threading.local:
        return threading.local()

    @cached_property
    def estimator(self) -> Estimator:
        """The method, ready for days."""
        method = method_named(self.settings.method)
        return method.estimator(self.model, self.layout, self.pattern_of, self.settings)

    @cached_property
    def writer(self) -> DayWriter:
        """What stores the days."""
        return DayWriter(self.folder, self.layout)

    @cached_property
    def usual_dar(self) -> Callable[[int, bool], Operator]:
        """The DAR at the mean speeds, with so many intervals of margin, on the device or not."""

        def with_margin(margin: int, gpu: bool) -> Operator:
            speeds = np.pad(self.mean_speeds, ((0, 0), (margin, margin)), "edge")
            return day_operator(self.layout, speeds, gpu=gpu)

        return lru_cache(2)(with_margin)


def build_dar(job: Job, date: dt.date, around: Dates, *partitions: Any) -> Operator | str:
    """A day's DAR, from the `partitions` of the dates `around` it, itself included."""
    return _dar(job, date, job.days(around, partitions))


def solve_and_write(
    job: Job, date: dt.date, key: str, dar: Operator | str, around: Dates, *partitions: Any
) -> Failures:
    """Estimate a day on its DAR, and store it under `key`."""
    return _solve_and_write(job, {date: key}, {date: dar}, job.days(around, partitions))


def all_steps(job: Job, keys: Mapping[dt.date, str], around: Dates) -> Failures:
    """Load, build, solve and write several days, as one task.

    Small days take each step together, which keeps that step's code in the processor's cache.
    """
    days, failed = job.days(around), dict[dt.date, str]()
    for group in blocks_of(list(keys), days_together(job.layout)):
        dars = {date: _dar(job, date, days) for date in group}
        failed |= _solve_and_write(job, keys, dars, days) or {}
    return failed or None


def estimate_on_device(
    job: Job, dates: Dates, around: Dates, *partitions: Any
) -> dict[dt.date, Solved | str]:
    """Build and solve several days together. Their DARs never leave the GPU."""
    days = job.days(around, partitions)

    def attempt(group: Dates) -> list[Solved]:
        dars = {date: job.estimator.dar(days, date, gpu=True) for date in group}
        return _solved(job, days, dars, gpu=True)

    def together(group: Dates) -> Sequence[Solved | str]:
        found = _or_reason(job, lambda: attempt(group))
        if not isinstance(found, str):
            return found
        _leave_if_device_lost(found)
        return [together([date])[0] for date in group] if len(group) > 1 else [found]

    return dict(zip(dates, together(dates), strict=True))


def write_days(
    job: Job, keys: Mapping[dt.date, str], outcomes: Mapping[dt.date, Solved | str]
) -> Failures:
    """Store the days that were solved."""
    failed = {}
    for date, outcome in outcomes.items():
        if isinstance(outcome, str):
            failed[date] = outcome
            continue
        day, estimate, distance = outcome
        if np.isfinite(estimate.trips).all() and np.isfinite(estimate.fitted).all():
            job.writer.write(day, estimate, key=keys[date], dar_distance=distance)
        else:
            failed[date] = "the solver gave trips that are not finite"
    return failed or None


def _dar(job: Job, date: dt.date, days: Partitions) -> Operator | str:
    return _or_reason(job, lambda: job.estimator.dar(days, date, gpu=False))


def _solve_and_write(
    job: Job, keys: Mapping[dt.date, str], dars: Mapping[dt.date, Operator | str], days: Partitions
) -> Failures:
    def outcome(date: dt.date, dar: Operator | str) -> Solved | str:
        if isinstance(dar, str):
            return dar
        return _or_reason(job, lambda: _solved(job, days, {date: dar}, gpu=False)[0])

    return write_days(job, keys, {date: outcome(date, dar) for date, dar in dars.items()})


def _solved(
    job: Job, days: Partitions, dars: Mapping[dt.date, Operator], *, gpu: bool
) -> list[Solved]:
    estimates = job.estimator.solve(days, dars, gpu=gpu)
    return [
        Solved(day, estimate, _distance(job, day, dars[day.date]))
        for day, estimate in zip(map(days.load, dars), estimates, strict=True)
    ]


def _or_reason(job: Job, step: Callable[[], T]) -> T | str:
    job.folder.claim.check()
    try:
        return step()
    except Exception as error:
        if out_of_room(error):  # as when Numba stores a kernel
            raise
        log.debug("a day failed", exc_info=True)
        return f"{type(error).__name__}: {error}"


def _distance(job: Job, day: Day, dar: Operator) -> float:
    if not len(day.speeds):
        return 0.0
    if not _watches_sensors(dar, job.layout):
        dar = day_operator(job.layout, day.speeds, gpu=dar.on_device)
    margin = (dar.intervals - len(day.skipped)) // 2
    return dar_distance(dar, job.usual_dar(margin, dar.on_device), margin)


def _watches_sensors(dar: Operator, layout: Layout) -> bool:
    """Whether a method's DAR has the layout's rows and columns, but for margins in time."""
    streams = layout.streams
    return dar.rows == streams.rows and np.array_equal(dar.members, streams.members)


def _leave_if_device_lost(reason: str) -> None:
    """Some CUDA errors spoil a process for good, and it would then fail every later day."""
    from ..runtime.gpu_launch import prove_device

    try:
        prove_device()
    except MemoryError:
        return
    except Exception as error:  # each CUDA library raises its own kinds
        if get_worker().nanny:  # which starts a new worker, while Dask hands the days out again
            os._exit(1)
        raise RunError(
            f"a worker's GPU stopped answering after {reason}: restart the worker, and run the "
            "same command again"
        ) from error
