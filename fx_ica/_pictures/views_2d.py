"""Pictures of a 2D design, mirrored in its symmetry planes."""

from pathlib import Path
from typing import Any

import numpy as np
from manifold3d import CrossSection
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from PIL import Image, ImageChops, ImageDraw, ImageFont
from scipy.spatial import Delaunay, KDTree

from fx_ica._mesh.geometry import mirror_images
from fx_ica._mesh.grid import Grid
from fx_ica._mesh.quadratic import subcells
from fx_ica._part.booleans import divided
from fx_ica._part.part import Part
from fx_ica._part.shape import Shape, outline_loops
from fx_ica._pictures import captions
from fx_ica._pictures.buckling import draw_mode_on
from fx_ica._pictures.canvas import Window, literal, new_figure, painted, save, save_animation
from fx_ica._problem.snapshot import Snapshot

_EMPTY_GREY, _FULL_GREY, _SHADOW_GREY = 244, 20, 223
_FAINT = 0.25
_CAPTION_PIXELS = 24
_OUTLINE = "#e8590c"


def draw(snapshot: Snapshot, folder: Path, state: Snapshot) -> None:
    """Motions and stresses are those of `state`."""
    layout, symmetry = snapshot.layout, snapshot.layout.conditions.symmetry
    copies = mirror_images(layout.points, symmetry)
    window = Window(np.concatenate(copies))
    cell_map, shape = (
        window.cell_map(copies, layout.cell_nodes),
        Part.of(snapshot).without_islands(),
    )
    width, height = window.inches()
    figure = new_figure(max(width + 0.6, 5), height + 0.7)
    axes, whole = figure.subplots(), shape.mirrored(symmetry)
    # The cells show faintly, so that any grey which the shape leaves out is seen.
    faint = _greys(snapshot, _FAINT * snapshot.density)
    window.show(axes, np.dstack([painted(cell_map, faint)] * 3))
    axes.add_artist(_patch(whole, _FULL_GREY))
    outline = whole.vertices[whole.facets[whole.faces < 0]]
    axes.add_collection(LineCollection(list(outline), colors=_OUTLINE, linewidths=0.7))
    axes.set_title(captions.design_title(snapshot), fontsize=11)
    save(figure, folder / "design.png")
    if state is snapshot:
        points, triangles = _triangles(shape, layout.extent)
    else:
        points, triangles = state.layout.points, subcells(state.layout.cell_nodes, 2)
    _draw_deformed(state, shape, points, triangles, folder / "deformed.png")
    if snapshot.buckling_mode is not None and state.buckling_mode is not None and len(triangles):
        mode = _read_at(state, state.buckling_mode, points)
        draw_mode_on(state, points, triangles, mode, folder / "buckling.png")
    if len(snapshot.frames) > 1:
        domain = painted(cell_map, _greys(snapshot, 0 * snapshot.density))
        last = _with_shape(domain, window, whole)
        _animate(snapshot, cell_map[::2, ::2].copy(), last, folder / "history.gif")


def _greys(snapshot: Snapshot, density: np.ndarray) -> np.ndarray:
    greys = _EMPTY_GREY + (_FULL_GREY - _EMPTY_GREY) * density
    return np.where(snapshot.layout.conditions.void, 255, greys)


def _patch(shape: Shape, grey: int) -> PathPatch:
    loops = [Outline(np.vstack([loop, loop[:1]]), closed=True) for loop in outline_loops(shape)]
    return PathPatch(Outline.make_compound_path(*loops), facecolor=str(grey / 255), linewidth=0)


def _draw_deformed(
    snapshot: Snapshot, shape: Shape, points: np.ndarray, triangles: np.ndarray, path: Path
) -> None:
    layout, symmetry = snapshot.layout, snapshot.layout.conditions.symmetry
    titles = captions.deformed_titles(snapshot)
    motions, stresses = _fields_at(snapshot, points, len(titles))
    states = [mirror_images(points + motion, symmetry) for motion in motions]
    bodies = [_obstacles(snapshot, case) for case in range(len(titles))]
    shown = np.concatenate(sum(states, mirror_images(layout.points, symmetry)))
    # Of a large obstacle, only what is near the part.
    margin = 0.1 * layout.extent
    near = np.concatenate(bodies).reshape(-1, 2).clip(shown.min(0) - margin, shown.max(0) + margin)
    window = Window(np.concatenate([shown, near]))
    top, exceeded = captions.stress_range(snapshot)
    scale = ScalarMappable(Normalize(0, top), captions.STRESS_COLOURS)

    width, height = window.inches()
    columns = 2 if len(titles) > 1 and height > width / 2 else 1
    rows = -(-len(titles) // columns)
    figure = new_figure(max(width + 1.6, 5), rows * (height / columns + 0.7))
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(titles))]
    for axes, title, copies, stress, lines in zip(
        panels, titles, states, stresses, bodies, strict=True
    ):
        window.show(axes, np.full((1, 1, 3), 255))
        axes.add_artist(_patch(shape.mirrored(symmetry), _SHADOW_GREY))
        colours: Any = {"norm": scale.norm, "cmap": scale.cmap, "shading": "gouraud", "zorder": 2}
        for copy in copies if len(triangles) else ():
            axes.tripcolor(copy[:, 0], copy[:, 1], stress, triangles=triangles, **colours)
        axes.add_collection(LineCollection(list(lines), colors="0.3", linewidths=1), autolim=False)
        axes.set_title(literal(title), fontsize=11)
    extend = "max" if exceeded else "neither"
    figure.colorbar(scale, ax=panels, label="von Mises stress", extend=extend, pad=0.02)
    save(figure, path)


