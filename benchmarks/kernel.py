"""The SPGD kernel against SciPy on one day, and against the bandwidth of this machine's memory.

python -m benchmarks.kernel [STUDY]
"""

from dataclasses import replace
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

from dode_dask.core.ratios import diagonals_of
from dode_dask.core.types import Floats
from dode_dask.solver import Problem, Solution, solve
from dode_dask.solver.spgd import PROBE_EPOCHS

from .baseline import PAPER, algorithm_1, linear_system, paper_problems, study_argument, timed

REPEATS = 3
MAIN_MEMORY_BYTES = 768 << 20


def main(study: str | Path) -> None:
    [problem] = paper_problems(study, 1)
    matrix, counts = linear_system(problem)
    print(f"{Path(study).name}, first day: B is {matrix.shape} with {matrix.nnz:,} entries")
    print(f"CPU time on one core, float32, the best of {REPEATS}\n")

    runs = [timed(algorithm_1, matrix, counts, **PAPER) for _ in range(REPEATS)]
    slow, flows = min(runs, key=lambda run: run[0])
    fast, solution = _best(problem, **PAPER)
    for name, seconds, x in (
        ("SciPy CSR row slices", slow, flows),
        ("kernel", fast, solution.flows),
    ):
        r2 = 1 - np.mean((matrix @ x.ravel() - counts) ** 2) / counts.var()
        print(f"{name:22}{seconds:8.3f} s   R² {r2:.4f}")
    print(f"The kernel is {slow / fast:.1f} times as fast.\n")

    seconds, found = _best(_anchored(problem, solution), epochs=1000)
    print(f"Anchored, as in the learned method: {1e3 * seconds:.1f} ms for {found.epochs} epochs\n")

    held, moved = _traffic(problem)
    # A short last batch counts in proportion, which understates the traffic a little.
    batches = PAPER["epochs"] * max(len(counts) / PAPER["batch_size"], 1) + PROBE_EPOCHS
    rate = batches * moved / fast
    print(f"The kernel holds {held / 1e6:.1f} MB, and must move {moved / 1e6:.1f} MB a batch:")
    print(f"it reaches {rate / 1e9:.0f} GB/s. A bare a += b * c over three arrays reaches")
    for place, size in (("at the kernel's size", held), ("in main memory", MAIN_MEMORY_BYTES)):
        limit = _bandwidth(size)
        print(f"  {limit / 1e9:.0f} GB/s {place}; the kernel is at {rate / limit:.0%} of that")


def _best(problem: Problem, **options: Any) -> tuple[float, Solution]:
    """Each run has a new operator, so that it pays for all its preparation; the first compiles."""
    copies = [replace(problem, operator=replace(problem.operator)) for _ in range(REPEATS + 1)]
    runs = [timed(solve, [copy], **options) for copy in copies]
    return min(seconds for seconds, _ in runs[1:]), runs[-1][1][0]


def _anchored(problem: Problem, solution: Solution) -> Problem:
    """Path flows, anchored to a start that is 30% off the paper's solution."""
    assert problem.shares is not None and problem.pair_start is not None
    start = problem.shares * np.repeat(solution.flows, np.diff(problem.pair_start), axis=0)
    start = (start + 0.1) * np.random.default_rng(0).lognormal(0, 0.3, start.shape)
    counts = np.nan_to_num(problem.target)
    weights = problem.weights / (0.1 * counts + (0.02 * counts) ** 2 + 0.3)
    return Problem(problem.operator, counts, weights, start=start, variance=start + start**2 / 100)


def _traffic(problem: Problem) -> tuple[int, int]:
    """The bytes that the kernel holds, and the least that it must read and write for a batch."""
    assert problem.shares is not None and problem.pair_start is not None
    op, rows = problem.operator, problem.target.size
    # (values, passes over them)
    arrays = [
        (len(diagonals_of(op).ratios), 1),
        (problem.shares.size, 1),
        (op.streams * op.intervals, 4),  # flows and then slopes: written, then read
        (2 * (len(problem.pair_start) - 1) * op.intervals, 2),  # unknowns and Adagrad's sums
        (4 * rows, 1),  # counts, weights, limits and the epoch's order
    ]
    return 4 * sum(size for size, _ in arrays), 4 * sum(size * n for size, n in arrays)


def _bandwidth(size: int) -> float:
    """Bytes a second, over arrays of `size` bytes in all."""
    a, b, c = np.ones((3, size // 12), np.float32)
    passes = ceil(1e9 / size)
    seconds = min(timed(_multiply_add, a, b, c, passes)[0] for _ in range(REPEATS + 1))
    return passes * 4 * a.nbytes / seconds


@njit(fastmath={"contract"})
def _multiply_add(a: Floats, b: Floats, c: Floats, passes: int) -> None:
    for _ in range(passes):
        for i in range(len(a)):
            a[i] += b[i] * c[i]


if __name__ == "__main__":
    with study_argument(__doc__) as chosen:
        main(chosen)
