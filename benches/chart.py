"""The chart of the field problems."""

from __future__ import annotations

import math
from pathlib import Path
from statistics import geometric_mean

from matplotlib import rc_context
from matplotlib.figure import Figure

WIN, LOSS = "#2a6fb0", "#c8452d"


def draw(gains: dict[str, float], out: Path) -> None:
    """`gains` holds each problem's speed-up, or 0 where mpcg fails."""
    names = sorted(gains, key=gains.__getitem__)
    solved = [gain for gain in gains.values() if gain]
    figure = Figure(figsize=(7.5, 1.1 + 0.21 * len(names)), layout="constrained")
    axes = figure.subplots()
    # Bars start at a draw, on a scale where half and twice the speed are equally long.
    lengths = [math.log2(gains[name] or 1) for name in names]
    bars = axes.barh(names, lengths, color=[WIN if length > 0 else LOSS for length in lengths])
    axes.bar_label(bars, [f"{gains[name]:.2f}" if gains[name] else "fails" for name in names], padding=3)
    powers = range(math.floor(min(*lengths, 0) - 0.4), math.ceil(max(*lengths, 0) + 0.4) + 1)
    axes.set_xticks(powers, [f"{2.0**power:g}" for power in powers])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.margins(y=0.01)
    axes.set_xlabel("the fastest peer's time over mpcg's, on one thread with set-up")
    losses = sum(gain < 1 for gain in gains.values())
    axes.set_title(f"Geometric mean {geometric_mean(solved):.2f}; mpcg loses {losses} of {len(gains)}", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "mpcg"}):
        figure.savefig(out, metadata={"Date": None})
