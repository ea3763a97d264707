"""Store one day: its tables, and then the receipt from which the summary tables are made."""

import datetime as dt
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from ..core.estimates import DayEstimate
from ..core.fit import fit_sums
from ..core.types import Day, Floats, Layout
from ..runtime import storage
from .folder import DAY_TABLES, Folder
from .grid import Grid, class_labels, day_times, pair_labels
from .receipts import write_receipt
from .routes import ShareWriter

SPEED_MINUTES = 15  # the step of link_speeds, where the run's intervals add up to it


class DayWriter:
    """Writes the days of one run. Keep one on each worker: it holds what the files share."""

    def __init__(self, folder: Folder, layout: Layout) -> None:
        self.folder, self.layout = folder, layout
        self._intervals = 1440 // layout.interval_minutes
        ids = layout.sensors.link_ids
        links = {"link_id": (ids, np.arange(len(ids)))}
        self._od = Grid("time", pair_labels(layout), ["trips"], self._intervals)
        self._links = Grid("time", links, ["observed", "fitted"], self._intervals)
        self._shares = ShareWriter(layout.paths)
        self._made = {"od", "links"}  # the tables whose folders are known to exist

    @cached_property
    def _by_class(self) -> Grid:
        return Grid("time", class_labels(self.layout), ["trips"], self._intervals)

    def write(self, day: Day, estimate: DayEstimate, *, key: str, dar_distance: float) -> None:
        """Store `estimate` of `day`. It counts as done under `key` once this returns."""
        times = day_times([day.date], self.layout.interval_minutes)
        receipt = self._receipt(day, estimate, dar_distance)
        tables: dict[str, Callable[[BinaryIO], None]] = {
            "od": partial(self._od.write_file, times, [estimate.trips.T]),
            "links": partial(self._links.write_file, times, [day.counts.T, estimate.fitted.T]),
        }
        if estimate.path_trips is not None and len(self._shares.routes):
            hourly = _summed(estimate.path_trips, 24)
            receipt["routes"] = hourly.sum(axis=1)
            tables["route_shares"] = partial(self._shares.write_file, hourly)
        if estimate.class_trips is not None:
            trips = estimate.class_trips.reshape(-1, self._intervals)
            receipt["classes"] = trips.sum(axis=1, dtype=np.float64).astype(np.float32)
            tables["od_by_class"] = partial(self._by_class.write_file, times, [trips.T])
        self.folder.claim.check()
        sizes = {name: self._store(name, day.date, write) for name, write in tables.items()}
        url = self.folder.receipt(day.date, key, [sizes.get(name, 0) for name in DAY_TABLES])
        write_receipt(url, receipt, via=self.folder.claim.staging)

    def _receipt(self, day: Day, estimate: DayEstimate, distance: float) -> dict[str, np.ndarray]:
        unknown = np.full(len(estimate.trips), np.nan)
        pairs = [
            estimate.trips.sum(axis=1, dtype=np.float64),
            unknown if estimate.low is None else estimate.low,
            unknown if estimate.high is None else estimate.high,
        ]
        intervals = np.count_nonzero(~day.skipped)
        receipt = {
            "pairs": np.array(pairs, np.float32),
            "fit": fit_sums(day.counts, estimate.fitted, self.layout.interval_minutes),
            "counts": np.where(np.isnan(day.counts), estimate.fitted, day.counts).sum(axis=0),
            "speed": day.speeds.mean(axis=0) if len(day.speeds) else np.empty(0),
            "day": np.array([estimate.epochs, estimate.converged, intervals, distance]),
        }
        if len(day.speeds):
            steps = math.gcd(self._intervals, 1440 // SPEED_MINUTES)
            speeds = _summed(day.speeds, steps) * (steps / self._intervals)
            receipt["link_speeds"] = np.minimum(speeds + 0.5, 255).astype(np.uint8)
        if incidents := estimate.incidents:
            receipt["incidents"] = np.array([incident[:4] for incident in incidents], np.int64)
            receipt["incident_reasons"] = np.array(
                [incident.reason or " " for incident in incidents]
            )
        return receipt

    def _store(self, table: str, date: dt.date, write: Callable[[BinaryIO], None]) -> int:
        """Write one file, and return its size."""
        folder = self.folder
        if table not in self._made:
            storage.make_folder(folder.file(table))
            self._made.add(table)
        write(file := pa.BufferOutputStream())  # Arrow would call a file of Python's for each page
        content = file.getvalue()
        storage.write_bytes(folder.day_file(table, date), content, via=folder.claim.staging)
        return len(content)


def _summed(series: Floats, steps: int) -> Floats:
    """(rows, steps) float32 sums over equal parts of the day. A product is the fastest way."""
    parts = np.asarray(series, np.float32).reshape(len(series) * steps, -1)
    return (parts @ np.ones(parts.shape[1], np.float32)).reshape(len(series), steps)
