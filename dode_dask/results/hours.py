"""Times of day as run.json and messages write them."""

from collections.abc import Sequence

import numpy as np

from ..core.types import Flags
from ..runtime.periods import clock


def covered_spans(covered: Flags | None) -> list[str]:
    """The runs of a day's (intervals,) flags, as `07:00-09:00`. None is the whole day."""
    flags = np.ones(1, bool) if covered is None else covered
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False])) * (1440 // len(flags))
    return [f"{clock(start)}-{clock(end)}" for start, end in edges.reshape(-1, 2)]


def covered_flags(spans: Sequence[str] | None, intervals: int) -> Flags:
    """The inverse of `covered_spans`."""
    flags = np.full(intervals, spans is None)
    for span in spans or ():
        start, end = (60 * int(time[:2]) + int(time[3:]) for time in span.split("-"))
        flags[start * intervals // 1440 : end * intervals // 1440] = True
    return flags
