"""The summary tables of a results folder, gathered from the days' receipts."""

import datetime as dt
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.estimates import Findings
from ..core.fit import measures_from_sums
from ..core.types import Layout
from ..runtime import storage
from ..runtime.periods import clock
from ..runtime.tasks import blocks_of
from .folder import Folder
from .grid import TIME, Grid, class_labels, day_times, label_array, pair_labels
from .hours import covered_spans
from .receipts import Receipt, read_receipt
from .study_tables import MEASURES, study_tables, with_nullable

BLOCK_DAYS = 366  # in a row group of od_daily, unless the pairs are too many for that
READERS = 8  # threads, for the latency of remote storage
_DAY_COLUMNS = {
    "date": TIME,
    "status": pa.string(),
    "reason": pa.string(),
    "pattern": pa.int64(),
    **dict.fromkeys(("trips", *MEASURES, "coverage"), pa.float64()),
    "converged": pa.bool_(),
    "epochs": pa.int64(),
    "dar_distance": pa.float64(),
    **dict.fromkeys(("count_cluster", "speed_cluster"), pa.int64()),
    **dict.fromkeys(("count_x", "count_y", "speed_x", "speed_y"), pa.float64()),
}
# How the long tables are packed. Counters cost almost nothing as differences.
_ENCODINGS = {
    "error_draws": dict.fromkeys(("draw", "pair"), "DELTA_BINARY_PACKED")
    | dict.fromkeys(("lasting", "period", "daily"), "BYTE_STREAM_SPLIT"),
}


def write_tables(
    folder: Folder,
    layout: Layout,
    receipts: Mapping[dt.date, str],
    others: Mapping[dt.date, tuple[str, str]],
    patterns: pd.DataFrame,
    findings: Findings,
) -> dict[str, Any]:
    """Write all of them, and return what run.json has to add.

    `others` gives the status and reason of each day with no estimate.
    """
    with ExitStack() as files, ThreadPoolExecutor(READERS) as readers:
        record = _Record(folder, layout, files)
        for dates in blocks_of(sorted(receipts), record.block_days):
            record.add(dates, list(readers.map(read_receipt, [receipts[d] for d in dates])))
    missing = [{"date": d, "status": status, "reason": why} for d, (status, why) in others.items()]
    tables = study_tables(layout, findings, record.fit, record.intervals) | {
        "incidents": record.incidents(),
        "link_speeds": record.link_speeds(),
        "days": _days(record.rows + missing, patterns),
    }
    for name, table in tables.items():
        if table is not None:
            _write(folder, name, table)
    return {
        "cautions": list(findings.cautions),
        "covered": covered_spans(findings.covered),
        "vehicle_classes": list(layout.sensors.classes)
        if "od_daily_by_class" in record.open
        else [],
    }


