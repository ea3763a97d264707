"""One vehicle's drive along one arc, and the intervals in which a stream of them is counted.

The CPU and the GPU compile these same functions, so each is plain Python that calls no other.
Numba's cache does not notice a change here: delete `__pycache__` in `core` after one.
"""

import numpy as np

from .types import Floats

ROUNDING = 1e-9  # an overlap shorter than this, in intervals, is no overlap


def driving_inputs(length: Floats, speeds: Floats, interval_minutes: int) -> tuple[Floats, Floats]:
    """Each arc's distance and speeds, in the units and types that `exit_time` takes."""
    speeds = np.require(speeds, np.float32, ["C", "W"])
    if not speeds.min(initial=np.inf) > 0:
        raise ValueError("every arc needs a positive speed in every interval")
    return np.asarray(length, np.float64) * (60 / interval_minutes), speeds


def exit_time(entry: float, distance: float, speeds: Floats) -> float:
    """When a vehicle that enters an arc at `entry` leaves it.

    Times are in intervals, and `distance` is in units of speed x interval. The vehicle drives at
    each interval's speed in turn, so none overtakes another; the last speed holds for ever.
    """
    last = len(speeds) - 1
    interval = min(int(entry), last)
    while interval < last:
        reach = speeds[interval] * (interval + 1 - entry)
        if reach >= distance:
            break
        distance -= reach
        interval += 1
        entry = float(interval)
    return entry + distance / speeds[interval]


def arrival_intervals(first: float, last: float, intervals: int) -> tuple[int, int]:
    """The range of the day's intervals in which arrivals from `first` to `last` are counted."""
    start = int(first + ROUNDING)
    return start, min(max(int(last - ROUNDING), start) + 1, intervals)


def arrival_ratio(first: float, last: float, arrival: int) -> float:
    """The share of the arrivals from `first` to `last` that is counted in interval `arrival`.

    It is 0 outside their `arrival_intervals`.
    """
    counted = (first + ROUNDING < arrival + 1.0) & (
        arrival <= max(last - ROUNDING, first + ROUNDING)
    )
    overlap = min(last, arrival + 1.0) - max(first, float(arrival))
    ratio = overlap / (last - first) if last - first > 2 * ROUNDING else 1.0
    return ratio if counted else 0.0
