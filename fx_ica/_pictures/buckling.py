"""A buckling mode over the part at rest. A 3D part is painted from back to front."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection

from fx_ica._mesh import geometry
from fx_ica._mesh.quadratic import subcells
from fx_ica._pictures import captions
from fx_ica._pictures.canvas import literal, new_figure, save
from fx_ica._problem.snapshot import Snapshot

# To the right, up, and towards the eye: the view of the other 3D pictures.
_VIEW = np.array([[0.876, 0, -0.482], [-0.193, 0.916, -0.352], [0.441, 0.401, 0.803]])


def draw_mode(snapshot: Snapshot, path: Path) -> None:
    """Of a mesh that is fitted to the part."""
    layout, mode = snapshot.layout, snapshot.buckling_mode
    assert mode is not None
    faces = (
        geometry.boundary(layout.cells, 3) if layout.dim == 3 else subcells(layout.cell_nodes, 2)
    )
    draw_mode_on(snapshot, layout.points, faces, mode, path)


def draw_mode_on(
    snapshot: Snapshot, points: np.ndarray, faces: np.ndarray, mode: np.ndarray, path: Path
) -> None:
    """`faces` are triangles that cover the part, and `mode` is given at their `points`."""
    layout = snapshot.layout

    def corners(points: np.ndarray) -> np.ndarray:
        images = geometry.mirror_images(points, layout.conditions.symmetry)
        whole = np.concatenate([image[faces] for image in images])
        return whole @ _VIEW.T if layout.dim == 3 else whole

    rest, moved = corners(points), corners(points + captions.MODE_AMPLITUDE * layout.extent * mode)
    sizes = np.resize(np.linalg.norm(mode, axis=1)[faces].mean(axis=1), len(moved))
    colours = colormaps[captions.STRESS_COLOURS](0.08 + 0.84 * sizes.clip(0, 1))[:, :3]
    if layout.dim == 3:
        normals = np.cross(moved[:, 1] - moved[:, 0], moved[:, 2] - moved[:, 0])
        colours *= 0.45 + 0.55 * np.abs(normals[:, 2:]) / np.linalg.norm(normals, axis=1)[:, None]
        order = moved[..., 2].mean(axis=1).argsort()
        moved, colours = moved[order], colours[order]

    width, height = np.ptp(np.concatenate([rest, moved])[..., :2], axis=(0, 1))
    scale = min(9 / width, 6.5 / height)
    figure = new_figure(max(scale * width, 5), scale * height + 0.7)
    axes = figure.subplots()
    for polygons, paint in ((rest, "0.88"), (moved, colours)):
        axes.add_collection(PolyCollection(list(polygons[..., :2]), color=paint, linewidths=0.3))
    axes.autoscale()
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.set_title(literal(captions.mode_title(snapshot)), fontsize=11)
    save(figure, path)
