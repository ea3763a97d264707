"""`dode run`: estimate the demand of a study."""

import argparse
import gc
import logging
import signal
import threading
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from ..methods import METHODS
from ..pipeline.launch import fork_server, long_lived

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of `dode run`, which `pipelines/run_years.py` shares."""
    parser.epilog = (
        "Repeat a command to finish an interrupted run or to add new days. Exit status: 0 on "
        "success, 2 for bad input or usage, 1 otherwise, as when a day fails."
    )
    parser.set_defaults(years=None)
    parser.add_argument("--out", required=True, metavar="DIR", help="the results folder")
    parser.add_argument(
        "--method",
        choices=METHODS,
        help="paper is Ma and Qian's, a baseline; default: study.toml's, else learned",
    )
    add_study_arguments(parser)
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")
    add_cluster_arguments(parser)
    again = parser.add_argument_group("a folder that already holds results")
    again.add_argument(
        "--relearn", action="store_true", help="learn from all the days, and estimate them again"
    )
    again.add_argument(
        "--overwrite", action="store_true", help="discard the results, and start from nothing"
    )


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    """STUDY, --start, --end, and --set, which gives a list of (key, value)."""
    parser.add_argument("study", metavar="STUDY", help="the study folder: a path or fsspec URL")
    parser.add_argument("--start", metavar="DATE", help="the first day, such as 2016-01-01")
    parser.add_argument("--end", metavar="DATE", help="the last day, included")
    parser.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a setting of study.toml; may be repeated",
    )


def add_cluster_arguments(parser: argparse.ArgumentParser) -> None:
    """--backend, --workers, --scheduler and --dashboard."""
    cluster = parser.add_argument_group("cluster")
    cluster.add_argument(
        "--backend",
        choices=("auto", "cpu", "gpu"),
        default="auto",
        help="default: auto, which takes GPUs where they can be used",
    )
    where = cluster.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="worker processes on this machine, or GPUs; default: as many as it can run",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="a running Dask scheduler, or its .json file"
    )
    cluster.add_argument(
        "--dashboard",
        metavar="ADDRESS",
        help="HOST:PORT of the local cluster's dashboard, or off; default: 127.0.0.1:8787",
    )


def run(args: argparse.Namespace) -> int:
    """Estimate, and print the closing summary. The status is 1 if any day failed."""
    local_cpus = args.scheduler is None and args.backend != "gpu"
    try:
        with (
            terminate_as_interrupt(),
            fork_server() if local_cpus else nullcontext(False) as forked,
        ):
            return _estimate(args, forked)
    except KeyboardInterrupt:
        how = "without --overwrite" if args.overwrite else "again"
        log.error("interrupted. The days that are done are kept: run the command %s to resume", how)
        return 1


def _estimate(args: argparse.Namespace, forked: bool) -> int:
    with long_lived():
        from ..pipeline import stages
        from ..pipeline.summary import closing_summary
        from ..study.selection import Selection

    request = stages.Request(
        selection=Selection.of(args.start, args.end, args.years),
        relearn=args.relearn,
        overwrite=args.overwrite,
        report=not args.no_report,
    )
    settings = dict(args.set) | ({"method": args.method} if args.method else {})
    cluster = {key: getattr(args, key) for key in ("scheduler", "workers", "backend", "dashboard")}
    results = stages.run(args.study, args.out, request, settings, cluster | {"forked": forked})
    print(closing_summary(results))
    gc.freeze()  # or Python would walk through the dashboard's objects on its way out
    return int((results.days["status"] == "failed").any())


def _setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, the value as in TOML; text needs no quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE, such as interval_minutes=15")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """End as cleanly on SIGTERM, which is how a batch system stops a job, as on Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
