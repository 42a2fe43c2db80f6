"""Runs PETSc's own tutorials, unchanged, with the plug-in and with CG and GAMG.

The time is that of PETSc's log for the solves with their set-up; for SNES, the linear solves. Each answer is compared
with GAMG's at a tight tolerance. The exit code is 1 if mpcg's is further off than it promises.
"""

import argparse
import array
import math
import os
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

SOURCES = Path("/usr/share/petsc/3.18/share/petsc/examples/src")
GAMG = ["-ksp_type", "cg", "-pc_type", "gamg"]
MPIRUN = "mpirun.openmpi --allow-run-as-root --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo"


@dataclass(frozen=True)
class Tutorial:
    name: str
    folder: str
    options: str
    # The option that writes its answer, and the log's events that do not overlap and hold the solver's time.
    viewer: str = "-ksp_view_solution"
    events: tuple[str, ...] = ("KSPSolve", "PCSetUp")


TUTORIALS = [
    Tutorial("ex2", "ksp/ksp", "-m 700 -n 700"),
    Tutorial("ex34", "ksp/ksp", "-da_grid_x 80 -da_grid_y 80 -da_grid_z 80"),
    Tutorial("ex45", "ksp/ksp", "-da_grid_x 80 -da_grid_y 80 -da_grid_z 80"),
    Tutorial("ex56", "ksp/ksp", "-ne 31"),
    Tutorial("ex5", "snes", "-da_grid_x 500 -da_grid_y 500", "-snes_view_solution"),
]


def build(tutorial: Tutorial, folder: Path) -> Path:
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", "PETSc"], text=True)
    source, program = SOURCES / tutorial.folder / "tutorials" / f"{tutorial.name}.c", folder / tutorial.name
    subprocess.run(["mpicc.openmpi", "-O2", source, "-o", program, *shlex.split(flags), "-lm"], check=True)
    return program


def read_vector(path: Path) -> "array.array[float]":
    """PETSc's binary format: two 32-bit words, then big-endian doubles."""
    values = array.array("d", path.read_bytes()[8:])
    if sys.byteorder == "little":
        values.byteswap()
    return values


def run(tutorial: Tutorial, program: Path, ranks: int, solver: list[str]) -> tuple[float, "array.array[float]"]:
    """The seconds and the answer."""
    answer = program.with_suffix(".bin")
    command = [*MPIRUN.split(), "-n", str(ranks), str(program), *tutorial.options.split(), *solver]
    command += [tutorial.viewer, f"binary:{answer}", "-ksp_error_if_not_converged", "-log_view"]
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    log = subprocess.check_output(command, text=True, cwd=program.parent, env=os.environ | threads)
    rows = (re.search(rf"^{event} +\d+ +\S+ +(\d\.\d+e[-+]\d+)", log, re.MULTILINE) for event in tutorial.events)
    return sum(float(row[1]) for row in rows if row), read_vector(answer)


def error(found: "array.array[float]", exact: "array.array[float]") -> float:
    return max(abs(a - b) for a, b in zip(found, exact, strict=True)) / max(map(abs, exact))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plugin", type=Path, help="the path of libmpcg_petsc.so")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--rounds", type=int, default=3, help="the best time of this many runs counts")
    parser.add_argument("--rtol", type=float, help="-ksp_rtol for both solvers; without it, each program's own")
    arguments = parser.parse_args()
    tolerance = ["-ksp_rtol", str(arguments.rtol)] if arguments.rtol else []
    solvers = [GAMG + tolerance, ["-dll_append", str(arguments.plugin.resolve()), "-ksp_type", "mpcg", *tolerance]]
    all_agree = True
    print("| program | ranks | GAMG, s | mpcg, s | ratio | GAMG's error | mpcg's error |\n" + "| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        programs = {tutorial: build(tutorial, Path(folder)) for tutorial in TUTORIALS}
        for ranks in arguments.ranks:
            ratios = []
            for tutorial, program in programs.items():
                _, exact = run(tutorial, program, ranks, [*GAMG, "-ksp_rtol", "1e-12"])
                rounds = [[run(tutorial, program, ranks, one) for one in solvers] for _ in range(arguments.rounds)]
                theirs, ours = (min(seconds for seconds, _ in runs) for runs in zip(*rounds, strict=True))
                their_error, our_error = (error(answer, exact) for _, answer in rounds[0])
                all_agree &= math.isfinite(our_error) and our_error <= 1000 * (arguments.rtol or 1e-7)
                ratios.append(theirs / ours)
                print(
                    f"| `{tutorial.name} {tutorial.options}` | {ranks} | {theirs:.2f} | {ours:.2f} | {ratios[-1]:.1f} "
                    f"| {their_error:.0e} | {our_error:.0e} |",
                    flush=True,
                )
            print(f"| geometric mean | {ranks} | | | {statistics.geometric_mean(ratios):.1f} | | |", flush=True)
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
