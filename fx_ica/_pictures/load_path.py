"""Load against displacement, with its unstable stretches, snaps and rest positions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fx_ica._pictures.canvas import literal, new_figure, plain_axes, save

_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "snap": ("snaps", {"marker": "*", "ms": 14, "color": "#d62728"}),
    "peak": ("would snap under a force", {"marker": "^", "color": "#d62728"}),
    "rest": ("rests with no force", {"marker": "s", "color": "#2a9d3a"}),
    "wanted": ("wanted", {"marker": "o", "ms": 10, "mfc": "none", "color": "black"}),
}


@dataclass(frozen=True)
class Curve:
    displacements: np.ndarray
    loads: np.ndarray
    stable: np.ndarray


def draw_curves(
    curves: Mapping[str, Curve],
    marks: Mapping[str, Sequence[tuple[float, float]]],
    names: tuple[str, str],
    title: str,
    path: Path,
) -> None:
    """`names` are those of the two axes."""
    figure = new_figure(7, 4.8)
    axes, legend = figure.subplots(), {}
    for index, (name, curve) in enumerate(curves.items()):
        firm = np.where(curve.stable, curve.loads, np.nan)
        legend[literal(name)] = axes.plot(curve.displacements, firm, ".-", color=f"C{index}")[0]
        if not curve.stable.all():
            dotted = axes.plot(curve.displacements, curve.loads, ":", color=f"C{index}")[0]
            legend.setdefault("unstable", dotted)
    if any(curve.loads.min() < 0 < curve.loads.max() for curve in curves.values()):
        axes.axhline(0, color="0.7", lw=0.8, zorder=0)
    for kind, points in marks.items():
        if points:
            label, style = _MARKS[kind]
            legend[label] = axes.plot(*np.transpose(points), linestyle="", **style)[0]
    axes.set(xlabel=names[0], ylabel=names[1], title=title)
    axes.legend(legend.values(), legend, frameon=False)
    plain_axes(axes)
    save(figure, path)
