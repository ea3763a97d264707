"""The stages of a run, in order."""

import datetime as dt
import errno
import logging
import platform
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from importlib import metadata
from typing import Any

from distributed import Client

from .. import __version__, storage
from ..backend import Backend
from ..core.choice import Choice
from ..core.types import Layout
from ..errors import InputError, RunError
from ..inputs.days import PreparedDays, prepare_days
from ..inputs.layout import build_layout
from ..inputs.study import Study, load_study
from ..methods import method_named
from ..patterns import find_patterns
from ..results import Results, open_results
from .cluster import connect
from .day import Job
from .dispatch import run_days
from .folder import FORMAT_VERSION, Folder, open_folder, read_run
from .history import (
    OVERWRITE,
    RELEARN,
    STATE,
    Basis,
    day_contents,
    day_keys,
    input_changes,
    refuse_other_settings,
)
from .learning import Learned
from .selection import ChosenDays, Selection, count_days, name_dates
from .tables import write_tables

log = logging.getLogger(__name__)

_LIBRARIES = ("dask", "distributed", "numba", "numpy", "pandas", "pyarrow", "scikit-learn", "scipy")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `estimate` that are neither settings nor about the cluster."""

    selection: Selection
    choice: Choice | None = None
    relearn: bool = False
    overwrite: bool = False
    report: bool = True
    progress: bool = True


def run(
    source: Study | storage.Location,
    out: storage.Location,
    request: Request,
    settings: Mapping[str, Any],
    cluster: Mapping[str, Any],
) -> Results:
    """Bring `out` up to date with a study. `cluster` holds the options of `connect`."""
    clock = _Clock()
    if isinstance(source, Study):
        study = source.with_settings(**settings)
    else:
        study = load_study(source, **settings)
    url = storage.absolute(out)
    in_memory = any("memory" in storage.locate(each)[0].protocol for each in (url, study.url))
    try:
        with ExitStack() as stack:
            folder = stack.enter_context(open_folder(url))
            stored = _stored_basis(folder, study, request)
            client, backend = stack.enter_context(connect(**cluster, in_process=in_memory))
            _check_shared(client, study, folder)
            clock.lap("start")
            return _Run(study, folder, request, client, backend, clock).all_stages(stored)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise RunError(
            f"there is no room to write to {url} ({error.strerror}). The days that are done are "
            "kept: free some space and run the same command again"
        ) from error


def _stored_basis(folder: Folder, study: Study, request: Request) -> Basis | None:
    """What the folder's days were made from, if this run is to build on them."""
    if request.overwrite:
        return None
    stored = Basis.load(folder)
    if folder.has_days():
        if stored is None:
            raise InputError(
                f"{folder.url} holds results, but no record of what they were made from. "
                + OVERWRITE
            )
        refuse_other_settings(stored, study.settings, folder)
    return stored


def _check_shared(client: Client, study: Study, folder: Folder) -> None:
    for name, url, sign in (
        ("study", study.url, study.url),
        ("results folder", folder.url, folder.claim.url),
    ):
        for worker, found in client.run(storage.exists, sign, on_error="return").items():
            if found is False:
                raise InputError(
                    f"worker {worker} cannot see the {name} {url}: put it on storage that the "
                    "client and all workers reach by the same path or URL"
                )


