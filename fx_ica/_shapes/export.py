"""A design as a file for CAD, a cutter or a printer."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from fx_ica._atomic import replace_bytes
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import in_3d
from fx_ica._problem.snapshot import Snapshot
from fx_ica._shapes.contour import Contours, Shape
from fx_ica._words import counted, printable

_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def export_shape(snapshot: Snapshot, path: Path | str) -> str:
    """Write the shape in the format that the suffix names, and return a line that describes it."""
    path, layout = Path(path), snapshot.layout
    suffix = path.suffix.lower()
    if suffix not in (".stl", ".svg", ".dxf"):
        raise InputError(f"{path}: the format is not known. End the name in .stl, .svg or .dxf")
    if suffix != ".stl" and layout.dim == 3:
        raise InputError(f"{path}: a 3D part has no outline. End the name in .stl")
    if not snapshot.density[~layout.conditions.void].any():
        raise InputError(f"{path}: the design has no material. Export another run")
    contours = Contours(layout, snapshot.density)
    level = contours.volume_keeping_level()
    shape = contours.shape(level)
    line = _description(shape, level, contours.grey_measure)
    if suffix == ".stl":
        vertices, triangles = _solid(shape, layout.conditions.thickness)
        if len(np.unique(vertices.astype(np.float32), axis=0)) < len(vertices):
            corner = vertices.min(axis=0)
            vertices = vertices - corner
            moved = ", ".join(f"{value:.10g}" for value in corner)
            line += f". To fit STL's precision, the point ({moved}) was moved to the origin"
        content = _stl(vertices[triangles])
    else:
        content = _svg(_loops(shape), path.stem) if suffix == ".svg" else _dxf(_loops(shape))
    replace_bytes(path, content)
    return f"Wrote {path}: {line}."


def _description(shape: Shape, level: float, grey_measure: float) -> str:
    shells = shape.shell_measures()
    size = " × ".join(f"{value:.4g}" for value in np.ptp(shape.vertices, axis=0))
    hole = "hole" if shape.vertices.shape[1] == 2 else "closed void"
    return (
        f"{counted(int((shells > 0).sum()), 'piece')} with {counted(int((shells < 0).sum()), hole)}"
        f", {size} across, cut at density {np.clip(level, 0, 1):.3f} with "
        f"{100 * shells.sum() / grey_measure:.1f} % of the design's volume"
    )


def _solid(shape: Shape, thickness: float) -> tuple[np.ndarray, np.ndarray]:
    """Vertices and outward triangles. A 2D shape rises from z = 0 to the thickness."""
    if shape.vertices.shape[1] == 3:
        return shape.vertices, shape.facets
    bottom, up = in_3d(shape.vertices), len(shape.vertices)
    start, end = shape.facets.T
    triangles = [
        shape.filling[:, ::-1],
        shape.filling + up,
        np.column_stack([start, end, end + up]),
        np.column_stack([start, end + up, start + up]),
    ]
    return np.concatenate([bottom, bottom + [0, 0, thickness]]), np.concatenate(triangles)


def _stl(corners: np.ndarray) -> bytes:
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    triangles = np.zeros(len(corners), dtype=_STL_TRIANGLE)
    triangles["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    triangles["corners"] = corners
    return b"fx-ica".ljust(80) + len(corners).to_bytes(4, "little") + triangles.tobytes()


def _loops(shape: Shape) -> list[np.ndarray]:
    """Closed polygons, anticlockwise round material and clockwise round holes."""
    following = dict(shape.facets.tolist())
    loops = []
    while following:
        ring = [next(iter(following))]
        while (vertex := following.pop(ring[-1])) != ring[0]:
            ring.append(vertex)
        points = shape.vertices[ring]
        steps = np.diff(points, axis=0, append=points[:1])
        steps /= np.linalg.norm(steps, axis=1, keepdims=True)
        turns = np.linalg.norm(steps - np.roll(steps, 1, axis=0), axis=1) > 1e-7
        loops.append(points[turns])
    return loops


def _svg(loops: list[np.ndarray], title: str) -> bytes:
    # SVG's y axis points down.
    loops = [loop * [1, -1] + 0.0 for loop in loops]
    points = np.concatenate(loops)
    (left, top), (width, height) = points.min(axis=0), np.ptp(points, axis=0)
    root = Element(
        "svg",
        xmlns="http://www.w3.org/2000/svg",
        width=f"{width:.10g}mm",
        height=f"{height:.10g}mm",
        viewBox=f"{left:.10g} {top:.10g} {width:.10g} {height:.10g}",
    )
    SubElement(root, "title").text = printable(title)
    outlines = (" L ".join(f"{x:.10g},{y:.10g}" for x, y in loop) for loop in loops)
    outline = " ".join(f"M {text} Z" for text in outlines)
    SubElement(root, "path", {"fill-rule": "evenodd"}, d=outline)
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _dxf(loops: list[np.ndarray]) -> bytes:
    """Closed polylines in release 12, which every CAD program reads."""
    tags: list[tuple[int, object]] = [(0, "SECTION"), (2, "HEADER"), (9, "$ACADVER"), (1, "AC1009")]
    tags += [(0, "ENDSEC"), (0, "SECTION"), (2, "ENTITIES")]
    for loop in loops:
        tags += [(0, "POLYLINE"), (8, 0), (66, 1), (10, 0.0), (20, 0.0), (30, 0.0), (70, 1)]
        for x, y in loop.tolist():
            tags += [(0, "VERTEX"), (8, 0), (10, x), (20, y), (30, 0.0)]
        tags += [(0, "SEQEND"), (8, 0)]
    tags += [(0, "ENDSEC"), (0, "EOF")]
    return "".join(f"{code:3}\n{value}\n" for code, value in tags).encode()
