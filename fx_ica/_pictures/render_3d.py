"""A `Server` that renders one scene of views_3d.py. It imports nothing of fx-ica."""

import io
import os
import pickle
import sys
from typing import Any

import numpy as np
import pyvista
from PIL import Image
from pyvista import Plotter  # It loads half of PyVista, so that is done before the scene comes.
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

_MATERIAL = {
    "smooth_shading": True,
    "split_sharp_edges": True,
    "feature_angle": 42,
    "ambient": 0.15,
    "specular": 0.1,
}
_STRESS_BAR = {
    "title": "von Mises stress\n",
    "color": "black",
    "fmt": "%.3g",
    "title_font_size": 17,
    "label_font_size": 15,
    "position_y": 0.02,
}
_STEEL = "#7f9cbd"


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    # VTK prints, and nobody would drain the pipes.
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    scene = {key: np.asarray(each) for key, each in pickle.load(sys.stdin.buffer).items()}
    try:
        answer: object = _rendered(_plotter(), scene)
    except Exception as error:
        answer = str(error) or type(error).__name__
    pickle.dump(answer, answers)
    answers.flush()


def _plotter() -> Any:
    plotter: Any = Plotter(off_screen=True, window_size=[1200, 800])
    plotter.set_background("white")
    plotter.add_axes(color="black")
    # OpenGL is often in software here, and PyVista would render again after each change.
    plotter.suppress_rendering = True
    return plotter


def _rendered(plotter: Any, scene: dict[str, Any]) -> tuple[dict[str, bytes], list[np.ndarray]]:
    """The pictures' files by name, and the frames of the animation."""
    grid = _grid(scene["points"], scene["cells"])

    def mirrored(part: Any) -> Any:
        copies = [part.copy() for _ in scene["mirror_signs"]]
        for index, copy in enumerate(copies):
            signs = scene["mirror_signs"][index]
            copy.points = part.points * signs + scene["mirror_shifts"][index]
            for name in filter(_is_vector, part.point_data.keys()):
                copy.point_data[name] = part.point_data[name] * signs
        return pyvista.merge(copies, merge_points=False)

    def earlier(index: int) -> Any:
        grid.cell_data["density"] = scene["frames"][index]
        nodal = grid.cell_data_to_point_data()
        level = min(scene["levels"][index], 0.999 * nodal["density"].max())
        return mirrored(_skin(nodal.clip_scalar(scalars="density", value=level, invert=False)))

    domain = _skin(grid)
    if "cad_facets" in scene:
        domain = pyvista.PolyData.from_regular_faces(scene["cad_vertices"], scene["cad_facets"])
    edges = mirrored(domain.extract_feature_edges(40))

    def picture(part: Any, title: str, *, aim: bool = True, **style: Any) -> np.ndarray:
        plotter.add_mesh(part, name="part", **_MATERIAL, **style)
        plotter.add_text(title, name="title", font_size=11, color="black")
        if aim:
            _aim(plotter)
        plotter.suppress_rendering = False
        plotter.render()
        image = np.asarray(plotter.screenshot(return_img=True))
        plotter.suppress_rendering = True
        return image

    plotter.add_mesh(edges, color="#999999", line_width=1)
    final = pyvista.PolyData.from_regular_faces(scene["vertices"], scene["facets"])
    nodal = _state(scene)
    loaded = mirrored(_skin(nodal)) if scene["is_fitted"] else _probed(final, nodal, scene)
    files = {"design.png": _png(picture(final, str(scene["design_title"]), color=_STEEL))}
    view = plotter.camera_position, plotter.camera.clipping_range

    colours: dict[str, Any] = {
        "cmap": str(scene["stress_colours"]),
        "clim": (0, float(scene["stress_top"])),
        "scalar_bar_args": _STRESS_BAR,
    }
    panels = [
        picture(loaded.warp_by_vector(f"motion{case}"), title, scalars=f"stress{case}", **colours)
        for case, title in enumerate(scene["deformed_titles"].tolist())
    ]
    files["deformed.png"] = _png(np.concatenate(panels))

    plotter.remove_scalar_bar()
    if "mode" in scene:
        colours = {"cmap": colours["cmap"], "scalars": "mode", "show_scalar_bar": False}
        mode = picture(loaded.warp_by_vector("mode"), str(scene["mode_title"]), **colours)
        files["buckling.png"] = _png(mode)

    plotter.disable_anti_aliasing()
    plotter.window_size = (720, 480)
    plotter.camera_position, plotter.camera.clipping_range = view
    frames = []
    for index, iteration in enumerate(scene["iterations"]):
        part = earlier(index) if index < len(scene["frames"]) else final
        frames.append(picture(part, f"iteration {iteration}", aim=False, color=_STEEL))
    return files, frames


def _png(pixels: np.ndarray) -> bytes:
    Image.fromarray(pixels).save(buffer := io.BytesIO(), "PNG", compress_level=3)
    return buffer.getvalue()


def _grid(points: np.ndarray, cells: np.ndarray) -> Any:
    kind = pyvista.CellType.TETRA if cells.shape[1] == 4 else pyvista.CellType.HEXAHEDRON
    return pyvista.UnstructuredGrid({kind: cells}, points)


def _state(scene: dict[str, Any]) -> Any:
    """The cells that were analysed, with their fields at their nodes."""
    grid = _grid(scene["state_points"], scene["subcells"])
    grid.cell_data["density"] = scene["density"]
    for case, motion in enumerate(scene["motions"]):
        grid.point_data[f"motion{case}"] = motion
        # Weighted by the density, so that empty neighbours do not dilute the surface's stress.
        grid.cell_data[f"stress{case}"] = scene["stresses"][case] * scene["density"]
    if "mode" in scene:
        grid.point_data["mode"] = scene["mode"]
    return grid.cell_data_to_point_data()


def _probed(surface: Any, nodal: Any, scene: dict[str, Any]) -> Any:
    """The exported surface, with the fields that the run's cells have at its vertices."""
    probed = pyvista.PolyData(scene["modelled_vertices"]).sample(nodal, locator="static_cell")
    missed, surface = probed["vtkValidPointMask"] == 0, surface.copy()

    def field(name: str) -> np.ndarray:
        values = np.array(probed[name])
        values[missed] = nodal[name][scene["nodes"][missed]]
        return values

    for name in filter(_is_vector, nodal.point_data.keys()):
        surface.point_data[name] = field(name) * scene["vertex_signs"]
    for case in range(len(scene["motions"])):
        surface.point_data[f"stress{case}"] = field(f"stress{case}") / (field("density") + 1e-30)
    return surface


def _is_vector(name: str) -> bool:
    return name.startswith(("motion", "mode"))


def _skin(grid: Any) -> Any:
    # PyVista's own call for this has changed its defaults between releases.
    skin = vtkGeometryFilter()
    skin.SetInputData(grid)
    skin.Update()
    return pyvista.wrap(skin.GetOutput())


def _aim(plotter: Any) -> None:
    plotter.view_vector((0.55, 0.5, 1), viewup=(0, 1, 0))
    plotter.camera.zoom(1.15)


if __name__ == "__main__":
    main()
