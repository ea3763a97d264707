"""The paper's experiment: SPGD against the active-set solver, on random n-by-n problems.

B is dense and uniform on (0, 1), the true x is uniform on (0, 10), and y = B x.

python -m benchmarks.nnls [N ...]
"""

import argparse
from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from dode_dask.core.types import Floats
from dode_dask.runtime.backend import choose_backend
from dode_dask.solver import Problem, as_operator, solve

from .baseline import PAPER


def main(sizes: list[int]) -> None:
    solvers: dict[str, Callable[[Floats, Floats], Floats]] = {
        "active set": lambda matrix, y: optimize.nnls(matrix, y, maxiter=50 * len(y))[0],
        "SPGD, CPU": partial(_spgd, gpu=False),
    }
    if choose_backend("auto").gpu:
        solvers["SPGD, GPU"] = partial(_spgd, gpu=True)
    for solver in solvers.values():
        solver(np.eye(2), np.ones(2))  # compiles

    print(f"{'n':>6}  {'solver':12}{'seconds':>9}{'speed':>9}{'residual':>10}{'error in x':>12}")
    for n in sizes:
        random = np.random.default_rng(n)
        matrix, truth = random.random((n, n)), random.uniform(0, 10, n)
        y, seconds = matrix @ truth, {}
        for name, solver in solvers.items():
            began = perf_counter()
            x = solver(matrix, y)
            seconds[name] = perf_counter() - began
            residual = np.linalg.norm(matrix @ x - y) / np.linalg.norm(y)
            speed = seconds["active set"] / seconds[name]
            print(
                f"{n:6}  {name:12}{seconds[name]:9.3f}{speed:7.1f} x"
                f"{residual:10.1e}{abs(x - truth).sum() / truth.sum():12.1e}",
                flush=True,
            )


def _spgd(matrix: Floats, y: Floats, *, gpu: bool) -> Floats:
    problem = Problem(as_operator(matrix, intervals=len(y)), y[None], np.ones((1, len(y))))
    return solve([problem], **PAPER, gpu=gpu)[0].flows.ravel()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[100, 500, 1000, 2000], metavar="N")
    with threadpool_limits(1):
        main(parser.parse_args().sizes)
