"""Prints the tables of docs/performance.md as Markdown. Run it through benches/run, on an idle machine."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

import simulations
from chart import draw
from problems import PROBLEMS
from runner import Job, Runner
from workspace import BUILD, ROOT, Workspace, rows_of

PARTS = ["field", "model", "scaling", "sequences", "parallel"]
DIRECT = ["pardiso", "cholmod"]
ITERATIVE = ["hypre", "icc", "hypre-classical", "gamg", "mkl", "eigen"]
SETTINGS = ["cholesky", "amg", "jacobi", "ic0"]
MODEL_RTOL = 1e-10
# The likeliest winners go first, and their time cuts the others short. Up to this size those are the direct solvers.
DIRECT_FIRST_ROWS = 200_000
# The larger model problems are cubes, whose factors take minutes and many gigabytes.
DIRECT_MOST_ROWS = 500_000

Table = Iterator[list[str]]


def show(table: Table) -> None:
    for number, row in enumerate(table):
        print("| " + " | ".join(row) + " |" + ("\n" + "|---" * len(row) + "|") * (number == 0), flush=True)


def digits(value: float) -> str:
    return f"{value:.3g}" if value < 1 else f"{value:.2f}"


def mean(values: Iterable[float]) -> str:
    return f"**{geometric_mean(values):.2f}**"


class Benchmark:
    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args
        self.workspace = Workspace(args.folder, args.shared, args.library)
        self.runner = Runner(self.workspace, args.rounds, args.trials)

    def chosen(self, names: Iterable[str]) -> list[str]:
        names = list(names)
        chosen = [name for name in names if not self.args.only or name in self.args.only]
        return chosen or sys.exit(f"--only names none of {', '.join(names)}")

    def model_job(self, name: str, scale: float = 1) -> Job:
        return Job(self.workspace.model_problem(name, scale), MODEL_RTOL)

    def field(self) -> Table:
        names = self.chosen(self.workspace.field_names())
        yield ["problem", "rows", "fastest peer, s", "mpcg, s", "speed-up", "MB, peer/mpcg", "`auto`/best"]
        gains = dict.fromkeys(names, 0.0)
        for name in names:
            job = Job(self.workspace.field_problem(name))
            rows = rows_of(job.problem)
            peers = DIRECT + ITERATIVE if rows <= DIRECT_FIRST_ROWS else ITERATIVE[:2] + DIRECT + ITERATIVE[2:]
            ours, peer, best = self.runner.race(job, [*peers, "jacobi"], SETTINGS)
            row = [name, f"{rows:,}", f"{peer.method} {digits(peer.seconds)}"]
            if not ours:
                yield [*row, "**fails**", "", "", ""]
                continue
            gain = gains[name] = peer.seconds / ours.seconds
            row += [f"{ours.method} {digits(ours.seconds)}" + "†" * (ours.residual > 1.001 * job.rtol)]
            row += [f"{gain:.2f}" if gain >= 1 else f"**{gain:.2f}**", f"{peer.megabytes:.0f}/{ours.megabytes:.0f}"]
            regret = ours.seconds / best.seconds if best else 0
            # Within a tenth the name of the setting would be noise.
            yield [*row, f"{max(regret, 1):.2f}" + (f" {best.method}" if best and regret > 1.1 else "")]
        yield [
            "geometric mean" + " of those solved" * (0 in gains.values()),
            "",
            "",
            "",
            mean(gain for gain in gains.values() if gain),
            "",
            "",
        ]
        if self.args.chart:
            draw(gains, self.args.chart)

    def model(self) -> Table:
        yield ["problem", "fastest peer, s", "mpcg, s", "iterations", "speed-up", "error test", "intake"]
        gains, costs = [], []
        for name in self.chosen(PROBLEMS):
            job = self.model_job(name)
            ours, peer, _ = self.runner.race(job, ITERATIVE + DIRECT * (rows_of(job.problem) <= DIRECT_MOST_ROWS), [])
            if not ours:
                sys.exit("\n".join(self.runner.faults))
            # Both sides of this small difference need the same number of runs.
            del self.runner.fastest[job]
            checked, bare = self.runner.results([job, replace(job, check_error=False)], extra_rounds=1)
            gains.append(peer.seconds / ours.seconds)
            costs.append(checked.seconds / bare.seconds)
            row = [name, *(f"{run.method} {digits(run.seconds)}" for run in (peer, ours)), str(ours.iterations)]
            yield [*row, f"{gains[-1]:.2f}", f"{costs[-1]:.2f}", f"{ours.intake_products:.1f}"]
        yield ["geometric mean", "", "", "", mean(gains), mean(costs), ""]

    def scaling(self) -> Table:
        yield ["problem", "rows", "mpcg chose", "iterations", "times the time", "times the memory"]
        names = self.chosen(PROBLEMS)
        for name, scale in [*((name, 1) for name in names), *[("diffusion2d", 10)] * (not self.args.only)]:
            jobs = [self.model_job(name, scale / 10), self.model_job(name, scale)]
            small, large = self.runner.results(jobs, extra_rounds=1)
            methods = "/".join(dict.fromkeys([small.method, large.method]))
            row = [name, "/".join(f"{rows_of(job.problem):,}" for job in jobs), methods]
            row += [f"{small.iterations}/{large.iterations}", f"{large.seconds / small.seconds:.1f}"]
            yield [*row, f"{large.megabytes / small.megabytes:.1f}"]

    def sequences(self) -> Table:
        script, library = simulations.load(self.workspace), self.workspace.library
        yield from simulations.table(script, self.chosen(script.SEQUENCES), library, self.args.released)
        print(
            f"\nOver 10,000 time steps on 400 rows the process grew by {simulations.growth(script, library, 10_000)} kB."
        )

    def parallel(self) -> Table:
        yield ["problem", "two threads", "two ranks", "iterations, one/two ranks", "reductions", "messages"]
        gains = []
        for name in self.chosen(PROBLEMS):
            job = self.model_job(name)
            one, threads, ranks = self.runner.results([job, replace(job, threads=2), replace(job, ranks=2)])
            gains.append([one.seconds / threads.seconds, one.seconds / ranks.seconds])
            row = [name, *(f"{gain:.2f}" for gain in gains[-1]), f"{one.iterations}/{ranks.iterations}"]
            yield [*row, str(ranks.reductions), str(ranks.messages)]
        yield ["geometric mean", *(mean(column) for column in zip(*gains, strict=True)), "", "", ""]


def path(text: str) -> Path:
    return Path(text).resolve()


def existing(text: str) -> Path:
    if not path(text).is_file():
        raise argparse.ArgumentTypeError(f"no file {text}")
    return path(text)


def main() -> None:
    parser = argparse.ArgumentParser("benches/run", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=", ".join(PARTS) + "; all by default")
    add("--only", type=lambda text: text.split(","), metavar="NAMES", help="only these problems, with commas between")
    add("--library", type=existing, help="the libmpcg.so to measure (default: build it)")
    add("--released", type=existing, help="the libmpcg.so that `sequences` compares with")
    add("--folder", type=path, default=BUILD, help="keeps `peers`, field/ and model/ (default: target/bench)")
    add("--shared", type=path, default=ROOT.parent / "shared", help="the outside material (default: ../shared)")
    add("--rounds", type=int, default=2, help="the least number of interleaved runs after the trials (default: 2)")
    add("--trials", type=int, default=2, help="trials that run at once (default: 2)")
    add("--chart", type=path, help="draw `field` into this file")
    args = parser.parse_intermixed_args()
    parts = args.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part named {', '.join(sorted(unknown))}")
    if "sequences" in parts and not args.released:
        parser.error("`sequences` needs --released")
    benchmark = Benchmark(args)
    for part in parts:
        print(f"\n## {part}\n", flush=True)
        benchmark.runner.fastest.clear()
        show(getattr(benchmark, part)())
    if benchmark.runner.faults:
        sys.exit("\n".join(benchmark.runner.faults))


if __name__ == "__main__":
    main()
