"""Pictures of a 3D design. A process of its own renders them, because a renderer can crash."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from fx_ica._atomic import replace_bytes
from fx_ica._child import ChildFailure
from fx_ica._mesh import geometry
from fx_ica._mesh.quadratic import subcells
from fx_ica._part.part import part_shape
from fx_ica._pictures import captions
from fx_ica._pictures.renderer import running_renderer
from fx_ica._problem.snapshot import Snapshot

_SECONDS_ALLOWED = 300
# Each takes a tenth of a second at 30,000 cells.
_MOST_FRAMES = 10


def draw(snapshot: Snapshot, folder: Path, state: Snapshot, meanwhile: Callable[[], None]) -> None:
    """Warn, and write no picture, if there is no working renderer."""
    try:
        with running_renderer() as renderer:
            files, frames = renderer.ask(_scene(snapshot, state), _SECONDS_ALLOWED, meanwhile)
    except ChildFailure as failure:
        warnings.warn(
            f"There are no pictures of the 3D design: PyVista could not render off screen "
            f"({failure}). Install an off-screen OpenGL library, such as with `apt install "
            "libosmesa6`, or start the run with `xvfb-run`. ParaView opens design.xdmf",
            stacklevel=2,
        )
        return
    for name, content in files.items():
        replace_bytes(folder / name, content)
    if len(frames := [Image.fromarray(each) for each in frames]) > 1:
        from fx_ica._pictures.canvas import save_animation  # matplotlib is slow to load.

        # One palette, since finding it takes longer than rendering a frame.
        palette = frames[-1].quantize()
        frames = [each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames]
        save_animation(frames, folder / "history.gif")


def _scene(snapshot: Snapshot, state: Snapshot) -> dict[str, Any]:
    """Motions and stresses are those of `state`."""
    layout, symmetry = snapshot.layout, snapshot.layout.conditions.symmetry
    titles = captions.deformed_titles(state)
    iterations = sorted(snapshot.frames)
    picks = np.linspace(0, len(iterations) - 1, min(len(iterations), _MOST_FRAMES))
    iterations = [iterations[round(pick)] for pick in picks]
    # The last frame is the exported surface itself.
    frames = [snapshot.frames[iteration] for iteration in iterations[:-1]]
    corners = geometry.mirror_images(np.vstack([np.zeros(3), np.eye(3)]), symmetry)
    shape = part_shape(snapshot)
    modelled, signs = shape.vertices.copy(), np.ones_like(shape.vertices)
    for name, position in symmetry.items():
        axis = geometry.AXES.index(name)
        side = np.sign(layout.points[:, axis].mean() - position)
        signs[(modelled[:, axis] - position) * side < 0, axis] = -1
        modelled[:, axis] = position + signs[:, axis] * (modelled[:, axis] - position)
    pieces = subcells(state.layout.cell_nodes, 3)
    parts = len(pieces) // len(state.layout.cells)
    cad = layout.exact.cad if layout.exact else None
    optional: dict[str, Any] = {}
    if cad:
        optional |= {"cad_vertices": cad.vertices, "cad_facets": cad.facets}
    if snapshot.buckling_mode is not None and state.buckling_mode is not None:
        mode = captions.MODE_AMPLITUDE * layout.extent * state.buckling_mode
        optional |= {"mode": mode, "mode_title": captions.mode_title(state)}
    return dict(
        optional,
        points=layout.points,
        cells=geometry.swap_corner_order(layout.cells, 3),
        state_points=state.layout.points,
        is_fitted=state is not snapshot,
        subcells=geometry.swap_corner_order(pieces, 3),
        mirror_shifts=[image[0] for image in corners],
        mirror_signs=[np.diag(image[1:] - image[0]).round() for image in corners],
        vertices=shape.vertices,
        facets=shape.facets,
        nodes=shape.nodes,
        modelled_vertices=modelled,
        vertex_signs=signs,
        density=state.density.repeat(parts),
        frames=np.array(frames, dtype=np.float32),
        levels=[geometry.volume_keeping_level(density, layout.volumes) for density in frames],
        iterations=iterations,
        motions=captions.magnification(state) * state.displacements[: len(titles)],
        stresses=state.von_mises[: len(titles)].repeat(parts, axis=1),
        stress_top=captions.stress_range(state)[0],
        stress_colours=captions.STRESS_COLOURS,
        design_title=captions.design_title(snapshot),
        deformed_titles=titles,
    )
