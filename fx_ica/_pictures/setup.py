"""A picture of a problem as the solver sees it: on the nodes and cells that its regions select."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from fx_ica._mesh import geometry
from fx_ica._mesh.geometry import AXES
from fx_ica._pictures.canvas import Window, literal, new_figure, painted, save
from fx_ica._problem.layout import Layout, Pressures
from fx_ica._problem.pressure import forces_at_rest, pressed_nodes, vents
from fx_ica._words import place

_REGION_COLOURS = {"design domain": "#dde5ee", "solid": "#4a4a4a", "void": "#fff3cf"}
_SUPPORT_COLOURS = ("#1f5fa8", "#17a2b8", "#5b6fd6", "#0b3556")
_LOAD_COLOURS = ("#d62728", "#e377c2", "#8c564b", "#7f0000")
_SPRING, _PORT, _SYMMETRY = "#f08c00", "#2a9d3a", "#9467bd"
_OUTSIDE = "#4fc3f7"
_ARROW_SHARE = 0.12
_MOST_MARKERS, _MOST_PATCHES = 400, 6

Legend = list[tuple[Any, str]]


def draw_setup(layout: Layout, path: Path | str) -> None:
    conditions = layout.conditions
    regions = {
        "design domain": ~(conditions.solid | conditions.void),
        "solid": conditions.solid,
        "void": conditions.void,
    }
    regions = {name: cells for name, cells in regions.items() if cells.any()}
    axes = _flat_domain(layout, regions) if layout.dim == 2 else _solid_domain(layout, regions)
    legend: Legend = [(Patch(fc=_REGION_COLOURS[name], ec="0.5"), name) for name in regions]
    legend += _supports(axes, layout) + _springs(axes, layout)
    for index, case in enumerate(conditions.cases):
        suffix = f" in {literal(case.name)}" if len(conditions.cases) > 1 else ""
        colour = _LOAD_COLOURS[index % len(_LOAD_COLOURS)]
        legend += _arrows(axes, layout, case.force, colour, "load", suffix)
        if case.pressures:
            legend += _pressures(axes, layout, case.pressures, colour, suffix)
        legend += _arrows(axes, layout, case.output, _PORT, "output", suffix)
    if conditions.body_force.any():
        _arrow(axes, layout, layout.points.mean(axis=0), conditions.body_force, "black")
        legend.append((_arrow_key("black"), f"body force {place(conditions.body_force)}"))
    figure = axes.figure
    figure.set_figheight(figure.get_figheight() + 0.12 * len(legend))
    figure.legend(*zip(*legend, strict=True), loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(f"{len(layout.cells):,} cells, {len(layout.points):,} nodes", fontsize=11)
    save(figure, Path(path))


def _flat_domain(layout: Layout, regions: dict[str, np.ndarray]) -> Any:
    points = layout.points
    room = _ARROW_SHARE * np.ptp(points, axis=0).max()
    window = Window(np.array([points.min(axis=0) - room, points.max(axis=0) + room]))
    width, height = window.inches()
    axes = new_figure(max(width + 0.6, 8), height + 0.9).subplots()
    colours = np.zeros((len(layout.cells), 3))
    for name, cells in regions.items():
        colours[cells] = to_rgb(_REGION_COLOURS[name])
    window.show(axes, painted(window.cell_map([points], layout.cells), 255 * colours))
    outline = list(points[geometry.boundary(layout.cells, 2)])
    axes.add_collection(LineCollection(outline, colors="0.4", linewidths=0.8))
    return axes


def _solid_domain(layout: Layout, regions: dict[str, np.ndarray]) -> Any:
    points = layout.points
    axes: Any = new_figure(9, 6.5).add_subplot(projection="3d", computed_zorder=False)
    axes.view_init(elev=22, azim=30, vertical_axis="y")
    for name, cells in regions.items():
        whole = name == "design domain"
        faces = points[geometry.boundary(layout.cells if whole else layout.cells[cells], 3)]
        style = {"facecolor": _REGION_COLOURS[name], "alpha": 0.4 if whole else 0.6}
        axes.add_collection3d(Poly3DCollection(faces, linewidth=0, antialiased=False, **style))
    creases = _creases(points, geometry.boundary(layout.cells, 3))
    axes.add_collection3d(Line3DCollection(points[creases], colors="0.4", linewidths=0.8))
    room = _ARROW_SHARE / 2 * np.ptp(points, axis=0).max()
    low, high = points.min(axis=0) - room, points.max(axis=0) + room
    for index, name in enumerate(AXES):
        axes.set(**{f"{name}lim": (low[index], high[index]), f"{name}label": name})
    axes.set_aspect("equal")
    axes.locator_params(nbins=4)
    axes.tick_params(colors="0.4", labelsize=8)
    axes.grid(False)
    return axes


def _creases(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The edges at which the surface bends sharply."""
    corners = points[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    edges = np.column_stack([faces.ravel(), np.roll(faces, 1, axis=1).ravel()])
    numbers = geometry.set_numbers(edges)
    order = np.argsort(numbers)
    beside = normals[order // faces.shape[1]]
    bent = np.abs((beside[1:] * beside[:-1]).sum(axis=1)) < 0.8
    return edges[order[1:][bent & (np.diff(numbers[order]) == 0)]]


def _supports(axes: Any, layout: Layout) -> Legend:
    conditions = layout.conditions
    legend = []
    for index, number in enumerate(np.unique(conditions.support_numbers[conditions.fixed])):
        held = conditions.support_numbers == number
        points = layout.points[held.any(axis=1)]
        names = [AXES[axis] for axis in np.flatnonzero(held.any(axis=0))]
        plane = conditions.symmetry.get(names[0]) if len(names) == 1 else None
        gap = np.inf if plane is None else np.abs(points[:, AXES.index(names[0])] - plane).max()
        if gap <= 1e-6 * np.ptp(layout.points, axis=0).max():
            key = _marks(axes, points, ".", _SYMMETRY, ms=3, zorder=1.9)
            legend.append((key, f"symmetry plane {names[0]} = {plane:g}"))
            continue
        colour = _SUPPORT_COLOURS[index % len(_SUPPORT_COLOURS)]
        marker = {"x": ">", "y": "^", "z": "v"}.get("".join(names), "s")
        label = f"support {number} holds {', '.join(names)}"
        motion = (conditions.prescribed * held).sum(axis=0) / np.maximum(held.sum(axis=0), 1)
        if motion.any():
            _arrow(axes, layout, points.mean(axis=0), motion, colour)
            label += f", moved by {place(motion)}"
        legend.append((_marks(axes, points, marker, colour, ms=5 + 3 * (len(points) < 9)), label))
    return legend


def _springs(axes: Any, layout: Layout) -> Legend:
    springs = layout.conditions.springs
    return [
        (
            _marks(axes, layout.points[nodes], "o", _SPRING, ms=11, mfc="none", mew=1.8),
            f"spring {place(springs[nodes].sum(axis=0))} at {_where(layout, springs, nodes)}",
        )
        for nodes in _patches(layout, springs)
    ]


def _arrows(
    axes: Any, layout: Layout, values: np.ndarray, colour: str, kind: str, suffix: str
) -> Legend:
    legend = []
    for nodes in _patches(layout, values):
        resultant = values[nodes].sum(axis=0)
        _marks(axes, layout.points[nodes], "o", colour, ms=3.5)
        if resultant.any():
            _arrow(axes, layout, _centre(layout, values, nodes), resultant, colour)
        label = f"{kind} {place(resultant)} at {_where(layout, values, nodes)}{suffix}"
        legend.append((_arrow_key(colour), label))
    return legend


def _pressures(axes: Any, layout: Layout, pressures: Pressures, colour: str, suffix: str) -> Legend:
    legend: Legend = []
    for kind, values, marker in (
        ("pressure", pressures.faces, "s"),
        ("inlet", pressures.inlets, "D"),
    ):
        if values.any():
            key = _marks(axes, layout.points[pressed_nodes(layout, values)], marker, colour, ms=3.5)
            # A box's end takes a share of a pressure, on a few facets.
            levels, counts = np.unique(values[values != 0], return_counts=True)
            main = ", ".join(f"{each:.4g}" for each in levels[counts > counts.max() / 5])
            legend.append((key, f"{kind} of {main}{suffix}"))
    forces = forces_at_rest(layout, pressures.faces)
    nodes = np.flatnonzero((forces.any(axis=1)) & pressed_nodes(layout, pressures.faces))
    for node in nodes[:: len(nodes) // _MOST_PATCHES + 1]:
        _arrow(axes, layout, layout.points[node], forces[node], colour)
    if pressures.inlets.any():
        outside = layout.points[pressed_nodes(layout, vents(layout, pressures))]
        legend.append((_marks(axes, outside, ".", _OUTSIDE, ms=2.5), f"outside{suffix}"))
    return legend


def _patches(layout: Layout, values: np.ndarray) -> list[np.ndarray]:
    found = geometry.patches(layout.cells, values.any(axis=1))
    return found if len(found) <= _MOST_PATCHES else [np.concatenate(found)]


def _centre(layout: Layout, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.average(layout.points[nodes], axis=0, weights=np.abs(values[nodes]).sum(axis=1))


def _where(layout: Layout, values: np.ndarray, nodes: np.ndarray) -> str:
    centre = _centre(layout, values, nodes)
    return layout.place(centre * (np.abs(centre) > 1e-9 * np.abs(layout.points).max()))


def _marks(axes: Any, points: np.ndarray, marker: str, colour: str, **style: Any) -> Line2D:
    shown = points[:: -(-len(points) // _MOST_MARKERS)]
    return axes.plot(*shown.T, marker=marker, color=colour, linestyle="", **style)[0]


def _arrow(axes: Any, layout: Layout, start: np.ndarray, along: np.ndarray, colour: str) -> None:
    step = along / np.linalg.norm(along) * _ARROW_SHARE * np.ptp(layout.points, axis=0).max()
    if layout.dim == 3:
        # Longer and edged in white, or it is lost among the marks of a loaded surface.
        for ink, width in (("white", 5), (colour, 2)):
            axes.quiver(*start, *(2 * step), color=ink, linewidth=width, zorder=5)
    else:
        style = {"arrowstyle": "-|>", "color": colour, "lw": 2, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", start + step, start, arrowprops=style | {"mutation_scale": 16})


def _arrow_key(colour: str) -> Line2D:
    return Line2D([], [], color=colour, lw=2)
