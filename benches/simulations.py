"""Whole simulations on this library and on the released one, taking their steps in turn."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from types import ModuleType

import numpy as np
import scipy.sparse as sp

from workspace import Workspace

REUSE_AUTO = 3
RELEASED_MODES = {"rebuilt": 0, "aggregates": 1, "kept": 2}
# The released defaults give wrong results on these runs, whose steps change x by little.
WARM_RUNS, WARM_RTOL = ("pumping", "picard"), 1e-3
AGREEMENT = 3e-3


class Simulation:
    """One run on one handle. `sequences` is the script that defines the runs."""

    def __init__(self, sequences: ModuleType, name: str, library: Path, reuse: int, rtol_of_start: float = 0) -> None:
        self.name, self.library, self.reuse, self.rtol_of_start = name, library, reuse, rtol_of_start
        self.systems = sequences.SEQUENCES[name]()
        self.system = next(self.systems)
        policy = f'[solver]\nrtol = {rtol_of_start}\nrelative_to = "initial-residual"' if rtol_of_start else ""
        self.matrix = self.system[0]
        self.solver = sequences.Solver(self.matrix, policy, path=library)
        self.steps = self.updates = 0
        self.result: float | None = None

    def step(self) -> None:
        a, b, guess = self.system
        if a is not self.matrix:
            self.solver.update(a.data, self.reuse)
            self.matrix, self.updates = a, self.updates + 1
        self.require(self.solver.status == 0, self.solver.message)
        x = self.solver.solve(b, guess)
        # The released library may stop short at the rounding floor. Its answer is checked all the same.
        self.require(
            self.solver.status == 0 if self.reuse == REUSE_AUTO else self.solver.status >= 0, self.solver.message
        )
        first, last = (np.linalg.norm(b if at is None else b - a @ at) for at in (guess, x))
        allowed = max(1e-8 * np.linalg.norm(b), self.rtol_of_start * first)
        if not last <= 1.001 * allowed:
            floor = sys.float_info.epsilon * np.linalg.norm(abs(a) @ abs(x) + abs(b))
            self.require(last <= 10 * floor, f"the residual is {last:g}, not {allowed:g}")
        self.steps += 1
        try:
            self.system = self.systems.send(x)
        except StopIteration as end:
            self.result = end.value

    def require(self, condition: bool, fault: str) -> None:
        if not condition:
            sys.exit(f"{self.name}, step {self.steps + 1}, {self.library}: {fault}")


def race(sequences: ModuleType, name: str, library: Path, released: Path) -> tuple[Simulation, str, Simulation]:
    """Our run, and the released library's in its fastest mode. The slower modes are left unfinished."""
    ours = Simulation(sequences, name, library, REUSE_AUTO)
    rtol = WARM_RTOL * (name in WARM_RUNS)
    modes = {mode: Simulation(sequences, name, released, reuse, rtol) for mode, reuse in RELEASED_MODES.items()}
    while True:
        # Until the matrix changes the modes are the same.
        differ = any(run.updates for run in modes.values())
        mode = min(modes, key=lambda mode: modes[mode].solver.seconds) if differ else "rebuilt"
        theirs = modes[mode]
        if theirs.result is not None:
            assert ours.result is not None
            gap = abs(ours.result / theirs.result - 1)
            ours.require(gap <= AGREEMENT, f"the result is {ours.result}, and the released library's {theirs.result}")
            return ours, mode if differ else "either", theirs
        theirs.step()
        if ours.steps < theirs.steps:
            ours.step()


def anonymous_kilobytes() -> int:
    return int(Path("/proc/self/status").read_text().split("RssAnon:")[1].split()[0])


def growth(sequences: ModuleType, library: Path, steps: int) -> int:
    """The kilobytes that the process gains over time steps of changing length, after a thousand to settle."""
    a = sp.csr_matrix(sequences.grid(np.ones((20, 20))) + sp.identity(400))
    on_diagonal = a.tocoo().row == a.indices
    solver, x, settled = sequences.Solver(a, path=library), None, 0
    for step in range(-1000, steps):
        if step == 0:
            settled = anonymous_kilobytes()
        update_status = solver.update(a.data + 0.5 * np.sin(0.1 * step) * on_diagonal, REUSE_AUTO)
        x = solver.solve(sequences.vortices(20, 2, 0.01 * step), x)
        if update_status or solver.status:
            sys.exit(f"time step {step} failed: {solver.message}")
    return anonymous_kilobytes() - settled


def load(workspace: Workspace) -> ModuleType:
    sys.path.insert(0, str(workspace.shared("sequences.py").parent))
    import sequences

    return sequences


def table(sequences: ModuleType, names: list[str], library: Path, released: Path) -> Iterator[list[str]]:
    yield ["run", "steps", "released, s", "its fastest mode", "mpcg, s", "speed-up"]
    gains = []
    for name in names:
        ours, mode, theirs = race(sequences, name, library, released)
        before, after = theirs.solver.seconds, ours.solver.seconds
        gains.append(before / after)
        yield [name, str(ours.steps), f"{before:.2f}", mode, f"{after:.2f}", f"{gains[-1]:.2f}"]
    yield ["geometric mean", "", "", "", "", f"**{geometric_mean(gains):.2f}**"]
