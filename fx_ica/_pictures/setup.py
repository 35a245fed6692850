"""A picture of a problem as the solver sees it: on the nodes and cells that its regions select."""

from collections.abc import Iterator
from itertools import cycle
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
from fx_ica._part.rules import Rules
from fx_ica._pictures.canvas import Window, literal, new_figure, painted, save
from fx_ica._problem.layout import Layout
from fx_ica._problem.settings import Settings
from fx_ica._problem.term import Symbol
from fx_ica._words import place

_REGION_COLOURS = {"design domain": "#dde5ee", "solid": "#4a4a4a", "void": "#fff3cf"}
_SUPPORT_COLOURS = ("#1f5fa8", "#17a2b8", "#5b6fd6", "#0b3556")
_LOAD_COLOURS = ("#d62728", "#e377c2", "#8c564b", "#7f0000")
_PORT, _SYMMETRY = {"color": "#2a9d3a"}, "#9467bd"
_MAKING, _DEMAND_COLOUR = {"color": "#7a6a00"}, "#006d77"
_ARROW_SHARE = 0.12
_MOST_MARKERS = 400

Legend = list[tuple[Any, str]]


def draw_setup(layout: Layout, path: Path | str, settings: Settings | None = None) -> None:
    """With a run's `settings`, it also shows the directions of manufacture."""
    conditions = layout.conditions
    regions = {
        "design domain": ~(conditions.solid | conditions.void),
        "solid": conditions.solid,
        "void": conditions.void,
    }
    regions = {name: cells for name, cells in regions.items() if cells.any()}
    symbols = [*_symbols(layout), *((None, each) for each in _ways(layout, settings or Settings()))]
    shown = np.vstack([layout.points, *(line for _, each in symbols for line in each.lines)])
    axes = (_flat_domain if layout.dim == 2 else _solid_domain)(layout, regions, shown)
    legend: Legend = [(Patch(fc=_REGION_COLOURS[name], ec="0.5"), name) for name in regions]
    legend += _supports(axes, layout)
    for index, symbol in symbols:
        legend.append(_drawn(axes, layout, symbol, index))
    figure = axes.figure
    figure.set_figheight(figure.get_figheight() + 0.12 * len(legend))
    figure.legend(*zip(*legend, strict=True), loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(f"{len(layout.cells):,} cells, {len(layout.points):,} nodes", fontsize=11)
    save(figure, Path(path))


def _flat_domain(layout: Layout, regions: dict[str, np.ndarray], shown: np.ndarray) -> Any:
    points = layout.points
    room = _ARROW_SHARE * np.ptp(points, axis=0).max()
    window = Window(np.array([shown.min(axis=0) - room, shown.max(axis=0) + room]))
    width, height = window.inches()
    axes = new_figure(max(width + 0.6, 8), height + 0.9).subplots()
    colours = np.zeros((len(layout.cells), 3))
    for name, cells in regions.items():
        colours[cells] = to_rgb(_REGION_COLOURS[name])
    window.show(axes, painted(window.cell_map([points], layout.cells), 255 * colours))
    outline = list(points[geometry.boundary(layout.cells, 2)])
    axes.add_collection(LineCollection(outline, colors="0.4", linewidths=0.8))
    return axes


def _solid_domain(layout: Layout, regions: dict[str, np.ndarray], shown: np.ndarray) -> Any:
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
    low, high = shown.min(axis=0) - room, shown.max(axis=0) + room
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
    legend, sets = [], layout.conditions.by_supports()
    for index, number in enumerate(np.setdiff1d([e.support_numbers for e in sets.values()], 0)):
        cases = [case for case, each in sets.items() if number in each.support_numbers]
        conditions = sets[cases[0]]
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
        label += _in_case(layout, cases[0] if len(cases) == 1 else None)
        legend.append((_marks(axes, points, marker, colour, ms=5 + 3 * (len(points) < 9)), label))
    return legend


def _symbols(layout: Layout) -> Iterator[tuple[int | None, Symbol]]:
    """The symbols of the terms, loads and outputs, each with the position of its load case."""
    for term in layout.conditions.terms:
        yield from ((term.case, symbol) for symbol in term.symbols(layout))
    for index, case in enumerate(layout.conditions.cases):
        loaded = layout.points[case.force.any(axis=1)]
        for centre, total in case.resultants:
            label = f"load {place(total)} at {layout.centre_at(centre)}"
            yield index, Symbol(label, loaded if len(loaded) else None, [(centre, total)])
        for nodes, centre, total in layout.resultants(case.output):
            label = f"output {place(total)} at {layout.place(centre)}"
            yield index, Symbol(label, layout.points[nodes], [(centre, total)], _PORT)
    yield from ((None, symbol) for symbol in _demand_symbols(layout))


def _demand_symbols(layout: Layout) -> Iterator[Symbol]:
    """Where each demand is measured."""
    conditions, centres = layout.conditions, layout.points[layout.cells].mean(axis=1)
    places = {key: layout.points[each.any(axis=1)] for key, each in conditions.probes.items()}
    for key in sorted(conditions.zones.keys() - conditions.materials()):
        places[key] = centres[conditions.zones[key].gaps(centres) < 0]
    for (key, points), marker in zip(places.items(), cycle("1234")):
        style = {"marker": marker, "color": _DEMAND_COLOUR, "ms": 7, "zorder": 2.1}
        yield Symbol(key.removesuffix(", at"), points if len(points) else None, style=style)


def _ways(layout: Layout, settings: Settings) -> Iterator[Symbol]:
    """An arrow leads from the domain towards each tool, or along the direction of printing."""
    rules, centre = Rules.of(settings), layout.points.mean(axis=0)

    def symbol(label: str, ways: np.ndarray) -> Symbol:
        arrows = [(centre + ((layout.points - centre) @ way).max() * way, way) for way in ways]
        return Symbol(f"{label} {', '.join(map(place, ways))}", arrows=arrows, style=_MAKING)

    if rules.printer:
        yield symbol("printed along", rules.printer.up[None])
    if tools := rules.tools:
        label = "milled from" if settings.others.get("mill") else "mould drawn along"
        yield symbol(f"draft of {tools.draft:g}°, " * bool(tools.draft) + label, tools.directions)


def _drawn(axes: Any, layout: Layout, symbol: Symbol, case: int | None) -> tuple[Any, str]:
    """Returns its entry in the legend."""
    colour = _LOAD_COLOURS[(case or 0) % len(_LOAD_COLOURS)]
    style: Any = {"marker": "o", "ms": 3.5, "color": colour, **symbol.style}
    colour = style.pop("color")
    key = Line2D([], [], color=colour, lw=2)
    if symbol.points is not None:
        marks = _marks(axes, symbol.points, colour=colour, **style)
        key = marks if "marker" in symbol.style else key
    for line in symbol.lines:
        axes.plot(*np.transpose(line), color=colour, linestyle="--", linewidth=1)
    for start, along in symbol.arrows:
        if np.any(along):
            _arrow(axes, layout, start, along, colour)
    return key, symbol.label + _in_case(layout, case)


def _in_case(layout: Layout, case: int | None) -> str:
    cases = layout.conditions.cases
    return f" in {literal(cases[case].name)}" if case is not None and len(cases) > 1 else ""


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
