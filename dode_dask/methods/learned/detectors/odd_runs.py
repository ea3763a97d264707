"""Runs of readings that are far from what was due. Whose doing they are is not judged here."""

from typing import NamedTuple

import numpy as np

from ....core.compiled import kernel
from ....core.estimates import Incident
from ....core.types import Flags, Floats
from .neighbours import DISPERSION

HIGH, LOW = 1.75, 0.3  # multiples of what was due, beyond which a reading is put to the neighbours
ODD_VEHICLES = 50  # and the least difference, over a run of such readings
ODD_DEVIATIONS = 5.0
ODD_MINUTES = 15  # unless it is very high
NEW_GAIN = (0.7, 1.3)  # how far a whole day's high or low readings move those limits
EMPTY = 0.03  # share of what was due, up to which a link counts as closed
DIP_MINUTES = 60  # a queue can hold back the vehicles of a shorter dip


class Run(NamedTuple):
    """Consecutive readings of one sensor."""

    sensor: int
    cells: slice
    read: float  # vehicles
    due: float

    @property
    def empty(self) -> bool:
        """Whether next to nothing was read."""
        return self.read <= EMPTY * self.due

    def incident(self, believed: bool, reason: str) -> Incident:
        """The run for the user, with its figures in place of the {} in `reason`."""
        figures = f"{self.read:,.0f} vehicles where about {self.due:,.0f} were due"
        first, stop = self.cells.start, self.cells.stop
        return Incident(self.sensor, first, stop, believed, reason.format(figures))


def due_counts(counts: Floats, profile: Floats, working: Flags) -> Floats:
    """The usual `profile`, times the median over the `working` sensors of count over usual."""
    if not working.any():
        return profile
    ratios = np.ascontiguousarray(((counts + 1) / (profile + 1))[working].T)
    ratios.sort()
    return profile * _middles(ratios)


@kernel
def _middles(ratios: Floats) -> Floats:
    """The median of each sorted row, which may end in NaN; 1 for a row of fewer than two."""
    middles = np.ones(len(ratios), np.float32)
    for t, row in enumerate(ratios):
        known = len(row)
        while known and np.isnan(row[known - 1]):
            known -= 1
        if known > 1:  # of the two middle ones that nearer to 1: of two sensors, either may be odd
            middles[t] = min(max(1, row[(known - 1) // 2]), row[known // 2])
    return middles


def odd_cells(counts: Floats, due: Floats, dead: Flags, working: Flags) -> np.ndarray:
    """(sensors, intervals) +1 for a high reading, and -1 for a low or `dead` one."""
    odd = (counts > HIGH * due).view(np.int8) - ((counts < LOW * due) | dead).view(np.int8)
    odd[~working] = 0
    return odd


def odd_runs(counts: Floats, due: Floats, odd: np.ndarray, most: Floats) -> list[Run]:
    """The runs of `odd` that chance, or a new gain, would not explain.

    `most` (sensors,) is the count in an interval beyond which no gain explains a reading.
    """
    found = _beyond_chance(counts, due, odd, DISPERSION)
    if not len(found):
        return []
    # A sensor that reads so for most of the day has a new gain, which is corrected.
    sensors = found[:, 0].astype(int)
    ratios = np.sort((counts[sensors] + 1) / (due[sensors] + 1))
    gains = ratios[np.arange(len(ratios)), (~np.isnan(ratios)).sum(axis=1) // 2].clip(*NEW_GAIN)
    runs = []
    for (sensor, first, stop, read, expected), gain in zip(found.tolist(), gains, strict=True):
        run = Run(int(sensor), slice(int(first), int(stop)), read, expected)
        possible = read <= most[run.sensor] * (stop - first)
        if run.empty or not (possible and LOW < read / (gain * expected + 1) < HIGH):
            runs.append(run)
    return runs


@kernel
def _beyond_chance(counts: Floats, due: Floats, odd: np.ndarray, dispersion: float) -> Floats:
    """A row for each run that is large and long enough: sensor, first, stop, read and due."""
    sensors, intervals = odd.shape
    found, count = np.empty((odd.size, 5), np.float32), 0
    for sensor in range(sensors):
        stop = 0
        while stop < intervals:
            first, read, expected = stop, 0.0, 0.0
            if not odd[sensor, first]:
                stop += 1
                continue
            while stop < intervals and odd[sensor, stop] == odd[sensor, first]:
                read, expected = read + counts[sensor, stop], expected + due[sensor, stop]
                stop += 1
            chance = ODD_DEVIATIONS * np.sqrt(dispersion * max(read, expected))
            shortest = DIP_MINUTES if EMPTY * expected < read < expected else ODD_MINUTES
            lasting = (stop - first) * 1440 >= shortest * intervals or read > HIGH**2 * expected
            if lasting and abs(read - expected) > max(chance, ODD_VEHICLES):
                row = found[count]
                row[0], row[1], row[2], row[3], row[4] = sensor, first, stop, read, expected
                count += 1
    return found[:count]
