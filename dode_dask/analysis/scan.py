"""The one pass over `od/` that the analyses share.

Each Dask task reads a block of days, one day at a time, and keeps totals and sums. What is kept
pair by pair is limited to the largest pairs, so that memory stays bounded; an analysis of any
other pair makes a pass of its own.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dask.delayed import Delayed

from ..core.types import Flags
from ..results.files import DayFiles
from ..results.reader import StoredResults
from ..runtime.tasks import block_tasks, blocks_of, shared, task, total
from .calendar import ROLES, roles_of
from .common import (
    BLOCK_DAYS,
    cached,
    coarser,
    computed,
    covered_only,
    estimated_days,
    require_days,
)
from .daily import ranked_pairs
from .directions import pair_directions

MOST_PAIRS = 500
LEAST_PAIRS = 30
# Numbers kept for the pairs' profiles and daily trips, and again for their date-by-time grids.
# The report carries both, so this also bounds its size.
MOST_CELLS = 3_000_000


@dataclass(frozen=True, eq=False)
class Request:
    """What a pass keeps."""

    pairs: np.ndarray  # rows of results.pairs whose moments are kept
    gridded: int  # the first so many of them also keep every day
    steps: int  # parts of the day in that grid
    directions: np.ndarray | None = None  # (pairs,) group numbers; None skips the totals


@dataclass(frozen=True, eq=False)
class Scan:
    """What a pass found. Flows are in vehicles an hour; days are `results.dates`."""

    request: Request
    moments: dict[str, np.ndarray]  # role -> (2, intervals, pairs) sums of flow and its square
    grid: np.ndarray  # (days, steps, gridded pairs)
    by_direction: np.ndarray  # (days, intervals, directions)

    @cached_property
    def demand(self) -> np.ndarray:
        """(days, intervals) over all pairs."""
        return np.einsum("dtg->dt", self.by_direction)  # `sum` is slow along so short an axis


@cached
def main_scan(results: StoredResults) -> Scan:
    """The totals and the largest pairs."""
    return computed(main_scan_task(results))[0]


def main_scan_task(results: StoredResults) -> Delayed:
    """`main_scan`, not yet computed."""
    days, intervals = len(estimated_days(results)), results.intervals
    room = MOST_CELLS // (3 * days + 2 * len(ROLES) * intervals)
    pairs = ranked_pairs(results)[: np.clip(room, LEAST_PAIRS, MOST_PAIRS)]
    fitting = [
        s for s in (intervals, 96) if intervals % s == 0 and days * s * len(pairs) < MOST_CELLS / 2
    ]
    steps = max(fitting, default=24)
    gridded = min(len(pairs), max(LEAST_PAIRS, MOST_CELLS // (days * steps)))
    return _task(results, Request(pairs, gridded, steps, pair_directions(results).codes))


def pair_scan(results: StoredResults, pairs: np.ndarray, *, steps: int = 24) -> Scan:
    """A scan of exactly these pairs, with a grid of at least `steps` parts a day."""
    main = main_scan(results)
    kept = {row: column for column, row in enumerate(main.request.pairs[: main.request.gridded])}
    if main.request.steps < steps or not all(row in kept for row in pairs):
        return computed(_task(results, Request(pairs, len(pairs), steps)))[0]
    columns = [kept[row] for row in pairs]
    return replace(
        main,
        request=replace(main.request, pairs=pairs, gridded=len(pairs)),
        moments={role: sums[..., columns] for role, sums in main.moments.items()},
        grid=main.grid[..., columns],
    )


def mean_and_deviation(results: StoredResults, scan: Scan, kind: str) -> np.ndarray:
    """(2, intervals, pairs) over the days of `kind`. One day has no deviation: NaN."""
    days = require_days(results, 1, kind).sum()
    flows, squares = np.sum([scan.moments[r] for r in roles_of(kind) if r in scan.moments], axis=0)
    variance = np.maximum(squares - flows**2 / days, 0) / (days - 1 if days > 1 else np.nan)
    return covered_only(results.covered, np.stack([flows / days, np.sqrt(variance)]), axis=1)


def _task(results: StoredResults, request: Request) -> Delayed:
    role_of = dict(zip(results.dates, estimated_days(results)["role"], strict=True))
    blocks = blocks_of(results.dates, BLOCK_DAYS)
    parts = block_tasks("analyse-days", _scan_block, blocks, results.files, role_of, request)
    given = shared("analyse-input", (request, [block[0] for block in blocks], results.covered))
    return task("analyse-join", _join, total("analyse-sum", parts), given)


def _join(found: dict[Any, np.ndarray], given: tuple[Request, list[dt.date], Flags]) -> Scan:
    request, firsts, covered = given

    def joined(name: str) -> np.ndarray:
        return np.concatenate([found.get((name, first), []) for first in firsts])

    moments = {role: found[role] for role in ROLES if role in found}
    return Scan(request, moments, covered_only(covered, joined("grid"), 1), joined("by_direction"))


def _scan_block(
    dates: Sequence[dt.date],
    files: DayFiles,
    role_of: dict[dt.date, str],
    request: Request,
) -> dict[Any, np.ndarray]:
    """Sums under a role's name, and arrays by day under (name, first date)."""
    intervals = files.intervals
    per_hour = np.float32(intervals / 24)
    moments: dict[Any, np.ndarray] = {}
    kept: dict[str, list[np.ndarray]] = {"grid": [], "by_direction": []}
    members = None
    if request.directions is not None:
        members = np.eye(int(request.directions.max()) + 1, dtype=np.float32)[request.directions]
    for date in dates:
        trips = files.trips(date)
        flows = trips.take(request.pairs, axis=1) * per_hour
        if role_of[date] not in moments:
            moments[role_of[date]] = np.zeros((2, *flows.shape))
        moments[role_of[date]][0] += flows
        moments[role_of[date]][1] += np.square(flows, dtype=float)
        grid = coarser(flows[:, : request.gridded], request.steps)
        kept["grid"].append(grid * np.float32(request.steps / intervals))
        if members is not None:
            kept["by_direction"].append(trips @ members * per_hour)
    return moments | {(name, dates[0]): np.array(v, np.float32) for name, v in kept.items() if v}
