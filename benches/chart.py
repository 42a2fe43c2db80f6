"""The chart of speed-ups."""

from __future__ import annotations

import json
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

SERIES = {
    "defaults": "defaults, against the fastest of all peers",
    "jacobi": "Jacobi, against the faster of Eigen and MKL",
}


def draw(work: Path, out: Path) -> None:
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    axes = figure.subplots()
    for shift, (name, label) in zip((-0.2, 0.2), SERIES.items(), strict=True):
        ratios: dict[str, float] = json.loads((work / f"{name}.json").read_text())
        bars = axes.bar([k + shift for k in range(len(ratios))], list(ratios.values()), 0.4, label=label)
        axes.bar_label(bars, fmt="%.1f")
        axes.set_xticks(range(len(ratios)), list(ratios))
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set_ylabel("peer's time over mpcg's")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize="small")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "mpcg"}):
        figure.savefig(out, metadata={"Date": None})
