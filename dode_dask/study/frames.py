"""A study's clean readings as Dask dataframes, with a partition for each day."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks

from ..core.types import Day, DaySource, Floats, Ints, Labels, Sensors

if TYPE_CHECKING:
    import dask.dataframe as dd

UNKNOWN = np.float32(np.nan)


@dataclass(frozen=True, eq=False)
class DayFrames:
    """Turns a day into a partition of the frame that a run estimates from, and back.

    A partition has a row for each interval and each sensor or link with speeds, by `time`:

    link_id        the link, or a counted turn
    count          vehicles, null where unknown
    filled_count   the same with gaps imputed: for clustering, never evidence
    speed          km/h with gaps imputed, null on a link without speed readings
    skipped        the hour that a spring clock change leaves out
    continues      a further, equal part of a longer reading that began in an earlier interval
    count_CLASS    the part of `count` in each vehicle class
    """

    days: DaySource
    sensors: Sensors
    speed_links: Labels

    def frame(self, on_cluster: Any = None) -> "dd.DataFrame":
        """All the days. `on_cluster` is a future of this object, which spares each task a copy."""
        dates, source = self.days.dates, self if on_cluster is None else on_cluster
        return by_day(_partition, dates, self.partition(dates[0]), "load-day", source)

    def partition(self, date: dt.date) -> pd.DataFrame:
        """One day's rows."""
        day, (ids, speed_rows) = self.days.load(date), self._rows
        intervals, counted = len(day.skipped), slice(len(day.counts))
        classes = len(self.sensors.classes)
        numbers = np.full((3 + classes, len(ids), intervals), UNKNOWN)
        numbers[0, counted], numbers[1, counted] = day.counts, day.filled_counts
        numbers[2, speed_rows] = day.speeds
        if day.class_counts is not None:
            numbers[3:, counted] = day.class_counts
        flags = np.zeros((2, intervals, len(ids)), bool)
        flags[0, day.skipped] = True
        if day.continues is not None:
            flags[1, :, counted] = day.continues.T
        # By blocks, as `pd.DataFrame` would take longer over the columns than all the rest.
        blocks = [
            (self._link_column.copy(), np.array([0])),
            (
                numbers.transpose(0, 2, 1).reshape(len(numbers), -1),
                np.array([1, 2, 3, *range(6, 6 + classes)]),
            ),
            (flags.reshape(2, -1), np.array([4, 5])),
        ]
        return create_dataframe_from_blocks(
            blocks, _times(date, intervals, len(ids)), self._columns.view()
        )

    def day(self, date: dt.date, partition: Any) -> Day:
        """The reverse of `partition`, for a frame of pandas or of cuDF."""
        if not isinstance(partition, pd.DataFrame):
            partition = partition.to_pandas()
        (ids, speed_rows), counted = self._rows, slice(len(self.sensors.link_ids))
        columns = dict(partition.items())

        def series(name: str, rows: Any = counted) -> Any:
            return columns[name].values.reshape(-1, len(ids)).T[rows].copy("C")

        continues = series("continues")
        classes = [series(f"count_{name}") for name in self.sensors.classes]
        return Day(
            date=date,
            counts=series("count"),
            filled_counts=series("filled_count"),
            speeds=series("speed", speed_rows),
            skipped=series("skipped", 0),
            continues=continues if continues.any() else None,
            class_counts=np.stack(classes) if classes else None,
        )

    @cached_property
    def _columns(self) -> pd.Index:
        names = ["link_id", "count", "filled_count", "speed", "skipped", "continues"]
        return pd.Index([*names, *(f"count_{name}" for name in self.sensors.classes)])

    @cached_property
    def _rows(self) -> tuple[pd.Index, Ints]:
        """The ids of an interval's rows, the sensors first; and the row of each link's speed."""
        counted, timed = pd.Index(self.sensors.link_ids), pd.Index(self.speed_links)
        if counted.dtype != timed.dtype:  # with turns, the sensors' ids are text
            counted, timed = counted.astype(str), timed.astype(str)
        ids = counted.append(timed.difference(counted, sort=False))
        return ids, ids.get_indexer(timed)

    @cached_property
    def _link_column(self) -> pd.Categorical:
        ids, intervals = self._rows[0], len(self.days.load(self.days.dates[0]).skipped)
        return pd.Categorical.from_codes(np.tile(np.arange(len(ids)), intervals), ids)


class Partitions:
    """The `DaySource` of a thread's tasks, so that what one has read is known to the next."""

    def __init__(self, frames: DayFrames) -> None:
        self.dates, self._frames = frames.days.dates, frames
        self._given: Mapping[dt.date, Any] = {}
        self._days: dict[dt.date, Day] = {}

    def hold(self, dates: Sequence[dt.date], partitions: Sequence[Any]) -> None:
        """Turn to a task's `dates`. It was handed their `partitions`, or is to load them itself."""
        self._given = dict(zip(dates, partitions, strict=False))
        self._days = {date: day for date, day in self._days.items() if date in dates}

    def load(self, date: dt.date) -> Day:
        """One of the task's dates."""
        if date not in self._days:
            partition = self._given[date] if self._given else self._frames.partition(date)
            self._days[date] = self._frames.day(date, partition)
        return self._days[date]


def plain_frame(
    name: str, links: Labels, dates: Sequence[dt.date], values_on: Callable[[dt.date], Floats]
) -> "dd.DataFrame":
    """`link_id` and one column `name` by `time`, from each day's (links, intervals) values."""
    partition = partial(_plain_partition, name, links, values_on)
    return by_day(partition, dates, partition(dates[0]), f"load-{name}s")


def by_day(
    partition: Callable[..., pd.DataFrame],
    dates: Sequence[dt.date],
    example: pd.DataFrame,
    label: str,
    *args: Any,
) -> "dd.DataFrame":
    """The frame whose partitions are `partition(date, *args)`."""
    import dask.dataframe as dd

    last = pd.Timestamp(dates[-1]) + pd.Timedelta(days=1)
    with dask.config.set({"dataframe.convert-string": False}):  # the text is Arrow's already
        return dd.from_map(
            partition,
            list(dates),
            args=list(args),
            meta=example.iloc[:0],
            divisions=(*map(pd.Timestamp, dates), last),
            label=label,
            enforce_metadata=False,  # which would have every worker import dask.dataframe
        )


def _partition(date: dt.date, frames: DayFrames) -> pd.DataFrame:
    return frames.partition(date)


def _plain_partition(
    name: str, links: Labels, values_on: Callable[[dt.date], Floats], date: dt.date
) -> pd.DataFrame:
    values = values_on(date)
    intervals = values.shape[1]
    ids = pd.array(np.tile(links, intervals), "str" if links.dtype == object else np.dtype("int64"))
    return pd.DataFrame(
        {"link_id": ids, name: values.T.ravel()}, _times(date, intervals, len(links))
    )


def _times(date: dt.date, intervals: int, rows: int) -> pd.DatetimeIndex:
    starts = np.datetime64(date, "us") + np.arange(intervals) * np.timedelta64(
        1440 // intervals, "m"
    )
    return pd.DatetimeIndex(starts.repeat(rows), name="time", copy=False)