class _Clock:
    """Seconds for each stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, stage: str) -> None:
        now = time.perf_counter()
        self.seconds[stage] = round(self.seconds.get(stage, 0) + now - self._last, 3)
        self._last = now


@dataclass
class _Run:
    study: Study
    folder: Folder
    request: Request
    client: Client
    backend: Backend
    clock: _Clock

    def all_stages(self, stored: Basis | None) -> Results:
        study, folder, request = self.study, self.folder, self.request
        has_days = stored is not None and folder.has_days()
        earlier = stored.readings.keys() if stored and has_days else frozenset()
        prepared, days, others = self._read(earlier)
        with _warnings_noted() as warned:
            layout = build_layout(study, prepared.sensors)
        readings = {date: prepared.digests[date] for date in days.dates}
        basis = Basis.of(study.settings, layout, request.choice, readings)
        self.clock.lap("paths")

        extend = has_days and not request.relearn
        if stored and extend:
            if changes := input_changes(stored, basis, days, prepared.failed, folder):
                raise InputError(
                    f"the results in {folder.url} no longer follow from the inputs: "
                    f"{'; '.join(changes)}. {RELEARN}"
                )
            basis = stored.with_readings(readings)
        contents = day_contents(days)
        self.clock.lap("read")

        record = self._record(prepared, layout, basis, [*prepared.notes, *warned])
        same_model = stored is not None and stored.model_key == basis.model_key
        learned = self._reuse(days, extend) if same_model else None
        if learned is None:
            learned = self._learn(layout, days)
            self._start_afresh(record, learned)
        basis.save(folder)

        method = method_named(study.settings.method)
        pattern_of = learned.patterns.pattern_of
        reach = getattr(method, "NEIGHBOUR_DAYS", 1)
        keys = day_keys(basis.model_key, contents, pattern_of, reach)
        job = Job(
            folder=folder,
            layout=layout,
            days=days,
            settings=study.settings,
            model=learned.model,
            pattern_of=pattern_of,
            mean_speeds=learned.patterns.study_speeds,
            gpu=self.backend.gpu,
        )
        receipts, failed = self._estimate(job, keys, record, others)
        if failed:
            basis.with_readings({date: readings[date] for date in receipts}).save(folder)
        others |= {date: ("failed", reason) for date, reason in failed.items()}
        _log_failures(others)

        findings = method.findings(learned.model, layout)
        folder.claim.check()
        write_tables(folder, layout, receipts, others, learned.patterns.table, findings)
        self.clock.lap("tables")
        record |= {"days": _day_counts(len(receipts), others), "complete": True}
        self._publish(record)
        if request.report and receipts:
            from ..report import write_report

            log.info("Writing the report")
            write_report(open_results(folder.url))
            self.clock.lap("report")
            self._publish(record)
        return open_results(folder.url)

    def _read(
        self, earlier: Collection[dt.date]
    ) -> tuple[PreparedDays, ChosenDays, dict[dt.date, tuple[str, str]]]:
        """The days asked for and the folder's `earlier` ones; the status of the unusable ones."""
        selection = self.request.selection
        start, end = selection.span_with(earlier)
        log.info("Reading %s", self.study.url)
        prepared = prepare_days(
            self.study, self.folder.private("readings"), start=start, end=end, gpu=self.backend.gpu
        )
        self.clock.lap("read")
        if not any(date in selection for date in (*prepared.dates, *prepared.failed)):
            raise InputError(f"{self.study.url} has no counts on the days asked for")
        if kept := [date for date in earlier if date not in selection]:
            log.info("Keeping %s that the folder holds from before", count_days(len(kept)))
        earlier_years = {date.year for date in kept}

        def covered(date: dt.date) -> bool:
            inside = bool(kept) and min(kept) <= date <= max(kept) and date.year in earlier_years
            return date in selection or inside

        others = {date: ("no data", "no usable count") for date in prepared.empty_dates}
        others |= {date: ("failed", reason) for date, reason in prepared.failed.items()}
        dates = tuple(date for date in prepared.dates if date in selection or date in earlier)
        others = {date: status for date, status in others.items() if covered(date)}
        if not dates:
            raise InputError(*sorted({reason for _, reason in others.values()}))
        return prepared, ChosenDays(prepared, dates), others

    def _reuse(self, days: ChosenDays, required: bool) -> Learned | None:
        """The stored model, with any new days placed among its patterns."""
        try:
            learned = Learned.load(self.folder)
        except InputError:
            if required:
                raise
            return None
        if new := sorted(set(days.dates) - learned.patterns.pattern_of.keys()):
            log.info("Adding %s with the stored model", count_days(len(new)))
            learned = replace(learned, patterns=learned.patterns.extended(days, new))
            learned.save_patterns(self.folder)
        self.clock.lap("patterns")
        return learned

    def _learn(self, layout: Layout, days: ChosenDays) -> Learned:
        settings = self.study.settings
        log.info("Finding patterns in %s", count_days(len(days.dates)))
        patterns = find_patterns(days, settings, gpu=self.backend.gpu)
        self.clock.lap("patterns")
        log.info("Learning the %s method's model", settings.method)
        method = method_named(settings.method)
        model = method.learn(layout, days, patterns, settings, choice=self.request.choice)
        self.clock.lap("learn")
        return Learned(patterns, model)

    def _start_afresh(self, record: dict[str, Any], learned: Learned) -> None:
        """Replace the old model. Nothing is deleted before the new one is at hand."""
        self._reopen(record, {})
        storage.remove(self.folder.private(STATE))
        learned.save(self.folder)

    def _reopen(self, record: dict[str, Any], done: Mapping[dt.date, str]) -> None:
        """Mark the run unfinished, and delete all but the days that are `done`."""
        folder = self.folder
        if before := read_run(folder.url):
            folder.write_json(folder.file("run.json"), before | {"complete": False})
        folder.remove_summaries()
        folder.keep_only(done)
        self._publish(record)

    def _estimate(
        self,
        job: Job,
        keys: Mapping[dt.date, str],
        record: dict[str, Any],
        others: Mapping[dt.date, tuple[str, str]],
    ) -> tuple[dict[dt.date, str], dict[dt.date, str]]:
        """Do the days that are not done. Returns all the receipts, and why days failed."""
        done = self.folder.done(keys)
        todo = {date: key for date, key in keys.items() if date not in done}
        if todo or read_run(self.folder.url).get("days") != _day_counts(len(done), others):
            self._reopen(record, done)
        if done:
            log.info("%s already done, %s to estimate", count_days(len(done)), f"{len(todo):,}")
        failed = run_days(self.client, job, todo, progress=self.request.progress)
        self.clock.lap("estimate")
        receipts = self.folder.done(keys)
        if unseen := keys.keys() - receipts.keys() - failed.keys():
            raise RunError(
                f"the workers wrote {name_dates(unseen)}, but the files do not show in "
                f"{self.folder.url}: run the same command again"
            )
        return receipts, failed

    def _record(
        self, prepared: PreparedDays, layout: Layout, basis: Basis, notes: list[str]
    ) -> dict[str, Any]:
        """The run.json of an unfinished run."""
        learned_from = sorted(basis.learned_from)
        return {
            "format_version": FORMAT_VERSION,
            "complete": False,
            "study": self.study.url.rstrip("/").rpartition("/")[2],
            "settings": asdict(self.study.settings),
            "fingerprints": prepared.fingerprints,
            "learned_from": {
                "days": len(learned_from),
                "first": learned_from[0],
                "last": learned_from[-1],
            },
            "versions": _versions(),
            "backend": self.backend.name,
            "workers": len(self.client.nthreads()),
            "geographic": bool(layout.network.geographic),
            "notes": list(dict.fromkeys(notes)),
        }

    def _publish(self, record: dict[str, Any]) -> None:
        self.folder.write_json(
            self.folder.file("run.json"), record | {"seconds": self.clock.seconds}
        )


def _day_counts(ok: int, others: Mapping[dt.date, tuple[str, str]]) -> dict[str, int]:
    counts = Counter(status for status, _ in others.values())
    return {"ok": ok, "no data": counts["no data"], "failed": counts["failed"]}


def _log_failures(others: Mapping[dt.date, tuple[str, str]]) -> None:
    dates_of: dict[str, list[dt.date]] = {}
    for date, (status, reason) in sorted(others.items()):
        if status == "failed":
            dates_of.setdefault(reason, []).append(date)
    for reason, dates in list(dates_of.items())[:10]:
        log.warning("%s failed: %s", name_dates(dates), reason)


def _versions() -> dict[str, str]:
    versions = {"dode-dask": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


@contextmanager
def _warnings_noted() -> Iterator[list[str]]:
    """The package's warnings inside the block, which are logged as usual too."""
    notes: list[str] = []

    class Noting(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notes.append(record.getMessage())

    package, handler = logging.getLogger("dode_dask"), Noting(logging.WARNING)
    package.addHandler(handler)
    try:
        yield notes
    finally:
        package.removeHandler(handler)
