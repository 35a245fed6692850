"""Pictures of a 3D design. A process of its own renders them, because a renderer can crash."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from fx_ica._atomic import replace_bytes
from fx_ica._child import ChildFailure, NoRoom, run_child, work_folder
from fx_ica._mesh import geometry
from fx_ica._mesh.quadratic import subcells
from fx_ica._part.part import part_shape
from fx_ica._pictures import captions
from fx_ica._pictures.canvas import save_animation
from fx_ica._problem.snapshot import Snapshot

_RENDERER = Path(__file__).with_name("render_3d.py")
_SECONDS_ALLOWED = 300
# Each takes a tenth of a second at 30,000 cells.
_MOST_FRAMES = 10


def draw(snapshot: Snapshot, folder: Path, state: Snapshot) -> None:
    """Warn, and write no picture, if there is no working renderer or no room to work in."""
    try:
        _draw(snapshot, folder, state)
    except NoRoom as error:
        _warn(str(error))


def _draw(snapshot: Snapshot, folder: Path, state: Snapshot) -> None:
    with work_folder() as work:
        try:
            run_child(_RENDERER, work, _scene(snapshot, state), seconds=_SECONDS_ALLOWED)
        except ChildFailure as failure:
            _warn(
                f"PyVista could not render off screen ({failure}). Install an off-screen OpenGL "
                "library, such as with `apt install libosmesa6`, or start the run with `xvfb-run`"
            )
            return
        for picture in work.glob("*.png"):
            replace_bytes(folder / picture.name, picture.read_bytes())
        frames = [Image.fromarray(np.load(path)) for path in sorted(work.glob("frame*.npy"))]
        if len(frames) > 1:
            # One palette, since finding it takes longer than rendering a frame.
            palette = frames[-1].quantize()
            frames = [each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames]
            save_animation(frames, folder / "history.gif")


def _warn(cause: str) -> None:
    message = f"There are no pictures of the 3D design: {cause}. ParaView opens design.xdmf"
    warnings.warn(message, stacklevel=2)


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