class _Record:
    """Streams the receipts into the tables by date, and adds up the rest."""

    def __init__(self, folder: Folder, layout: Layout, files: ExitStack) -> None:
        self.folder, self.layout, self.files = folder, layout, files
        self.rows: list[dict[str, Any]] = []  # of `days`
        self.fit, self.intervals = np.zeros((len(layout.sensors.link_ids), 7)), 0.0
        self.open: dict[str, tuple[Grid, pq.ParquetWriter]] = {}
        self._incidents: list[tuple[dt.date, np.ndarray, str]] = []
        self._speeds: dict[int, tuple[int, Any]] = {}  # day of the week -> days, sum of speeds
        daily = Grid("date", pair_labels(layout), ["trips", "low", "high"], BLOCK_DAYS)
        self.block_days = daily.times_per_group
        self._start("od_daily", daily)
        self._start("speeds", Grid("time", {}, ["speed"], BLOCK_DAYS * 1440))
        self._start("count_totals", Grid("time", {}, ["counts"], BLOCK_DAYS * 1440))

    def add(self, dates: Sequence[dt.date], block: Sequence[Receipt]) -> None:
        """Take in the receipts of some days."""
        days = np.array(dates, "datetime64[us]")
        self._append("od_daily", days, *np.stack([r["pairs"] for r in block], axis=1))
        times = day_times(dates, self.layout.interval_minutes)
        for part, name in (("speed", "speeds"), ("counts", "count_totals")):
            if len(values := np.concatenate([receipt[part] for receipt in block])):
                self._append(name, times, values)
        for part, name in (("routes", "route_daily"), ("classes", "od_daily_by_class")):
            if part in block[0]:
                if name not in self.open:
                    routes = np.arange(self.layout.paths.pair_start[-1])
                    by_route = {"route": (routes, routes)}
                    labels = by_route if part == "routes" else class_labels(self.layout)
                    self._start(name, Grid("date", labels, ["trips"], self.block_days))
                self._append(name, days, np.stack([receipt[part] for receipt in block]))
        self.rows += _day_rows(dates, block)
        for date, receipt in zip(dates, block, strict=True):
            self.fit += receipt["fit"]
            self.intervals += receipt["day"][2]
            if "link_speeds" in receipt:
                number, total = self._speeds.get(date.weekday(), (0, np.float32(0)))
                self._speeds[date.weekday()] = number + 1, total + receipt["link_speeds"]
            if "incidents" in receipt:
                found = zip(receipt["incidents"], receipt["incident_reasons"], strict=True)
                self._incidents += [(date, row, reason.strip()) for row, reason in found]

    def incidents(self) -> pa.Table:
        """`incidents.parquet`."""
        dates = np.array([date for date, _, _ in self._incidents], "datetime64[us]")
        rows = np.array([row for _, row, _ in self._incidents], np.int64).reshape(-1, 4)
        sensor, first, stop, believed = rows.T
        step = np.timedelta64(self.layout.interval_minutes, "m")
        return pa.table(
            {
                "link_id": label_array(self.layout.sensors.link_ids[sensor]),
                "start": pa.array(dates + first * step, TIME),
                "end": pa.array(dates + stop * step, TIME),
                "believed": believed > 0,
                "reason": pa.array([reason for _, _, reason in self._incidents], pa.string()),
            }
        )

    def link_speeds(self) -> pa.Table | None:
        """`link_speeds.parquet`, if the study has speeds."""
        if not self._speeds:
            return None
        row = self.layout.sensors.speed_row
        arcs, weekdays = np.flatnonzero(row >= 0), sorted(self._speeds)
        means = np.array([self._speeds[day][1] / self._speeds[day][0] for day in weekdays])
        means = means[:, row[arcs]]
        day, arc, step = np.indices(means.shape, np.int32).reshape(3, -1)
        times = [clock(minute) for minute in range(0, 1440, 1440 // means.shape[2])]
        return pa.table(
            {
                "day_of_week": np.array(weekdays, np.int32)[day],
                "arc": arcs.astype(np.int32)[arc],
                "time_of_day": pa.array(times).take(step),
                "speed": means.round(1).astype(np.float32).ravel(),
            }
        )

    def _start(self, name: str, grid: Grid) -> None:
        url, staging = self.folder.file(f"{name}.parquet"), self.folder.claim.staging
        file = self.files.enter_context(storage.atomic_write(url, via=staging))
        self.open[name] = grid, self.files.enter_context(grid.writer(file))

    def _append(self, name: str, times: np.ndarray, *values: np.ndarray) -> None:
        grid, writer = self.open[name]
        grid.write(writer, times, *values)


def _day_rows(dates: Sequence[dt.date], block: Sequence[Receipt]) -> list[dict[str, Any]]:
    epochs, converged, intervals, distance = np.array([receipt["day"] for receipt in block]).T
    measures = measures_from_sums(np.array([receipt["fit"].sum(axis=0) for receipt in block]))
    columns = {
        "date": dates,
        "trips": [receipt["pairs"][0].sum(dtype=np.float64) for receipt in block],
        **{name: measures[name] for name in MEASURES},
        "coverage": measures["readings"] / (intervals * len(block[0]["fit"])),
        "converged": converged.astype(bool).tolist(),
        "epochs": epochs.astype(int).tolist(),
        "dar_distance": distance,
    }
    return [
        dict(zip(columns, row, strict=True), status="ok", reason="")
        for row in zip(*columns.values(), strict=True)
    ]


def _days(rows: list[dict[str, Any]], patterns: pd.DataFrame) -> pa.Table:
    days = pd.DataFrame(rows).astype({"date": "datetime64[us]"}).sort_values("date")
    known = patterns.astype({"date": "datetime64[us]"}).assign(status="ok")
    days = days.merge(known, how="left", on=["date", "status"]).reindex(columns=list(_DAY_COLUMNS))
    columns = {
        name: pa.array(days[name].astype(object), kind, from_pandas=True)
        for name, kind in _DAY_COLUMNS.items()
    }
    return with_nullable(pa.table(columns), list(_DAY_COLUMNS))


def _write(folder: Folder, name: str, table: pa.Table) -> None:
    encodings = _ENCODINGS.get(name)
    with storage.atomic_write(folder.file(f"{name}.parquet"), via=folder.claim.staging) as file:
        pq.write_table(table, file, use_dictionary=not encodings, column_encoding=encodings)
