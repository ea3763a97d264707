"""The share of a run's time that is spent in code that a GPU would take. It needs no GPU.

python -m benchmarks.gpu_share STUDY [--days N]

A short run on the tests' stand-in for CuPy shows which lines compute on device arrays. A run on
the CPU, from reading to writing the days, is then sampled by py-spy. A sample counts if it falls on
such a line, or in a kernel or LAPACK call with a GPU twin. Reading and t-SNE count as the host's.
"""

import argparse
import os
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from traceback import walk_stack
from typing import Any

import dask

import dode_dask
from dode_dask.methods import learned
from dode_dask.methods.interface import estimate_days
from dode_dask.methods.patterns import find_patterns
from dode_dask.pipeline.launch import WORKER_ENVIRONMENT
from dode_dask.results.day_writer import DayWriter
from dode_dask.results.folder import open_folder
from dode_dask.study.layout import build_layout
from dode_dask.study.selection import ChosenDays
from dode_dask.study.staging.days import stage_days

from .measure import print_table

PACKAGE = f"{Path(dode_dask.__file__).parent}/"
TWINNED = ("solver/", "core/dar.py", "methods/learned/demand/dense.py")
FRAME = re.compile(r"([^;]+?) \(([^;]+):(\d+)\)")
Place = tuple[str, str, int]  # file, function and line


def run(study: Path, learned_days: int | None, solved_days: int | None, *, gpu: bool) -> None:
    """The stages of `dode run`, in this thread."""
    loaded = dode_dask.load_study(study)
    with (
        dask.config.set(scheduler="synchronous"),
        TemporaryDirectory() as scratch,
        open_folder(f"{scratch}/out") as folder,
    ):
        staged, settings = stage_days(loaded, f"{scratch}/days"), loaded.settings
        days = ChosenDays(staged, staged.dates[:learned_days])
        layout = build_layout(loaded, staged.sensors, days=days, notes=[])
        patterns = find_patterns(days, settings).persist()
        model = learned.learn(layout, days, patterns, settings, gpu=gpu).compute()
        estimator = learned.estimator(model, layout, patterns.compute().pattern_of, settings)
        folder.keep_only({})
        writer = DayWriter(folder, layout)
        for date in days.dates[:solved_days]:
            [estimate] = estimate_days(estimator, days, [date], gpu=gpu)
            writer.write(days.load(date), estimate, key="", dar_distance=0)


def place_of(stack: Iterable[Place]) -> Place:
    """The innermost line of the package on the stack, outside the helpers for arrays."""
    for file, name, line in stack:
        if file.startswith(PACKAGE) and not file.endswith("core/arrays.py"):
            return file.removeprefix(PACKAGE), name, line
    return "", "Dask and other libraries", 0


def device_lines(study: Path) -> set[Place]:
    lines = set()
    with import_module("tests.gpu.fixtures").pretended_gpu() as gpu:

        def noted(method: Any) -> Any:
            def call(*args: Any, **keywords: Any) -> Any:
                stack = walk_stack(sys._getframe())
                lines.add(
                    place_of((f.f_code.co_filename, f.f_code.co_qualname, n) for f, n in stack)
                )
                return method(*args, **keywords)

            return call

        gpu.call, gpu.hold = noted(gpu.call), noted(gpu.hold)
        run(study, 14, 1, gpu=True)
    return lines


def sampled(study: Path, days: int | None) -> Counter[Place]:
    """How often py-spy found a run in a process of its own at each place."""
    with TemporaryDirectory() as scratch:
        stacks = Path(scratch, "stacks.txt")
        spy = ["record", "--format", "raw", "--full-filenames", "--idle", "--output", str(stacks)]
        job = f"from benchmarks.gpu_share import *; warm_and_run({str(study)!r}, {days})"
        program = Path(sys.executable).with_name("py-spy")
        command = [str(program), *spy, "--", sys.executable, "-c", job]
        subprocess.run(command, stdout=subprocess.DEVNULL, env=os.environ | WORKER_ENVIRONMENT)
        samples = Counter[Place]()
        for line in stacks.read_text().splitlines():
            frames = [(file, name, int(at)) for name, file, at in FRAME.findall(line)]
            if any(name == measured_run.__name__ for _, name, _ in frames):
                samples[place_of(frames[::-1])] += int(line.rpartition(" ")[2])
    return samples


def warm_and_run(study: str, days: int | None) -> None:
    run(Path(study), 14, 1, gpu=False)  # imports and compiles
    measured_run(Path(study), days)


def measured_run(study: Path, days: int | None) -> None:
    run(study, days, None, gpu=False)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", type=Path, metavar="STUDY")
    parser.add_argument("--days", type=int, help="only the first days")
    args = parser.parse_args()
    on_device, samples = device_lines(args.study), sampled(args.study, args.days)
    total, host = samples.total(), Counter[str]()
    for place, taken in samples.items():
        if place not in on_device and not place[0].startswith(TWINNED):
            host[f"{place[0]} {place[1]}"] += taken
    print(f"A GPU would take {1 - host.total() / total:.0%} of the time, in {total:,} samples.")
    rows = ((name, f"{taken / total:.1%}") for name, taken in host.most_common(15))
    print_table("The most that stays on the host", ("Function", "Share"), rows)


if __name__ == "__main__":
    main()
