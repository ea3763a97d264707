"""How each sensor's readings are turned into vehicles, at the right time."""

from dataclasses import dataclass

import numpy as np

from ....core.types import Day, Flags, Floats, Ints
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


def below_free_flow(speeds: Floats, ordered: Floats) -> Flags:
    """Where a day's `speeds` are those of a queue. `ordered` is the same with each row sorted."""
    return speeds < QUEUE_SPEED * ordered[:, int(0.85 * speeds.shape[1]), None]


def at_sensors(flags: Flags, rows: Ints) -> Flags:
    """(sensors, intervals) from (speed rows, intervals); false for a sensor whose row is -1."""
    return np.concatenate([flags, np.zeros((1, flags.shape[1]), bool)])[rows]
