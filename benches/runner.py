"""Runs the benchmark programs in turn, so that the machine's noise falls on all alike."""

from __future__ import annotations

import json
import os
import random
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

Figures = dict[str, float]
# One for each round; None where a peer failed.
Runs = list[Figures | None]

RTOL = 1e-10
# A peer is stopped once it has taken this many times as long as the fastest so far, plus the slack.
PATIENCE = 1.5
SLACK_SECONDS = 2.0
LONGEST_SECONDS = 120.0
# Up to this many times the rounds are run, for as long as they have taken less than the seconds.
MORE_ROUNDS = 5
BRIEF_SECONDS = 25.0


@dataclass(frozen=True)
class Job:
    """One program on one problem. `peer` names a peer; otherwise the rest configures mpcg."""

    problem: str
    peer: str | None = None
    preconditioner: str = "auto"
    policy: str = "adaptive"
    threads: int = 1
    ranks: int = 1
    scale: float = 1.0
    task: str = "solve"
    max_iterations: int | None = None


def medians(runs: Runs) -> Figures:
    done = [run for run in runs if run]
    return {name: statistics.median(run[name] for run in done) for name in done[0]}


def speed_up(ours: Runs, peer: Runs) -> float:
    """The median over the rounds, so that a slow spell of the machine falls on both sides."""
    return statistics.median(b["seconds"] / a["seconds"] for a, b in zip(ours, peer, strict=True) if a and b)


class Runner:
    def __init__(self, work: Path, rounds: int, more_rounds: int = MORE_ROUNDS) -> None:
        self.work = work
        self.rounds = rounds
        self.more_rounds = more_rounds

    def problem_file(self, job: Job) -> Path:
        folder = self.work / f"problems-{job.scale}"
        path = folder / f"{job.problem}.csr"
        if not path.exists():
            script = Path(__file__).with_name("problems.py")
            command = [sys.executable, str(script), str(folder), job.problem, f"--scale={job.scale}"]
            subprocess.run(command, check=True, stdout=sys.stderr)
        return path

    def policy_file(self, job: Job) -> Path:
        """Holds only what differs from the defaults."""
        lines = ["[solver]", f"rtol = {RTOL}"]
        lines += [f"threads = {job.threads}"] * (job.threads != 1)
        lines += [f"max_iterations = {job.max_iterations}"] * (job.max_iterations is not None)
        lines += ["[policy]", f'kind = "{job.policy}"'] * (job.policy != "adaptive")
        lines += ["[preconditioner]", f'kind = "{job.preconditioner}"'] * (job.preconditioner != "auto")
        path = self.work / "policy.toml"
        path.write_text("\n".join(lines))
        return path

    def once(self, job: Job, limit: float = LONGEST_SECONDS) -> Figures | None:
        """None if a peer fails or passes the limit."""
        command = [str(self.work / ("peers" if job.peer else "ours")), str(self.problem_file(job))]
        command += [job.peer] if job.peer else [job.task, str(self.policy_file(job))]
        if job.ranks > 1:
            mpirun = ["mpirun.openmpi", "--oversubscribe", "--mca", "pml", "ob1", "--mca", "btl", "self,vader"]
            command = mpirun + ["--allow-run-as-root"] * (os.geteuid() == 0) + ["-np", str(job.ranks), *command]
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(
            ["timeout", str(limit), *command], capture_output=True, text=True, env=environment, check=False
        )
        if done.returncode != 0:
            if job.peer:
                return None
            sys.exit(f"{job} failed: {done.stderr}")
        figures: Figures = json.loads(done.stdout)
        # The peers stop on their running residual, so they get some room. We get none.
        if job.peer:
            return figures if figures["residual"] <= 10 * RTOL else None
        solves = job.task.startswith(("solve", "form:")) and job.max_iterations is None
        if solves and figures["residual"] > 1.001 * RTOL:
            sys.exit(f"{job} left a residual of {figures['residual']}")
        return figures

    def attempts(self, jobs: list[Job]) -> list[Runs]:
        """The run of each job in each round. Short jobs are the noisiest, and get more rounds."""
        attempts: list[Runs] = [[] for _ in jobs]
        start, order = time.monotonic(), random.Random(1)
        while len(attempts[0]) < self.rounds * (self.more_rounds if time.monotonic() < start + BRIEF_SECONDS else 1):
            # Memory that the previous job has just freed is cheaper to touch, so the order changes.
            for k in order.sample(range(len(jobs)), len(jobs)):
                attempts[k].append(self.once(jobs[k]))
        for job, runs in zip(jobs, attempts, strict=True):
            if not any(runs):
                sys.exit(f"{job} failed")
        return attempts

    def interleaved(self, jobs: list[Job]) -> list[Figures]:
        return [medians(runs) for runs in self.attempts(jobs)]

    def contenders(self, problem: str, peers: list[str], ranks: int = 1) -> list[Job]:
        """The peers that come within a quarter of the fastest in one trial run each."""
        seconds: dict[Job, float] = {}
        for job in (Job(problem, peer, ranks=ranks) for peer in peers):
            limit = PATIENCE * min(seconds.values()) + SLACK_SECONDS if seconds else LONGEST_SECONDS
            if run := self.once(job, limit):
                seconds[job] = run["seconds"]
        return [job for job in seconds if seconds[job] <= 1.25 * min(seconds.values())]

    def against(self, peers: list[Job], ours: list[Job]) -> tuple[str, Figures, list[Figures]]:
        """The name and figures of the fastest peer, and our figures."""
        figures = self.interleaved(peers + ours)
        best = min(range(len(peers)), key=lambda k: figures[k]["seconds"])
        return str(peers[best].peer), figures[best], figures[len(peers) :]
