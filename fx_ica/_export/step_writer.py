"""A script that has OpenCASCADE write solids as `part.step`. It imports nothing of fx-ica.

The request is a tree of operands, each a table that its first key names (see `_BUILDERS`). The
file is read back and checked, and the volume of each solid in it is returned.
"""

import itertools
import json
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

model, occ = gmsh.model, gmsh.model.occ
Solids = list[tuple[int, int]]
Operand = dict[str, Any]


def main(work: Path) -> None:
    request = json.loads(str(np.load(work / "input.npz")["request"]))
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Geometry.OCCBooleanPreserveNumbering", 0)
    gmsh.option.setNumber("Geometry.OCCFastUnbind", 2)
    solids = _built(request, work)
    occ.synchronize()
    # Poles, centres and spent operands are in the model too.
    model.setVisibility(model.getEntities(), 0)
    model.setVisibility(solids, 1)
    gmsh.option.setNumber("Geometry.OCCExportOnlyVisible", 1)
    gmsh.write(str(work / "part.step"))
    gmsh.clear()
    occ.importShapes(str(work / "part.step"), highestDimOnly=False)
    occ.synchronize()
    read = model.getEntities(3)
    _check(read, len(solids))
    np.savez(work / "output.npz", volumes=[occ.getMass(*each) for each in read])


def _check(solids: Solids, count: int) -> None:
    """Each solid must come back, with its faces closing it."""
    if len(solids) != count:
        raise Exception("a solid did not come back from the file")
    size = float(np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0).max())
    for solid in solids:
        faces = model.getBoundary([solid], combined=False, oriented=False)
        uses = Counter(abs(n) for _, n in model.getBoundary(faces, combined=False))
        # The pole of a sphere is an edge with no length and one face.
        if any(n % 2 and occ.getMass(1, edge) > 1e-6 * size for edge, n in uses.items()):
            raise Exception("a solid is not closed")
        if any(occ.getMass(*face) <= 0 for face in faces):
            raise Exception("a face is inside out")


def _built(operand: Operand, work: Path) -> Solids:
    kind = next(iter(operand))
    if kind in ("brep", "step"):
        (file := work / f"operand.{kind}").write_text(operand[kind], "latin-1")
        return [each for each in occ.importShapes(str(file)) if each[0] == 3]
    if kind not in _COMBINERS:
        solids = _BUILDERS[kind](operand)
        if angle := np.linalg.norm(operand.get("rotation", 0)):
            occ.rotate(solids, 0, 0, 0, *operand["rotation"], angle)
        if "start" in operand:
            occ.translate(solids, *operand["start"])
        return solids
    solids, *others = [_built(each, work) for each in operand[kind]] or [[]]
    for each in others:
        solids = _COMBINERS[kind](solids, each)
    if "pieces" in operand:
        solids = _matching(solids, np.array(operand["pieces"]))
    for plane in operand.get("mirrors", ()):
        image = occ.copy(solids)
        occ.mirror(image, *plane)
        solids = _union(solids, image)
    return solids


def _union(first: Solids, second: Solids) -> Solids:
    return occ.fuse(first, second)[0] if first and second else first + second


def _common(first: Solids, second: Solids) -> Solids:
    return occ.intersect(first, second)[0] if first and second else []


def _less(first: Solids, second: Solids) -> Solids:
    return occ.cut(first, second)[0] if first and second else first


def _matching(solids: Solids, pieces: np.ndarray) -> Solids:
    """The solid that is most like each piece, by centre and cube root of volume. Islands go."""
    found = np.array([[*occ.getCenterOfMass(*s), np.cbrt(occ.getMass(*s))] for s in solids])
    if not len(found):
        raise Exception("the Booleans left nothing")
    return [solids[i] for i in np.unique(np.linalg.norm(found - pieces[:, None], axis=2).argmin(1))]


def _shells(operand: Operand) -> Solids:
    solids: Solids = []
    for shell in operand["shells"]:
        faces = [occ.addPlaneSurface([*map(_polygon, each)]) for each in shell["polygons"]]
        solid = [(3, occ.addVolume([occ.addSurfaceLoop(faces, sewing=True)]))]
        solids = _less(solids, solid) if shell["is_hole"] else solids + solid
    return solids


def _polygon(corners: list[list[float]]) -> int:
    points = [occ.addPoint(*each) for each in corners]
    return int(
        occ.addCurveLoop([occ.addLine(*e) for e in itertools.pairwise([*points, points[0]])])
    )


def _tube(operand: Operand) -> Solids:
    """The points within `rounding` of a tube that stands on the origin, along y."""
    inner, outer, length, rounding = operand["tube"]
    if not outer:
        return [(3, occ.addSphere(0, 0, 0, rounding))]
    left = inner or -outer
    corners = np.array([(outer, length), (left, length), (left, 0), (outer, 0)])
    outward, curves = rounding * np.array([(1, 0), (0, 1), (-1, 0), (0, -1), (1, 0)]), []
    for index, corner in enumerate(corners):
        if rounding:
            curves.append({"start": corner + outward[index], "centre": corner})
        if (corner != corners[index - 3]).any():
            curves.append({"start": corner + outward[index + 1]})
    profile = [(2, occ.addPlaneSurface([_wire(curves, 0)]))]
    reach = 2 * (outer + length + rounding)
    half = occ.intersect(profile, [(2, occ.addRectangle(0, -reach, 0, reach, 2 * reach))])[0]
    return [each for each in occ.revolve(half, 0, 0, 0, 0, 1, 0, 2 * np.pi) if each[0] == 3]


def _prisms(operand: Operand) -> Solids:
    low, high = operand["ends"]
    faces = [(2, occ.addPlaneSurface([_wire(each, low) for each in f])) for f in operand["faces"]]
    return [each for each in occ.extrude(faces, 0, 0, high - low) if each[0] == 3]


def _wire(curves: list[dict[str, Any]], height: float) -> int:
    if "radius" in curves[0]:
        return occ.addCurveLoop([occ.addCircle(*curves[0]["centre"], height, curves[0]["radius"])])
    starts, edges = [occ.addPoint(*each["start"], height) for each in curves], []
    for curve, start, end in zip(curves, starts, [*starts[1:], starts[0]], strict=True):
        if "poles" in curve:
            poles = [start, *(occ.addPoint(*pole, height) for pole in curve["poles"]), end]
            counts = [4, *[1] * (len(curve["knots"]) - 2), 4]
            edges.append(occ.addBSpline(poles, knots=curve["knots"], multiplicities=counts))
        elif "centre" in curve:
            edges.append(occ.addCircleArc(start, occ.addPoint(*curve["centre"], height), end))
        else:
            edges.append(occ.addLine(start, end))
    return occ.addCurveLoop(edges)


_COMBINERS: dict[str, Any] = {
    "union": _union,
    "common": _common,
    "less": _less,
    "beside": list.__add__,
}
_BUILDERS = {
    "shells": _shells,
    "faces": _prisms,
    "tube": _tube,
    "box": lambda operand: [(3, occ.addBox(*operand["box"]))],
}

if __name__ == "__main__":
    main(Path(sys.argv[1]))
