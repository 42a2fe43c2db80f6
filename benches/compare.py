"""Prints the benchmark's tables as Markdown. Run it through benches/run, on an idle machine."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

from runner import Figures, Job, Runner, Runs, medians, speed_up

SIX = ["diffusion3d", "diffusion2d", "stencil27", "elasticity", "tetrahedra", "network"]
FURTHER = ["quadratic", "anisotropy", "layers", "jumps", "timestep", "rollers", "components", "trilinear", "kuhn"]
IRREGULAR = ["shuffled", "hubs", "solid"]
SMALL_ROWS = {"small": [100, 400, 1000, 10000], "mesh": [128, 250, 2000], "graph": [100, 200, 500, 1000, 5000]}
FORMS = ["noisy", "diagonal-first", "unsorted", "upper", "columns", "triplets"]
JACOBI_PEERS = ["mkl", "eigen"]
PETSC_PEERS = ["hypre", "icc", "gamg", "jacobi"]
# Bytes of the vectors in an f32 Jacobi iteration, for each row. One pass reads and writes each of the four.
# Three passes make six reads and four writes.
ONE_PASS_BYTES = 32
THREE_PASS_BYTES = 40
# The four vectors themselves.
HELD_VECTOR_BYTES = 16
BANDWIDTH = ["MB held", "MB an iteration", "GB/s", "of the probe", "both at their best"]
PROBE = Job("small100", task="probe")

Table = Iterator[list[str]]


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds > 0.05 else f"{1e3 * seconds:.3g} ms"


def run_of(figures: Figures) -> str:
    return f"{duration(figures['seconds'])}, {figures['iterations']:.0f} it"


def race(runner: Runner, name: str, problems: list[str], peers: list[str], ours: Job, others: list[str]) -> Table:
    """mpcg against the fastest peer, and against its own runs with the `others` preconditioners."""
    yield ["problem", "fastest peer", "mpcg", "speed-up"] + ["over our best choice"] * bool(others)
    ratios = {}
    for problem in problems:
        jobs = [replace(ours, problem=problem, preconditioner=kind) for kind in [ours.preconditioner, *others]]
        peer, theirs, (own, *rest) = runner.against(runner.contenders(problem, peers, ours.ranks), jobs)
        ratios[problem] = theirs["seconds"] / own["seconds"]
        used = ("amg " if own["amg"] else "jacobi ") * (ours.preconditioner == "auto")
        row = [problem, f"{peer} {run_of(theirs)}", used + run_of(own), f"{ratios[problem]:.2f}"]
        if others:
            kind, best = min(zip(others, rest, strict=True), key=lambda pair: pair[1]["seconds"])
            row.append(f"{own['seconds'] / best['seconds']:.2f} ({kind})")
        yield row
    (runner.work / f"{name}.json").write_text(json.dumps(ratios))
    if problems == SIX:
        yield ["geometric mean", "", "", f"**{geometric_mean(ratios.values()):.2f}**"] + [""] * bool(others)


def jacobi(runner: Runner) -> Table:
    return race(runner, "jacobi", SIX, JACOBI_PEERS, Job("", preconditioner="jacobi"), [])


def irregular(runner: Runner) -> Table:
    return race(runner, "irregular", IRREGULAR, JACOBI_PEERS, Job("", preconditioner="jacobi"), [])


def small(runner: Runner) -> Table:
    yield ["problem", "mpcg with Jacobi", "over Eigen", "over MKL", "defaults over Eigen"]
    for problem in (f"{kind}{rows}" for kind, sizes in SMALL_ROWS.items() for rows in sizes):
        jobs = [Job(problem, "eigen"), Job(problem, "mkl"), Job(problem, preconditioner="jacobi"), Job(problem)]
        eigen, mkl, own, auto = runner.attempts(jobs)
        pairs = (own, eigen), (own, mkl), (auto, eigen)
        yield [problem, run_of(medians(own)), *(f"{speed_up(*pair):.2f}" for pair in pairs)]


def defaults(runner: Runner) -> Table:
    return race(runner, "defaults", SIX, PETSC_PEERS[:3] + JACOBI_PEERS, Job(""), ["jacobi", "ic0", "amg"])


def further(runner: Runner) -> Table:
    return race(runner, "further", FURTHER, PETSC_PEERS[:3] + JACOBI_PEERS, Job(""), ["jacobi", "ic0", "amg"])


def ranks(runner: Runner) -> Table:
    return race(runner, "ranks", SIX, PETSC_PEERS, Job("", ranks=2), [])


def bandwidth(runs: Runs, probes: Runs) -> list[str]:
    """The cells under BANDWIDTH for runs with Jacobi."""
    own, probe = medians(runs), medians(probes)
    vector_bytes = ONE_PASS_BYTES if own["one_pass"] else THREE_PASS_BYTES
    held, moved = (own["matrix_bytes"] + each * own["rows"] for each in (HELD_VECTOR_BYTES, vector_bytes))
    rate = moved * own["iterations"] / own["iterating"]
    share = f"{rate / probe['bandwidth']:.0%} of {probe['bandwidth'] / 1e9:.1f}"
    best_rate = max(moved * run["iterations"] / run["iterating"] for run in runs if run)
    at_best = best_rate / max(run["bandwidth"] for run in probes if run)
    return [f"{held / 1e6:.0f}", f"{moved / 1e6:.0f}", f"{rate / 1e9:.1f}", share, f"{at_best:.0%}"]


def profile(runner: Runner) -> Table:
    yield ["problem", "intake", "set-up", "iterations", "refreshes", *BANDWIDTH, "ω", "memory"]
    for problem in SIX:
        job = Job(problem, preconditioner="jacobi")
        probes, runs, doubles = runner.attempts([PROBE, job, replace(job, policy="double", max_iterations=40)])
        own, double = medians(runs), medians(doubles)
        shares = [f"{own[part] / own['seconds']:.0%}" for part in ("intake", "setup", "iterating", "refreshing")]
        omega = own["iterating"] / own["iterations"] * double["iterations"] / double["iterating"]
        yield [problem, *shares, *bandwidth(runs, probes), f"{omega:.2f}", f"{own['memory']:.2f}"]


def uncached(runner: Runner) -> Table:
    """The meshes that about fit a cache of 32 MB, at four times the size."""
    yield ["problem", "rows", *BANDWIDTH]
    for problem in SIX[1:5]:
        job = Job(problem, preconditioner="jacobi", scale=4.0, max_iterations=150)
        probes, runs = runner.attempts([PROBE, job])
        yield [problem, f"{medians(runs)['rows']:,.0f}", *bandwidth(runs, probes)]


def threads(runner: Runner) -> Table:
    yield ["problem", "Jacobi", "defaults"]
    gains = []
    for problem in SIX:
        jobs = [Job(problem, preconditioner=kind, threads=count) for kind in ("jacobi", "auto") for count in (1, 2)]
        seconds = [figures["seconds"] for figures in runner.interleaved(jobs)]
        gains.append([seconds[0] / seconds[1], seconds[2] / seconds[3]])
        yield [problem, *(f"{gain:.2f}" for gain in gains[-1])]
    yield ["geometric mean", *(f"**{geometric_mean(column):.2f}**" for column in zip(*gains, strict=True))]


def forms(runner: Runner) -> Table:
    """The time of a call with defaults, over that for sorted rows that are symmetric to the last bit."""
    yield ["problem", "threads", "sorted", *FORMS]
    large = [(problem, count) for problem in ("diffusion3d", "elasticity", "tetrahedra", "network") for count in (1, 2)]
    for problem, count in [*large, ("small1000", 1), ("mesh2000", 1)]:
        jobs = [Job(problem, threads=count, task=f"form:{form}") for form in ["sorted", *FORMS]]
        clean, *others = (figures["seconds"] for figures in runner.interleaved(jobs))
        yield [problem, str(count), duration(clean), *(f"{seconds / clean:.2f}" for seconds in others)]


def scaling(runner: Runner) -> Table:
    yield ["problem", "rows", "smaller", "larger", "time ratio", "memory"]
    for problem, scales in (("diffusion3d", (0.1, 1.0)), ("diffusion2d", (0.1, 1.0)), ("diffusion2d", (1.0, 10.0))):
        small, large = runner.interleaved([Job(problem, preconditioner="amg", scale=scale) for scale in scales])
        ratio, memory = f"{large['seconds'] / small['seconds']:.1f}", f"{small['memory']:.2f}, {large['memory']:.2f}"
        yield [problem, f"{small['rows']:,.0f}, {large['rows']:,.0f}", run_of(small), run_of(large), ratio, memory]


def handle(runner: Runner) -> Table:
    yield ["problem", "intake in products", "update, Jacobi", "update, amg kept", "update, aggregates kept"]
    for problem in [*SIX, "solid"]:
        plain, amg = runner.interleaved(
            [Job(problem, preconditioner=kind, task="handle") for kind in ("jacobi", "amg")]
        )
        shares = [plain["kept"] / plain["first"], amg["kept"] / amg["first"], amg["rebuilt"] / amg["first"]]
        yield [problem, f"{plain['intake'] / plain['product']:.1f}", *(f"{share:.2f}" for share in shares)]
    (repeated,) = runner.interleaved([Job("small1000", task="repeat")])
    yield ["10,000 solves", f"grow by {repeated['growth']:.0f} bytes", "", "", ""]


def traffic(runner: Runner) -> Table:
    """The difference between two capped solves on 8 ranks leaves out the set-up."""
    yield ["problem", "preconditioner", "reductions", "messages", "kB", "iterations on 1 and 8 ranks"]
    counter = Runner(runner.work, rounds=1, more_rounds=1)
    for problem in SIX[:2]:
        for kind, caps in (("jacobi", (50, 250)), ("amg", (4, 16))):
            job = Job(problem, preconditioner=kind, ranks=8)
            short, long = counter.interleaved([replace(job, max_iterations=cap) for cap in caps])
            each = [
                (long[name] - short[name]) / (caps[1] - caps[0]) for name in ("reductions", "messages", "message_bytes")
            ]
            counts = ", ".join(f"{run['iterations']:.0f}" for run in counter.interleaved([replace(job, ranks=1), job]))
            yield [problem, kind, f"{each[0]:.2f}", f"{each[1]:.1f}", f"{each[2] / 1e3:.0f}", counts]


RACES = defaults, further, jacobi, irregular, small
TABLES: dict[str, Callable[[Runner], Table]] = {
    table.__name__: table for table in (*RACES, profile, uncached, threads, forms, scaling, handle, ranks, traffic)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="the folder with the programs; benches/run passes it")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES) + "; all by default")
    parser.add_argument("--rounds", type=int, default=3, help="least interleaved runs of each program (default 3)")
    parser.add_argument("--chart", type=Path, help="draw the latest `defaults` and `jacobi` tables into this file")
    args = parser.parse_intermixed_args()
    if unknown := set(args.tables) - set(TABLES):
        parser.error(f"no table named {', '.join(sorted(unknown))}")
    for name in args.tables or ([] if args.chart else TABLES):
        print(f"\n## {name}\n")
        for number, row in enumerate(TABLES[name](Runner(args.work, args.rounds))):
            print("| " + " | ".join(row) + " |" + ("\n" + "| --- " * len(row) + "|") * (number == 0), flush=True)
    if args.chart:
        from chart import draw

        draw(args.work, args.chart)


if __name__ == "__main__":
    main()
