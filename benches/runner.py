"""Runs the benchmark's programs in turn, so that the machine's noise falls on all alike, and checks their answers."""

from __future__ import annotations

import json
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from workspace import Workspace

DEFAULT_RTOL = 1e-8
LONGEST_SECONDS = 120.0
# A trial is stopped once it has taken this many times as long as the fastest so far.
PATIENCE = 1.25
# A slow reading of a problem's file, which a time limit must allow for.
BYTES_A_SECOND = 7e8
# Brief runs are the noisiest, so rounds go on for this long, up to this many.
BRIEF_SECONDS, MOST_ROUNDS = 1.5, 7
MPIRUN = "mpirun.openmpi --oversubscribe --allow-run-as-root --mca pml ob1 --mca btl self,vader"
ENVIRONMENT = os.environ | {"OMPI_MCA_oob_tcp_if_include": "lo", "OMPI_MCA_ess_singleton_isolated": "1"}


@dataclass(frozen=True)
class Job:
    """One program on one problem. `peer` names a peer; otherwise the rest configures mpcg."""

    problem: Path
    rtol: float = DEFAULT_RTOL
    peer: str | None = None
    preconditioner: str = "auto"
    check_error: bool = True
    threads: int = 1
    ranks: int = 1

    def policy(self) -> str:
        """Holds only what differs from the defaults. A given rtol, for one, never gives way to rounding."""
        lines = ["[solver]"]
        lines += [f"rtol = {self.rtol}"] * (self.rtol != DEFAULT_RTOL)
        lines += ["check_error = false"] * (not self.check_error)
        lines += [f"threads = {self.threads}"] * (self.threads != 1)
        lines += ["[preconditioner]", f'kind = "{self.preconditioner}"'] * (self.preconditioner != "auto")
        return "\n".join(lines)


@dataclass
class Run:
    seconds: float
    iterations: int
    # Relative, and computed outside the solver.
    residual: float
    method: str
    # The peak of the whole process, and its whole life.
    megabytes: float = 0
    wall_seconds: float = 0
    # Of mpcg alone. `floor` is the residual that rounding x to double precision may leave.
    floor: float = 0
    intake_products: float = 0
    reductions: int = 0
    messages: int = 0


