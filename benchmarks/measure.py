"""Time and memory of a `dode` command in a process of its own, and Markdown to show them in."""

import json
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

import psutil
from dask.system import CPU_COUNT

SAMPLE_SECONDS = 0.25
STAGES = ("start", "read", "paths", "patterns", "learn", "estimate", "tables", "report")
STAGE_HEADINGS = (*STAGES, "imports and exit")


@dataclass(frozen=True)
class Cost:
    """What a command took, its workers included."""

    seconds: float
    cpu_seconds: float
    largest_gb: float  # the peak resident memory of any one process
    together_gb: float  # sampled; pages that processes share count once for each
    stolen: float  # the share of the cores' time that a virtual machine's host kept from it
    stages: Mapping[str, float] = field(default_factory=dict)

    def by_stage(self) -> list[str]:
        """Seconds under each of `STAGE_HEADINGS`."""
        inside = [self.stages.get(stage, 0) for stage in STAGES]
        return [f"{seconds:.1f}" for seconds in (*inside, self.seconds - sum(inside))]


def dode(*words: object, environment: Mapping[str, str] | None = None) -> Cost:
    """Run `dode` to its end. If it fails, stop with its messages."""
    variables = {**os.environ, **(environment or {})}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = [sys.executable, "-m", "dode_dask", *map(str, words)]
    largest = together = 0
    with TemporaryFile("w+") as messages:
        before, began, stolen = os.times(), time.perf_counter(), _stolen_seconds()
        with psutil.Popen(command, env=variables, stdout=messages, stderr=messages) as process:
            while not _ends(process):
                sizes = list(_memory(process))
                largest = max([largest, *(peak for _, peak in sizes)])
                together = max(together, sum(now for now, _ in sizes))
        seconds, after = time.perf_counter() - began, os.times()
        if process.returncode:
            messages.seek(0)
            sys.exit(f"{subprocess.list2cmdline(command)} failed:\n{messages.read()}")
    cpu = sum(after[2:4]) - sum(before[2:4])
    stolen = (_stolen_seconds() - stolen) / (seconds * (psutil.cpu_count() or 1))
    return Cost(seconds, cpu, largest / 1e9, together / 1e9, stolen)


def _stolen_seconds() -> float:
    return float(getattr(psutil.cpu_times(), "steal", 0))


def dode_run(
    study: str | Path,
    *options: object,
    out: Path | None = None,
    environment: Mapping[str, str] | None = None,
) -> Cost:
    """`dode run` on the CPU, from reading to report, into `out` or a temporary folder."""
    with TemporaryDirectory(prefix="dode-benchmark-") as scratch:
        out = out or Path(scratch, "out")
        words = ("run", study, "--out", out, "--backend", "cpu", *options)
        cost = dode(*words, environment=environment)
        return replace(cost, stages=json.loads((out / "run.json").read_text())["seconds"])


def hardware() -> str:
    """One line on this machine."""
    name = platform.processor() or platform.machine()
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            name = model[1]
    return (
        f"{name}, {CPU_COUNT} cores, {psutil.virtual_memory().total / 1e9:.0f} GB, "
        f"{platform.system()}, Python {platform.python_version()}; "
        f"load average at the start {psutil.getloadavg()[0]:.1f}"
    )


def print_table(title: str, headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """A Markdown table, each row as soon as it is known."""
    headings = list(headings)
    print(f"\n## {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def _ends(process: psutil.Popen) -> bool:
    try:
        process.wait(SAMPLE_SECONDS)
    except psutil.TimeoutExpired:
        return False
    return True


def _memory(root: psutil.Process) -> Iterable[tuple[int, int]]:
    """Resident bytes of each process of a tree: now, and at its peak where Linux tells."""
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.Error):
            now = peak = process.memory_info().rss
            with suppress(OSError):
                status = Path(f"/proc/{process.pid}/status").read_text()
                if found := re.search(r"VmHWM:\s*(\d+) kB", status):
                    peak = 1024 * int(found[1])
            yield now, peak
