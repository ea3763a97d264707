"""The share of a run's time that is spent in code that a GPU would take. It needs no GPU.

python -m benchmarks.gpu_share STUDY

A short run on the tests' stand-in for CuPy shows which lines compute on device arrays. py-spy then
samples a whole `dode run` on one CPU worker. A sample is the GPU's if it falls on such a line, or
in a kernel or LAPACK call with a GPU twin. Reading and t-SNE count as the host's.
"""

import argparse
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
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
from dode_dask.study.layout import build_layout
from dode_dask.study.selection import ChosenDays
from dode_dask.study.staging.days import stage_days

from .measure import print_table

PACKAGE = f"{Path(dode_dask.__file__).parent}/"
DENSE, DAY = "methods/learned/demand/dense.py", "pipeline/day.py"
DAY_KERNELS = ("solver/", "core/dar.py", "core/ratios.py", "core/vectors.py")
AFTER_DAYS = ("report/", "analysis/", "results/summaries.py")
WAITING = ("threading.py", "selectors.py", "futures/thread.py", "futures_thread.py", "queue.py")
FRAME = re.compile(r"([^;]+?) \(([^;]+):(\d+)\)")
GPU, HOST, REPORT, OTHER = PARTS = (
    "Code that a GPU would take",
    "The host's part, from reading to the days' files",
    "Summary tables and the report",
    "Imports, the loading of kernels, and Dask",
)
Place = tuple[str, str, int]  # file, function and line


def own_places(stack: Iterable[Place]) -> list[Place]:
    """The lines of the package on the stack, outside the helpers for arrays."""
    return [
        (file.removeprefix(PACKAGE), name, line)
        for file, name, line in stack
        if file.startswith(PACKAGE) and not file.endswith("core/arrays.py")
    ]


def device_lines(study: Path) -> set[Place]:
    lines, loaded = set[Place](), dode_dask.load_study(study)

    def noted(method: Any) -> Any:
        def call(*args: Any, **keywords: Any) -> Any:
            frames = walk_stack(sys._getframe())
            stack = ((f.f_code.co_filename, f.f_code.co_qualname, at) for f, at in frames)
            lines.update(own_places(stack)[:1])
            return method(*args, **keywords)

        return call

    with (
        import_module("tests.gpu.fixtures").pretended_gpu() as gpu,
        dask.config.set(scheduler="synchronous"),
        TemporaryDirectory() as scratch,
    ):
        gpu.call, gpu.hold = noted(gpu.call), noted(gpu.hold)
        staged, settings = stage_days(loaded, scratch), loaded.settings
        days = ChosenDays(staged, staged.dates[:14])
        layout = build_layout(loaded, staged.sensors, days=days, notes=[])
        model = learned.learn(layout, days, find_patterns(days, settings), settings, gpu=True)
        estimator = learned.estimator(model.compute(), layout, {}, settings)
        estimate_days(estimator, days, days.dates[:1], gpu=True)
    return lines


def samples(study: Path) -> Iterator[tuple[list[Place], int]]:
    """Each stack that was at work in any process, innermost frame first, and how often."""
    with TemporaryDirectory() as scratch:
        stacks, spy = Path(scratch, "stacks.txt"), Path(sys.executable).with_name("py-spy")
        record = f"record --subprocesses --format raw --full-filenames --output {stacks} --"
        run = f"--out {scratch}/out --backend cpu --workers 1"
        command = [sys.executable, "-m", "dode_dask", "run", str(study), *run.split()]
        subprocess.run([str(spy), *record.split(), *command], stdout=subprocess.DEVNULL)
        if not Path(scratch, "out", "report.html").exists():
            raise SystemExit("the run did not finish")
        for line in stacks.read_text().splitlines():
            stack = [(file, name, int(at)) for name, file, at in FRAME.findall(line)][::-1]
            if stack and not stack[0][0].endswith(WAITING):
                yield stack, int(line.rpartition(" ")[2])


def part_of(stack: list[Place], on_device: set[Place]) -> str:
    own = own_places(stack)
    files = [file for file, _, _ in own]
    if not own or any("importlib._boot" in file or "numba/core" in file for file, _, _ in stack):
        return OTHER
    if own[0] in on_device or files[0] == DENSE:
        return GPU
    if files[0].startswith(DAY_KERNELS) and DAY in files:
        return GPU
    return REPORT if any(file.startswith(AFTER_DAYS) for file in files) else HOST


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", type=Path, metavar="STUDY")
    study = parser.parse_args().study
    on_device, parts, host = device_lines(study), Counter[str](), Counter[str]()
    for stack, count in samples(study):
        parts[part := part_of(stack, on_device)] += count
        if part == HOST:
            host[" ".join(own_places(stack)[0][:2])] += count
    rows, so_far = [], 0
    for part in PARTS:
        so_far += parts[part]
        rows.append((part, f"{parts[part]:,}", f"{parts[GPU] / so_far:.0%}"))
    print_table("A whole run", ("Part", "Samples", "The GPU's share, down to this row"), rows)
    print_table("The most that stays on the host", ("Function", "Samples"), host.most_common(15))


if __name__ == "__main__":
    main()
