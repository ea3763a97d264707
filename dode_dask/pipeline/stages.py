"""The stages of a run, in order."""

import datetime as dt
import logging
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from typing import Any
from uuid import uuid4

import dask
from dask.delayed import Delayed
from distributed import Client, Future, fire_and_forget, wait

from .. import __version__
from ..api import Results, open_results
from ..core.choice import Choice
from ..core.types import Layout
from ..methods import method_named
from ..methods.patterns import find_patterns
from ..results.folder import Folder, open_folder, out_of_room, read_run
from ..results.run_record import Record, day_counts
from ..results.summaries import write_tables
from ..runtime import storage
from ..runtime.backend import Backend
from ..runtime.errors import InputError, RunError
from ..runtime.routine import Routine
from ..runtime.tasks import on_gpu_workers
from ..runtime.wording import plural, some
from ..solver import warm_up
from ..study.folder import Study
from ..study.frames import DayFrames
from ..study.layout import build_layout
from ..study.selection import ChosenDays, Selection
from ..study.source_checks import check_sources
from ..study.staging.days import PreparedDays, prepare_days
from ..study.temporary import as_study
from . import history, memory, placement
from .cluster import connect
from .day import Job
from .dispatch import run_days
from .history import Basis
from .learning import Learned

log = logging.getLogger(__name__)

Statuses = dict[dt.date, tuple[str, str]]  # status and reason of the days with no estimate
MOST_FAILURES_LOGGED = 10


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
    record = Record()
    study = as_study(source, settings)
    url = storage.absolute(out)
    _refuse_among_readings(url, study)
    in_memory = any("memory" in storage.locate(each)[0].protocol for each in (url, study.url))
    try:
        with ExitStack() as stack:
            folder = stack.enter_context(open_folder(url))
            stored = None if request.overwrite else history.stored_basis(folder, study.settings)
            client, backend = stack.enter_context(connect(**cluster, in_process=in_memory))
            _check_shared(client, study, folder)
            record.lap("start")
            workers = None if in_memory or backend.gpu else cluster.get("workers")
            _Run(study, folder, request, client, backend, record, workers).all_stages(stored)
    except OSError as error:
        if not out_of_room(error):
            raise
        raise RunError(
            f"there is no room to write to {url} ({error.strerror}). The days that are done are "
            "kept: free some space and run the same command again"
        ) from error
    return open_results(url)


def _refuse_among_readings(url: str, study: Study) -> None:
    for kind in ("counts", "speeds"):
        if f"{url}/".startswith(storage.join(storage.absolute(study.url), kind, "")):
            raise InputError(
                f"{url} lies in the study's {kind} folder, where the results would be read as "
                f"{kind}: name another results folder"
            )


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


