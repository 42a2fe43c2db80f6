"""Time mpcg.solve beside SciPy's spsolve and PyAMG: one thread, set-up included, to a relative residual of 1e-8.

Each entry is the best of some rounds, in seconds, with the max-norm error relative to the known solution.
"""

import argparse
import multiprocessing
import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pyamg
from scipy.sparse.linalg import spsolve

import mpcg
from problems import PROBLEMS, Problem


def rigid_body_modes(points: np.ndarray) -> np.ndarray:
    translations = [np.tile(axis, len(points)) for axis in np.eye(3)]
    return np.column_stack(translations + [np.cross(axis, points).ravel() for axis in np.eye(3)])


def smoothed_aggregation(problem: Problem) -> pyamg.MultilevelSolver:
    if problem.coordinates is None:
        return pyamg.smoothed_aggregation_solver(problem.matrix)
    return pyamg.smoothed_aggregation_solver(problem.matrix.tobsr((3, 3)), rigid_body_modes(problem.coordinates))


def with_cg(set_up: Callable[[Problem], pyamg.MultilevelSolver], problem: Problem, b: np.ndarray) -> np.ndarray:
    return set_up(problem).solve(b, tol=1e-8, maxiter=10_000, accel="cg")


SOLVERS: dict[str, Callable[[Problem, np.ndarray], np.ndarray]] = {
    "mpcg": lambda problem, b: mpcg.solve(problem.matrix, b, coordinates=problem.coordinates)[0],
    # SuperLU's ordering for a symmetric pattern is tried too, since its default is meant for any.
    "spsolve": lambda problem, b: spsolve(problem.matrix, b),
    "spsolve, MMD_AT_PLUS_A": lambda problem, b: spsolve(problem.matrix, b, "MMD_AT_PLUS_A"),
    "PyAMG, aggregation": partial(with_cg, smoothed_aggregation),
    "PyAMG, Ruge-Stüben": partial(with_cg, lambda problem: pyamg.ruge_stuben_solver(problem.matrix)),
}


def measure(solver: str, problem: Problem) -> tuple[float, float]:
    known = np.random.default_rng(1).uniform(1, 2, problem.matrix.shape[0])
    b = problem.matrix @ known
    start = time.perf_counter()
    x = SOLVERS[solver](problem, b)
    return time.perf_counter() - start, np.abs(x - known).max() / known.max()


def entry(solver: str, problem: Problem, rounds: int, limit: float) -> str:
    """Runs in a process of its own, which can be ended at the time limit."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            seconds, error = min(pool.apply_async(measure, (solver, problem)).get(limit) for _ in range(rounds))
        except multiprocessing.TimeoutError:
            return f"over {limit:g}"
    return f"{seconds:.3g} ({error:.0e})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", default=list(PROBLEMS), help=", ".join(PROBLEMS))
    parser.add_argument("--scale", type=float, default=0.1, help="of the number of unknowns in problems.py")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--limit", type=float, default=20, help="seconds after which a solver is given up")
    args = parser.parse_args()
    if unknown := set(args.names) - set(PROBLEMS):
        parser.error(f"no problem named {', '.join(sorted(unknown))}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    print("| problem | rows |", " | ".join(SOLVERS), "|\n| --- |" + " ---: |" * (1 + len(SOLVERS)))
    for name in args.names:
        problem = PROBLEMS[name](args.scale, np.random.default_rng(1))
        cells = [entry(solver, problem, args.rounds, args.limit) for solver in SOLVERS]
        print(f"| {name} | {problem.matrix.shape[0]:,} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