def _obstacles(snapshot: Snapshot, case: int) -> np.ndarray:
    """Their outlines at full load, as (line, end, axis). A magnified part would pass into them."""
    layout, found = snapshot.layout, [np.zeros((0, 2, 2))]
    terms = layout.conditions.terms_of(case) if captions.magnification(snapshot) == 1 else []
    for symbol in (each for term in terms if term.touches for each in term.symbols(layout)):
        if symbol.travel is not None:
            ends = np.reshape(symbol.lines, (-1, 2)) + symbol.travel
            found += [
                each.reshape(-1, 2, 2) for each in mirror_images(ends, layout.conditions.symmetry)
            ]
    return np.concatenate(found)


def _triangles(shape: Shape, extent: float) -> tuple[np.ndarray, np.ndarray]:
    """Points and triangles that fill the shape, finely enough to paint it."""
    if not len(shape.facets):
        return shape.vertices, np.zeros((0, 3), dtype=int)
    step, low = np.clip(np.median(shape.sizes), extent / 300, extent / 60), shape.vertices.min(0)
    # In steps, since a section rounds to 1e-8. A fiftieth of one is under a tenth of a pixel.
    region = CrossSection([(loop - low) / step for loop in outline_loops(shape)]).simplify(0.02)
    points = Grid.centred(np.zeros(2), np.ptp(shape.vertices, axis=0) / step, np.ones(2)).points()
    rim = [divided(loop, 0.5) for loop in region.to_polygons()]
    points = np.concatenate([*rim, points[np.array(region.winding_number(points)) != 0]])
    triangles = Delaunay(points).simplices
    is_inside = np.array(region.winding_number(points[triangles].mean(axis=1))) != 0
    return low + step * points, triangles[is_inside]


def _fields_at(snapshot: Snapshot, points: np.ndarray, cases: int) -> tuple[np.ndarray, np.ndarray]:
    """Magnified motions (case, point, axis) and stresses (case, point)."""
    layout, visible = snapshot.layout, captions.visible_cells(snapshot)
    nodes, count = layout.cell_nodes[visible].ravel(), layout.cell_nodes.shape[1]
    weights = snapshot.density[visible].repeat(count) + 1e-30
    stresses = [
        np.bincount(nodes, weights * each[visible].repeat(count), len(layout.points))
        for each in snapshot.von_mises[:cases]
    ] / np.bincount(nodes, weights, len(layout.points)).clip(1e-30)
    motions = captions.magnification(snapshot) * snapshot.displacements[:cases]
    values = _read_at(snapshot, np.dstack([motions, stresses]).swapaxes(0, 1), points)
    return values[..., :2].swapaxes(0, 1), values[..., 2].T


def _read_at(snapshot: Snapshot, nodal: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Values (node, ...) at the points, read from the material.

    The shape overlaps some empty cells, whose motion and stress mean nothing.
    """
    if points is snapshot.layout.points:
        return nodal
    nodes = np.unique(snapshot.layout.cell_nodes[captions.visible_cells(snapshot)])
    places = snapshot.layout.points[nodes]
    # A quadratic through the nearest nodes carries their motion out to the shape's edge.
    distances, near = KDTree(places).query(points, range(1, min(12, len(nodes)) + 1))
    arms = (places[near] - points[:, None]) / distances[:, -1:, None]
    basis = np.concatenate(
        [np.ones((*near.shape, 1)), arms, arms**2, arms[..., :1] * arms[..., 1:]], axis=2
    )
    trust = np.exp(-4 * (arms**2).sum(axis=2, keepdims=True)) * basis
    shares = np.linalg.solve(
        trust.swapaxes(1, 2) @ basis + np.diag([0, 1e-6, 1e-6, *[1e-3] * 3]), trust.swapaxes(1, 2)
    )
    return np.asarray(np.einsum("pn,pn...->p...", shares[:, 0], nodal[nodes[near]]))


def _with_shape(pixels: np.ndarray, window: Window, shape: Shape) -> np.ndarray:
    """A window's grey pixels with the shape over them, at half their resolution."""
    mask = Image.new("1", (window.width, window.height))
    for loop in outline_loops(shape):
        inside = Image.new("1", mask.size)
        ImageDraw.Draw(inside).polygon(((loop - window.low) / window.pixel).ravel().tolist(), 1)
        mask = ImageChops.logical_xor(mask, inside)
    greys = np.where(np.asarray(mask)[::-1], _FULL_GREY, pixels).astype(np.uint8)
    return np.asarray(Image.fromarray(greys).reduce(2))


def _animate(snapshot: Snapshot, cell_map: np.ndarray, last: np.ndarray, path: Path) -> None:
    """The densities, and then the `last` frame in place of the final ones."""
    margins = (_CAPTION_PIXELS, 0), (0, max(130 - cell_map.shape[1], 0))
    font, final, frames = ImageFont.load_default(14), max(snapshot.frames), []
    for iteration, density in sorted(snapshot.frames.items()):
        pixels = last if iteration == final else painted(cell_map, _greys(snapshot, density))
        frame = Image.fromarray(np.pad(pixels, margins, constant_values=255))
        ImageDraw.Draw(frame).text((10, 6), f"iteration {iteration}", fill=0, font=font)
        frames.append(frame)
    save_animation(frames, path)
