"""The share of a run's CPU time that is spent in code that a GPU would take. It needs no GPU.

python -m benchmarks.gpu_share STUDY [--days N]

A short run on the tests' stand-in for CuPy shows which lines compute on device arrays. A run on
the CPU, from reading to writing the days, is then sampled. A sample counts if it falls on such a
line, or in a kernel or LAPACK call with a GPU twin. Reading and t-SNE count as the host's.
"""

import argparse
import faulthandler
import re
import signal
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from traceback import walk_stack
from typing import Any

import dask

import dode_dask
from dode_dask.methods import learned
from dode_dask.methods.interface import estimate_days
from dode_dask.methods.patterns import find_patterns
from dode_dask.results.day_writer import DayWriter
from dode_dask.results.folder import open_folder
from dode_dask.study.layout import build_layout
from dode_dask.study.selection import ChosenDays
from dode_dask.study.staging.days import stage_days

from .measure import print_table

PACKAGE = f"{Path(dode_dask.__file__).parent}/"
TWINNED = ("solver/", "core/dar.py", "methods/learned/demand/dense.py")
SAMPLE_SECONDS = 0.004
FRAME = re.compile(r'File "(.*)", line (\d+) in (.*)')
Place = tuple[str, str, int]  # file, function and line


def run(study: Path, learned_days: int | None, solved_days: int | None, *, gpu: bool) -> None:
    """The stages of `dode run`, in this thread."""
    loaded = dode_dask.load_study(study)
    with TemporaryDirectory() as scratch, open_folder(f"{scratch}/out") as folder:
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
                lines.add(place_of((f.f_code.co_filename, f.f_code.co_name, n) for f, n in stack))
                return method(*args, **keywords)

            return call

        gpu.call, gpu.hold = noted(gpu.call), noted(gpu.hold)
        run(study, 14, 1, gpu=True)
    return lines


def sampled(work: Callable[[], None]) -> Counter[Place]:
    """How often a timer of CPU time found `work` at each place.

    A handler in Python would run only at the next call, on some later line. That of
    `faulthandler` writes the stack at once, innermost frame first.
    """
    with TemporaryFile("w+") as stacks:
        faulthandler.register(signal.SIGPROF, stacks, all_threads=False)
        signal.setitimer(signal.ITIMER_PROF, SAMPLE_SECONDS, SAMPLE_SECONDS)
        try:
            work()
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            faulthandler.unregister(signal.SIGPROF)
        stacks.seek(0)
        return Counter(
            place_of((file, name, int(line)) for file, line, name in FRAME.findall(stack))
            for stack in stacks.read().split("Stack (")[1:]
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", type=Path, metavar="STUDY")
    parser.add_argument("--days", type=int, help="only the first days")
    args = parser.parse_args()
    with dask.config.set(scheduler="synchronous"):
        on_device = device_lines(args.study)
        run(args.study, 14, 1, gpu=False)  # imports and compiles, untimed
        samples = sampled(lambda: run(args.study, args.days, None, gpu=False))
    total, host = samples.total(), Counter[str]()
    for place, taken in samples.items():
        if place not in on_device and not place[0].startswith(TWINNED):
            host[f"{place[0]} {place[1]}"] += taken
    print(f"A GPU would take {1 - host.total() / total:.0%} of the CPU time, in {total:,} samples.")
    rows = ((name, f"{taken / total:.1%}") for name, taken in host.most_common(15))
    print_table("The most that stays on the host", ("Function", "Share"), rows)


if __name__ == "__main__":
    main()
