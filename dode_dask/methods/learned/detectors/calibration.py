"""How each sensor's readings are turned into vehicles, at the right time."""

from dataclasses import dataclass

import numpy as np

from ....core.types import Day, Flags, Floats, Ints, Layout
from .gain_changes import GainChanges

QUEUE_SPEED = 0.65  # of free flow: below this, vehicles follow closely and loops miscount


@dataclass(frozen=True)
class Calibration:
    """reading(t) = gain * change(date) * queue_gain^[queued] * vehicles(t - delay)."""

    gain: Floats  # (sensors,) on the record's first day; NaN for a sensor that is not used
    changes: GainChanges
    queue_gain: Floats
    speed_row: Ints  # of the speeds that tell whether it is queued
    delay: Floats  # intervals by which its clock runs late

    def of_day(self, counts: Floats, day: Day) -> Floats:
        """(sensors, intervals) float32 vehicles, from the `counts` that were read on `day`."""
        counts = counts / self.changes.gain_on(day.date)[:, None]
        crawling = below_free_flow(day.speeds, np.sort(day.speeds, axis=1))
        return self.of_profile(counts, at_sensors(crawling, self.speed_row))

    def of_profile(self, counts: Floats, queued: Floats | Flags) -> Floats:
        """The same for counts without dated changes, of which the share `queued` was in queues."""
        factor = 1 + queued * (1 / self.queue_gain - 1).astype(np.float32)[:, None]
        counts = counts * factor / self.gain.astype(np.float32)[:, None]
        times = np.arange(counts.shape[1])
        for sensor in np.flatnonzero(self.delay):
            late = times + self.delay[sensor]
            counts[sensor] = np.interp(late, times, counts[sensor], left=np.nan, right=np.nan)
        return counts.astype(np.float32, copy=False)


def free_flow(ordered: Floats) -> Floats:
    """(speed rows, 1) from a day's speeds with each row sorted."""
    return ordered[:, int(0.85 * ordered.shape[1]), None]


def below_free_flow(speeds: Floats, ordered: Floats) -> Flags:
    """Where a day's `speeds` are those of a queue. `ordered` is the same with each row sorted."""
    return speeds < QUEUE_SPEED * free_flow(ordered)


def speed_rows(layout: Layout) -> Ints:
    """(sensors,) the row of the speeds on each one's link, or -1."""
    rows, sensors = np.full(layout.streams.rows, -1), layout.sensors
    rows[sensors.count_row[sensors.count_row >= 0]] = sensors.speed_row[sensors.count_row >= 0]
    return rows


def at_sensors(values: np.ndarray, rows: Ints) -> np.ndarray:
    """(sensors, intervals) from (speed rows, intervals); zero for a sensor whose row is -1."""
    return np.concatenate([values, np.zeros((1, values.shape[1]), values.dtype)])[rows]
