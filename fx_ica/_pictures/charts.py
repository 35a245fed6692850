"""Line charts: a run's history, and its targets."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fx_ica._pictures.canvas import literal, new_figure, plain_axes, save
from fx_ica._responses.site import direction_name
from fx_ica._words import place

# An entry of the summary's `targets`.
Curve = Mapping[str, Any]

_WANTED: dict[str, Any] = {"marker": "o", "ls": "--", "ms": 10, "mfc": "none", "lw": 1}
_REACHED: dict[str, Any] = {"marker": ".", "ls": "-"}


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


def draw_targets(targets: Sequence[Curve], path: Path) -> None:
    """Each target against the load or the stroke, and beside that the path of each place."""
    paths = paths_of(targets)
    figure = new_figure(7 + 4.5 * len(paths), 4.8 + 0.2 * (len(targets) // 2))
    first, *others = figure.subplots(1, 1 + len(paths), squeeze=False)[0]
    for index, target in enumerate(targets):
        order, is_force = (
            np.argsort(target["load_factors"]),
            bool({"strokes", "obstacle"} & {*target}),
        )
        along = "strokes" if "strokes" in target else "load_factors"
        given, *values = (
            np.array(target[key], dtype=float)[order] for key in (along, "wanted", "reached")
        )
        wanted, reached = ((given, each) if is_force else (each, given) for each in values)
        # Earlier releases stored no title.
        _draw_pair(first, wanted, reached, index, target.get("title", f"target {index + 1}"))
    across, up = (
        (along[:-1].replace("_", " "), "force") if is_force else ("displacement", "load factor")
    )
    first.set(xlabel=across, ylabel=up)
    keys = [
        Line2D([], [], color="0.4", label=label, **style)
        for label, style in (("wanted", _WANTED), ("reached", _REACHED))
    ]
    handles = first.get_legend_handles_labels()[0] + keys
    figure.legend(handles=handles, loc="outside lower center", ncols=2 + len(paths), frameon=False)
    plain_axes(first)
    for axes, pairs in zip(others, paths, strict=True):
        _draw_path(axes, pairs, len(targets))
    save(figure, path)


def _draw_pair(axes: Axes, wanted: Any, reached: Any, colour: int, label: str) -> None:
    """Each has a row for each axis of the chart. Both lines start at the origin."""
    style: dict[str, Any] = {"color": f"C{colour}", "markevery": slice(1, None)}
    axes.plot(*np.insert(wanted, 0, 0, axis=1), **_WANTED, **style)
    axes.plot(*np.insert(reached, 0, 0, axis=1), label=literal(label), **_REACHED, **style)


def paths_of(targets: Sequence[Curve]) -> list[list[tuple[Curve, Curve]]]:
    """For each place and two of its directions, the pair of targets in each load case."""
    found: dict[tuple, list[tuple[Curve, Curve]]] = {}
    for one, other in combinations([t for t in targets if "at" in t and "strokes" not in t], 2):
        is_crossed = abs(np.dot(one["direction"], other["direction"])) < 1 - 1e-6
        is_together = place(one["at"]) == place(other["at"]) and one["case"] == other["case"]
        if is_crossed and is_together and set(one["load_factors"]) & set(other["load_factors"]):
            one, other = sorted((one, other), key=lambda t: np.abs(t["direction"]).argmax())
            key = place(one["at"]), *one["direction"], *other["direction"]
            found.setdefault(key, []).append((one, other))
    return list(found.values())


def path_points(pair: tuple[Curve, Curve], key: str) -> np.ndarray:
    """(axis, point) at the load factors that both have: x and y, or in 3D along each direction."""
    indices = np.intersect1d(*(each["load_factors"] for each in pair), return_indices=True)[1:]
    along = np.array([np.take(each[key], at) for each, at in zip(pair, indices, strict=True)])
    directions = np.array([each["direction"] for each in pair])
    return np.linalg.solve(directions, along) if directions.shape == (2, 2) else along


def _draw_path(axes: Axes, pairs: list[tuple[Curve, Curve]], first_colour: int) -> None:
    for colour, pair in enumerate(pairs, start=first_colour):
        wanted, reached = (path_points(pair, key) for key in ("wanted", "reached"))
        _draw_pair(axes, wanted, reached, colour, f"case {pair[0]['case']}")
    at = pair[0]["at"]
    across, up = "xy" if len(at) == 2 else (direction_name(each["direction"]) for each in pair)
    axes.set(xlabel=f"displacement along {across}", ylabel=f"displacement along {up}")
    axes.set_title(f"path of {place(at)}")
    axes.set_aspect("equal", adjustable="datalim")
    if len(pairs) > 1:
        axes.legend(frameon=False)
    plain_axes(axes)