@dataclass
class _Run:
    study: Study
    folder: Folder
    request: Request
    client: Client
    backend: Backend
    record: Record
    asked_workers: int | None  # the processes that the user wants on this machine
    started: list[Future] = field(default_factory=list)

    def all_stages(self, stored: Basis | None) -> None:
        """`stored` is what the folder's model was made from, if it has one."""
        try:
            self._in_order(stored)
        except InputError:
            wait(self.started)  # their tasks read staged days, which a refused run deletes
            raise

    def _start(self, *work: Delayed) -> list[Future]:
        self.started += (futures := self.client.compute(list(work)))
        return futures

    def _in_order(self, stored: Basis | None) -> None:
        settings, folder, record = self.study.settings, self.folder, self.record
        earlier = stored.readings if stored and folder.has_days() else {}
        prepared, days, others = self._read(earlier)
        if not self.backend.forced:  # after an installation, this and the path search take seconds
            fire_and_forget(self.client.submit(warm_up, key=f"compile-solver-{uuid4().hex}"))
        [digests] = self._start(history.day_digests(days))  # while the client finds the paths
        notes: list[str] = []
        extend = bool(earlier) and not self.request.relearn
        paths = None
        if (
            stored
            and extend
            and stored.version == __version__
            and stored.has_network(self.study.network)
        ):
            paths = Learned.load(folder).paths
        layout = build_layout(self.study, prepared.sensors, days=days, paths=paths, notes=notes)
        sources = check_sources(layout, days)
        if sources.problems:
            raise InputError(*sources.problems)
        notes += sources.notes
        for note in notes:
            log.log(logging.DEBUG if isinstance(note, Routine) else logging.WARNING, "%s", note)
        record.facts["notes"] = [*prepared.notes, *notes]
        if self.asked_workers:
            memory.refuse_too_many(min(self.asked_workers, len(days.dates)), layout)
        readings = {date: prepared.digests[date] for date in days.dates}
        basis = Basis.of(self.study, layout, self.request.choice, readings)
        record.lap("paths")

        if stored and extend:
            history.refuse_other_inputs(stored, basis, days, prepared.failed, folder)
            basis = stored.with_readings(readings)
        self._describe(prepared, layout, basis)
        same_model = stored is not None and stored.model_key == basis.model_key
        learned = (same_model and self._reuse(days, required=extend)) or self._learn(layout, days)
        basis.save(folder)

        frames = DayFrames(days, prepared.sensors, prepared.speed_links)
        reach = method_named(settings.method).NEIGHBOUR_DAYS
        keys = history.day_keys(
            basis.model_key, digests.result(), learned.patterns.pattern_of, reach
        )
        self.started.clear()
        receipts, failed = self._estimate(layout, frames, learned, keys, others)
        if failed:  # their readings may now be repaired without counting as a change
            basis.with_readings({date: readings[date] for date in receipts}).save(folder)
        others |= {date: ("failed", reason) for date, reason in failed.items()}
        _log_failures(others)

        findings = method_named(settings.method).findings(learned.model, layout)
        record.facts |= write_tables(
            folder, layout, receipts, others, learned.patterns.table, findings
        )
        record.lap("tables")
        record.facts |= {"days": day_counts(len(receipts), others), "complete": True}
        record.publish(folder)
        if self.request.report:
            self._report()

    def _read(self, earlier: Collection[dt.date]) -> tuple[PreparedDays, ChosenDays, Statuses]:
        """The days asked for, with those that the folder holds from `earlier` runs."""
        selection = self.request.selection
        start, end = selection.span_with(earlier)
        log.info("Reading %s", self.study.url)
        gpu = self._place("read", placement.reads_on_gpu(self.backend, self.study))
        with on_gpu_workers(gpu):
            scratch = self.folder.private("readings")
            prepared = prepare_days(self.study, scratch, start=start, end=end, gpu=gpu)
        self.record.lap("read")
        if not any(date in selection for date in (*prepared.dates, *prepared.failed)):
            raise InputError(f"{self.study.url} has no counts on the days asked for")
        before = None
        if kept := [date for date in earlier if date not in selection]:
            log.info("Keeping %s that the folder holds from before", plural(len(kept), "day"))
            before = Selection(min(kept), max(kept), frozenset(date.year for date in kept))
        others = dict.fromkeys(prepared.empty_dates, ("no data", "no usable count"))
        others |= {date: ("failed", reason) for date, reason in prepared.failed.items()}
        others = {d: s for d, s in others.items() if d in selection or (before and d in before)}
        dates = tuple(date for date in prepared.dates if date in selection or date in earlier)
        if not dates:
            raise InputError(*sorted({reason for _, reason in others.values()}))
        return prepared, ChosenDays(prepared, dates), others

    def _place(self, stage: str, gpu: bool) -> bool:
        """Note in run.json that `stage` runs on the GPU, if it does."""
        self.record.facts.setdefault("gpu_stages", []).extend([stage] * gpu)
        if self.backend.gpu and not gpu:
            log.info("The stage `%s` is too small to gain from a GPU, and runs on the CPU", stage)
        return gpu

    def _describe(self, prepared: PreparedDays, layout: Layout, basis: Basis) -> None:
        dates = sorted(basis.learned_from)
        self.record.facts |= {
            "study": self.study.url.rstrip("/").rpartition("/")[2],
            "settings": asdict(self.study.settings),
            "fingerprints": prepared.fingerprints,
            "learned_from": {"days": len(dates), "first": dates[0], "last": dates[-1]},
            "backend": self.backend.name,
            "workers": len(self.client.nthreads()),
            "geographic": bool(layout.network.geographic),
            "crs": layout.network.crs,
        }

    def _reuse(self, days: ChosenDays, *, required: bool) -> Learned | None:
        """The stored model, with any new days placed among its patterns."""
        try:
            learned = Learned.load(self.folder)
        except InputError:
            if required:
                raise
            return None
        if new := sorted(set(days.dates) - learned.patterns.pattern_of.keys()):
            log.info("Adding %s with the stored model", plural(len(new), "day"))
            learned = replace(learned, patterns=learned.patterns.extended(days, new))
            learned.save_patterns(self.folder)
        self.record.lap("patterns")
        return learned

    def _learn(self, layout: Layout, days: ChosenDays) -> Learned:
        """Replace the folder's model and drop its days, but only once the new model is at hand."""
        settings = self.study.settings
        log.info("Learning from %s (%s method)", plural(len(days.dates), "day"), settings.method)
        choice = self.request.choice
        gpu = self._place("patterns", placement.maps_on_gpu(self.backend, len(days.dates)))
        with dask.annotate(priority=-1):  # for the cores that idle while the demand is fitted
            patterns = find_patterns(days, settings, gpu=gpu)
        gpu = self._place("learn", placement.learns_on_gpu(self.backend, layout))
        model = method_named(settings.method).learn(
            layout, days, patterns, settings, choice=choice, gpu=gpu
        )
        learning, grouping = self._start(model, patterns)
        if self.request.report:  # its calendars are slow to import, and now a core is free
            wait([learning, grouping], return_when="FIRST_COMPLETED")
            settings.public_holidays()
        arrays = learning.result()
        self.record.lap("learn")
        learned = Learned(grouping.result(), layout.paths, arrays)
        self._reopen({})
        Basis.forget(self.folder)
        learned.save(self.folder)
        self.record.lap("patterns")
        return learned

    def _reopen(self, done: Mapping[dt.date, str]) -> None:
        """Mark the run unfinished, and delete all but the days that are `done`."""
        folder = self.folder
        if before := read_run(folder.url):  # it describes the old days until they are gone
            folder.write_json(folder.file("run.json"), before | {"complete": False, "days": None})
        folder.remove_summaries()
        folder.keep_only(done)
        self.record.publish(folder)

    def _estimate(
        self,
        layout: Layout,
        frames: DayFrames,
        learned: Learned,
        keys: dict[dt.date, str],
        others: Statuses,
    ) -> tuple[dict[dt.date, str], dict[dt.date, str]]:
        """Do the days that are not done. Returns all the receipts, and why days failed."""
        folder, settings, patterns = self.folder, self.study.settings, learned.patterns
        done = folder.done(keys)
        todo = {date: key for date, key in keys.items() if date not in done}
        if todo or read_run(folder.url).get("days") != day_counts(len(done), others):
            self._reopen(done)
        if done:
            log.info("%s already done, %s to estimate", plural(len(done), "day"), f"{len(todo):,}")
        gpu = placement.solves_on_gpu(self.backend, layout, settings.method, len(keys))
        job = Job(
            folder=folder,
            layout=layout,
            frames=frames,
            settings=settings,
            model=learned.model,
            pattern_of=patterns.pattern_of,
            mean_speeds=patterns.study_speeds,
            gpu=self._place("estimate", gpu),
        )
        at_once = memory.days_at_once(self.client, layout)
        failed = run_days(self.client, job, todo, progress=self.request.progress, at_once=at_once)
        self.record.lap("estimate")
        folder.claim.check()
        receipts = folder.done(keys)
        if unseen := keys.keys() - receipts.keys() - failed.keys():
            raise RunError(
                f"the workers wrote {some(sorted(unseen))}, but the files do not show in "
                f"{folder.url}: run the same command again"
            )
        return receipts, failed

    def _report(self) -> None:
        from ..report import write_report

        log.info("Writing the report")
        write_report(open_results(self.folder.url))
        self.record.lap("report")
        self.record.publish(self.folder)


def _log_failures(others: Statuses) -> None:
    dates_of: dict[str, list[dt.date]] = {}
    for date, (status, reason) in sorted(others.items()):
        if status == "failed":
            dates_of.setdefault(reason, []).append(date)
    for reason, dates in list(dates_of.items())[:MOST_FAILURES_LOGGED]:
        log.warning("%s failed: %s", some(sorted(dates)), reason)