class Runner:
    def __init__(self, workspace: Workspace, rounds: int, trials_at_once: int) -> None:
        self.workspace, self.rounds, self.trials_at_once = workspace, rounds, trials_at_once
        self.fastest: dict[Job, Run] = {}
        self.floors: dict[Path, float] = {}
        self.idle_runs: dict[str | None, Run] = {}
        # mpcg's failures and wrong answers.
        self.faults: list[str] = []

    def execute(self, job: Job, limit: float) -> Run | None:
        """None if the program fails or is stopped."""
        with tempfile.TemporaryDirectory() as folder:
            policy, peak = Path(folder, "policy.toml"), Path(folder, "peak")
            policy.write_text(job.policy())
            command = ["time", "-f", "%M", "-o", str(peak), "timeout", f"{limit:.3f}"]
            if job.peer:
                # CHOLMOD asks for its own number of threads.
                command = ["env", "OMP_THREAD_LIMIT=1", *command]
                command += [str(self.workspace.peers), str(job.problem), job.peer, str(job.rtol)]
            else:
                command += [*MPIRUN.split(), "-np", str(job.ranks)] * (job.ranks > 1)
                command += [str(self.workspace.ours), str(job.problem), str(policy)]
            start = time.monotonic()
            done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, check=False)
            if done.returncode != 0:
                if not job.peer and job.preconditioner == "auto":
                    self.faults.append(f"{job}: {done.stderr.strip() or 'out of time'}")
                return None
            if job.peer:
                seconds, iterations, residual = done.stdout.split()[-3:]
                run = Run(float(seconds), int(iterations), float(residual), job.peer)
            else:
                run = Run(**json.loads(done.stdout))
            return replace(run, megabytes=int(peak.read_text()) * 1024e-6, wall_seconds=time.monotonic() - start)

    def idle(self, peer: str | None) -> Run:
        if peer not in self.idle_runs:
            run = self.execute(Job(self.workspace.trivial, peer=peer), LONGEST_SECONDS)
            self.idle_runs[peer] = run or sys.exit(f"{peer or 'mpcg'} fails on a system of two rows")
        return self.idle_runs[peer]

    def once(self, job: Job, limit: float = LONGEST_SECONDS) -> None:
        """Notes the run in `fastest`, if the solve ends within about `limit` and its answer is right."""
        idle = self.idle(job.peer)
        run = self.execute(job, limit + 1.5 * idle.wall_seconds + job.problem.stat().st_size / BYTES_A_SECOND)
        if not run:
            return
        if not job.peer:
            self.floors.setdefault(job.problem, run.floor)
        # The peers stop on their running residual, so they get some room. We get none.
        allowed = max(1.001 * job.rtol, 10 * self.floors.get(job.problem, 0)) * (10 if job.peer else 1)
        if run.residual <= allowed:
            run.megabytes = max(run.megabytes - idle.megabytes, 0)
            self.fastest[job] = min(self.fastest.get(job, run), run, key=lambda run: run.seconds)
        elif not job.peer:
            self.faults.append(f"{job} reported success with a residual of {run.residual}")

    def seconds(self, job: Job) -> float:
        return self.fastest[job].seconds if job in self.fastest else math.inf

    def contenders(self, jobs: list[Job], limit: float) -> list[Job]:
        """Those that come close to the fastest in one trial each, the fastest first."""

        def trial(job: Job) -> None:
            self.once(job, min(limit, PATIENCE * min(map(self.seconds, jobs))))

        for job in jobs:
            self.idle(job.peer)
        with ThreadPoolExecutor(self.trials_at_once) as pool:
            list(pool.map(trial, jobs))
        finished = sorted((job for job in jobs if job in self.fastest), key=self.seconds)
        return [job for job in finished if self.seconds(job) <= PATIENCE * self.seconds(finished[0])]

    def interleave(self, jobs: list[Job], extra_rounds: int = 0) -> None:
        start, order, rounds = time.monotonic(), random.Random(1), 0
        while rounds < self.rounds + extra_rounds or (
            rounds < MOST_ROUNDS and time.monotonic() < start + BRIEF_SECONDS
        ):
            # Memory that the previous job has just freed is cheaper to touch, so the order changes.
            for job in order.sample(jobs, len(jobs)):
                self.once(job)
            rounds += 1

    def results(self, jobs: list[Job], extra_rounds: int = 0) -> list[Run]:
        """The fastest of interleaved runs, for jobs that must not fail."""
        self.interleave(jobs, extra_rounds)
        return [self.fastest.get(job) or sys.exit("\n".join(self.faults)) for job in jobs]

    def race(self, ours: Job, peers: list[str], settings: list[str]) -> tuple[Run | None, Run, Run | None]:
        """Our run, that of the fastest peer, and that of our best setting if it comes close."""
        self.once(ours)
        limit = min(8 * self.seconds(ours), LONGEST_SECONDS)
        while not (rivals := self.contenders([replace(ours, peer=peer) for peer in peers], limit)):
            if limit >= LONGEST_SECONDS:
                sys.exit(f"no peer solves {ours.problem}")
            limit *= 4
        if ours not in self.fastest:
            return None, self.fastest[rivals[0]], None
        own = self.contenders([replace(ours, preconditioner=kind) for kind in settings], PATIENCE * self.seconds(ours))
        self.interleave([ours, *rivals, *own[:1]])
        run, peer = self.fastest[ours], self.fastest[min(rivals, key=self.seconds)]
        # A wild x would raise the rounding floor with it, so a residual above rtol must also match the peer's.
        if run.residual > max(1.001 * ours.rtol, 10 * peer.residual):
            self.faults.append(f"{ours} left a residual of {run.residual}, and {peer.method} {peer.residual}")
            return None, peer, None
        return run, peer, self.fastest[own[0]] if own else None
