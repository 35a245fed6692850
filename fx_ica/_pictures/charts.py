"""Line charts: a run's history, and its targets."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from fx_ica._pictures.canvas import new_figure, plain_axes, save


def draw_history(history: Sequence[Mapping[str, float]], path: Path) -> None:
    def column(name: str) -> np.ndarray:
        return np.array([row.get(name) for row in history], dtype=float)

    figure = new_figure(7, 4.8)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    marker = "." if len(history) < 40 else ""
    objective = column("objective")
    upper.plot(column("iteration"), objective, marker=marker)
    upper.set_ylabel("objective")
    if 0 < 20 * objective.min() < objective.max():
        upper.set_yscale("log")
    lower.plot(column("iteration"), column("volume_fraction"), color="C1", marker=marker)
    lower.set(xlabel="iteration", ylabel="volume fraction", ylim=(0, 1.05))
    lower.xaxis.set_major_locator(MaxNLocator(integer=True))
    plain_axes(upper)
    plain_axes(lower)
    save(figure, path)


def draw_targets(targets: Sequence[Mapping[str, Any]], path: Path) -> None:
    figure = new_figure(7, 4.8)
    axes = figure.subplots()
    for index, target in enumerate(targets):
        name = f"target {index + 1}, " if len(targets) > 1 else ""
        order, is_force = np.argsort(target["load_factors"]), "strokes" in target
        given, *values = (
            np.append(0, np.array(target[key], dtype=float)[order])
            for key in ("strokes" if is_force else "load_factors", "wanted", "reached")
        )
        wanted, reached = ((given, each) if is_force else (each, given) for each in values)
        style: dict[str, Any] = {"color": f"C{index}", "markevery": slice(1, None)}
        axes.plot(*wanted, "o--", ms=10, mfc="none", lw=1, label=f"{name}wanted", **style)
        axes.plot(*reached, ".-", label=f"{name}reached", **style)
    across, up = ("stroke", "force") if is_force else ("displacement", "load factor")
    axes.set(xlabel=across, ylabel=up)
    axes.legend(frameon=False)
    plain_axes(axes)
    save(figure, path)
