"""A script that has Gmsh describe or mesh a CAD file. It imports nothing of fx-ica.

The task "survey" lists the entities, "sketch" adds their places and rough facets, and "mesh" writes
`mesh.msh` with a physical group for each entity, named "dimension number".
"""

import json
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

model, occ = gmsh.model, gmsh.model.occ
Entity = tuple[int, int]

# Quadratic cells follow a circle to 0.1 % of its radius with eight round it.
_CELLS_ROUND_A_CIRCLE = 8
# Of the cell size. Without a floor, each small fillet would take thousands of cells.
_SMALLEST = 0.3
# A curved cell's least Jacobian, over that of the straight one.
_LEAST_JACOBIAN = 0.1
# Inner over outer radius, 1 at best. A ring that all but touches a wall gives less than this.
_LEAST_SHAPE = 0.02
_EDGES = {9: ["01", "12", "20"], 11: ["01", "12", "20", "03", "23", "13"]}


class Fault(Exception):
    """What is wrong with the part, and the cure."""


def main(work: Path) -> None:
    given = json.loads(str(np.load(work / "input.npz")["request"]))
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    arrays: dict[str, Any] = {}
    try:
        dim, bodies, stray = _load(given["file"])
        if given["task"] == "mesh":
            answer = _mesh(dim, bodies, given, work)
        else:
            answer = _survey(dim, bodies) | {"stray": stray}
            if given["task"] == "sketch":
                arrays = _sketch(dim, answer)
    except Fault as fault:
        answer = {"fault": str(fault)}
    np.savez(work / "output.npz", answer=json.dumps(answer), **arrays)


def _load(file: str) -> tuple[int, list[Entity], int]:
    """The dimension, the bodies, and how many surfaces belong to none."""
    if file.lower().endswith(".geo"):
        gmsh.merge(file)
        model.mesh.clear()
    else:
        occ.importShapes(file, highestDimOnly=False)
        occ.synchronize()
    if not model.getEntities(2):
        raise Fault("it holds no solid and no surface. Export the part with its body")
    low, high = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    size = float(np.linalg.norm(high - low))
    flat = high - low < 1e-6 * size + 3e-7
    if not model.getEntities(3) and not flat[2]:
        if flat.any():
            raise Fault("it is flat, but not in the x-y plane. Draw a 2D part in that plane")
        if file.lower().endswith(".geo"):
            raise Fault("it has no Volume, and shells are not supported. Add one")
        _sew(size)
    dim = model.getDimension()
    physical = [
        (dim, int(tag))
        for group in model.getPhysicalGroups(dim)
        for tag in model.getEntitiesForPhysicalGroup(*group)
    ]
    bodies = sorted(set(physical)) or model.getEntities(dim)
    for body in bodies if dim == 3 and not file.lower().endswith(".geo") else ():
        _require_closed(_boundary([body]), size)
    stray = [face for face in model.getEntities(2) if not len(model.getAdjacencies(*face)[0])]
    return dim, bodies, len(stray) if dim == 3 else 0


def _boundary(entities: list[Entity]) -> list[Entity]:
    return [(d, abs(tag)) for d, tag in model.getBoundary(entities, combined=False, oriented=False)]


def _require_closed(faces: list[Entity], size: float) -> None:
    uses = Counter(_boundary(faces))
    # The pole of a sphere is an edge with no length and one face.
    free = [edge for edge, n in uses.items() if n % 2 and occ.getMass(*edge) > 1e-6 * size]
    if free:
        place = ", ".join(f"{round(value, 9) + 0:.4g}" for value in occ.getCenterOfMass(*free[0]))
        raise Fault(
            f"it is open: its surfaces enclose no solid, and {len(free)} edges border only one, "
            f"the first at ({place}). Close the body in your CAD program, and export it as a solid"
        )


def _sew(size: float) -> None:
    """Make solids of loose surfaces, which is all that most IGES files hold."""
    fixes = dict.fromkeys(("fixDegenerated", "fixSmallEdges", "fixSmallFaces", "makeSolids"), False)
    occ.healShapes(tolerance=1e-5 * size, sewFaces=True, **fixes)
    occ.synchronize()
    left, shells = set(model.getEntities(2)), []
    while left:
        shell = [min(left)]
        left.remove(shell[0])
        for face in shell:
            beside = {(2, int(n)) for e in _boundary([face]) for n in model.getAdjacencies(*e)[0]}
            shell += sorted(beside & left)
            left -= beside
        _require_closed(shell, size)
        shells.append(shell)
    solids = [(3, occ.addVolume([occ.addSurfaceLoop([n for _, n in each])])) for each in shells]
    occ.synchronize()
    for solid, shell in zip(solids, shells, strict=True):
        corners = [
            model.getValue(*each, []) for each in model.getBoundary(shell, False, False, True)
        ]
        for other in solids:
            if other != solid and all(model.isInside(*other, list(each)) for each in corners):
                raise Fault("it has a shell within a shell. Export it as a solid, in STEP")


def _survey(dim: int, bodies: list[Entity]) -> dict[str, Any]:
    sides = sorted(set(_boundary(bodies)))
    try:
        measures = [sum(abs(occ.getMass(*each)) for each in some) for some in (bodies, sides)]
    except Exception:  # Gmsh's built-in kernel can measure only a mesh.
        _rough_mesh(dim)
        measures = [sum(_meshed_measure(each) for each in some) for some in (bodies, sides)]
    entities = [
        {
            "dim": entity[0],
            "number": entity[1],
            "kind": model.getType(*entity),
            "label": _text(model.getEntityName, entity),
            "colour": model.getColor(*entity),
            "sides": [number for _, number in _boundary([entity])] if entity[0] == dim else [],
        }
        for entity in sides + bodies
    ]
    groups = [
        (_text(model.getPhysicalName, group) or str(group[1]), group[0], abs(int(number)))
        for group in model.getPhysicalGroups()
        for number in model.getEntitiesForPhysicalGroup(*group)
    ]
    boxes = np.array([model.getBoundingBox(*body) for body in bodies])
    box = [boxes[:, :dim].min(axis=0).tolist(), boxes[:, 3 : 3 + dim].max(axis=0).tolist()]
    return {"dim": dim, "measures": measures, "box": box, "entities": entities, "groups": groups}


def _text(getter: Any, entity: Entity) -> str:
    try:
        return str(getter(*entity))
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def _set_sizes(largest: float, smallest: float, round_a_circle: int) -> None:
    gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
    gmsh.option.setNumber("Mesh.MeshSizeMin", smallest)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", round_a_circle)
    gmsh.option.setNumber("Mesh.ElementOrder", 1)


def _rough_mesh(dim: int) -> None:
    size = np.linalg.norm(np.diff(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0))
    _set_sizes(size / 40, size / 300, 20)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    model.mesh.generate(dim)


def _meshed_measure(entity: Entity) -> float:
    numbers = model.mesh.getElements(*entity)[1]
    return sum(np.abs(model.mesh.getElementQualities(each, "volume")).sum() for each in numbers)


def _sketch(dim: int, survey: dict[str, Any]) -> dict[str, np.ndarray]:
    """The corners (facet, corner, axis) of each entity that is no solid."""
    _rough_mesh(2)
    tags, coordinates, _ = model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, dim))
    points[tags] = coordinates.reshape(-1, 3)[:, :dim]
    arrays = {}
    for each in survey["entities"]:
        entity = each["dim"], each["number"]
        with suppress(Exception):
            each["measure"] = abs(occ.getMass(*entity))
        with suppress(Exception):
            each |= _roundness(entity) if entity[0] == dim - 1 else {}
        if entity[0] < 3:
            pieces = [np.zeros((0, entity[0] + 1), dtype=int)]
            for kind, _, nodes in zip(*model.mesh.getElements(*entity), strict=True):
                rows = nodes.astype(int).reshape(-1, model.mesh.getElementProperties(kind)[3])
                pieces += [rows[:, :3], *([rows[:, [2, 3, 0]]] if rows.shape[1] == 4 else [])]
            arrays[f"{entity[0]} {entity[1]}"] = points[np.concatenate(pieces)]
    return arrays


def _roundness(entity: Entity) -> dict[str, Any]:
    """The radius, and any axis, of a circle or a cylinder, whatever kind the file calls it."""
    low, high = np.array(model.getParametrizationBounds(*entity))
    samples = np.ravel([low + share * (high - low) for share in (0.2, 0.5, 0.7)])
    if entity[0] == 1:
        most, least, axes = np.array(model.getCurvature(*entity, samples)), 0, np.eye(3)[[2]]
    else:
        first, second, *directions = model.getPrincipalCurvatures(entity[1], samples)
        least, most = np.sort(np.abs([first, second]), axis=0)
        axes = np.reshape(directions[int(abs(first[0]) > abs(second[0]))], (-1, 3))
    if most.min() < 1e-9 or np.ptp(most) + np.max(least) > 1e-3 * most.min():
        return {}
    return {"radius": 1 / most.mean(), "axis": axes[0].tolist()}


def _mesh(dim: int, bodies: list[Entity], given: dict[str, Any], work: Path) -> dict[str, Any]:
    is_script = given["file"].lower().endswith(".geo")
    entities = sorted({*bodies, *_boundary(bodies), *map(tuple, given["named"])})
    pieces = {each: [each] for each in entities}
    rings = [] if is_script else _rings(dim, bodies, given["rings"])
    is_fused = (len(bodies) > 1 or bool(rings)) and not is_script
    if is_fused:
        # Bodies that touch must share their nodes. The originals stay, to give the faces' numbers.
        fused, parts = occ.fragment(occ.copy(bodies), rings)
        pieces = dict(zip(bodies, parts, strict=False))
        occ.synchronize()
        model.setVisibility(model.getEntities(), 0)
        model.setVisibility(fused, 1, recursive=True)
        gmsh.option.setNumber("Mesh.MeshOnlyVisible", 1)
    size = given["cell_size"]
    if is_script:
        curvature = int(gmsh.option.getNumber("Mesh.MeshSizeFromCurvature"))
        _set_sizes(size, min(gmsh.option.getNumber("Mesh.MeshSizeMin"), size), curvature)
    else:
        _set_sizes(size, _SMALLEST * size, _CELLS_ROUND_A_CIRCLE * (3 - given["order"]))
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    model.mesh.generate(dim)
    for body in bodies:
        if not all(len(model.mesh.getElements(*each)[0]) for each in pieces[body]):
            raise Fault(f"Gmsh made no cells in body {body[1]}. Try a smaller cell_size")
    if rings and _worst_shape(dim) < _LEAST_SHAPE:
        raise Fault("a ring leaves slivers")
    if is_fused:
        pieces |= _pieces_of(sorted(set(_boundary(bodies))), sorted(set(_boundary(fused))), size)
    model.removePhysicalGroups()
    for (own_dim, number), parts in pieces.items():
        model.addPhysicalGroup(own_dim, [n for _, n in parts], name=f"{own_dim} {number}")
    if given["order"] == 2:
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
        model.mesh.setOrder(2)
        _straighten(9 if dim == 2 else 11)
    for option, value in (("MshFileVersion", 4.1), ("Binary", 1), ("SaveAll", 0)):
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(work / "mesh.msh"))
    return {}


def _rings(dim: int, bodies: list[Entity], wanted: list[tuple[int, float]]) -> list[Entity]:
    """The material within a distance of each round face, as bodies for the cells to follow."""
    tools, seen = [], set()
    for number, distance in wanted:
        face = dim - 1, number
        if not (found := _roundness(face)):
            continue
        low, high = np.array(model.getParametrizationBounds(*face))
        places = np.linspace(low, high, 6).ravel()
        points, axis = np.reshape(model.getValue(*face, places), (-1, 3)), np.array(found["axis"])
        along = (points - points[0]) @ axis
        across = points - points[0] - np.outer(along, axis)
        centre = np.linalg.lstsq(2 * across, (across**2).sum(axis=1), rcond=1e-6)[0] + points[0]
        radius, first = found["radius"] + distance, along.min() - distance
        start, reach = centre + first * axis, (along.max() + distance - first) * axis
        # Most CAD programs write a bore as two halves.
        key = tuple(np.round([*(start + reach / 2), radius], 5))
        if key not in seen:
            seen.add(key)
            round_body = occ.addCylinder if dim == 3 else occ.addDisk
            tools.append(
                (dim, round_body(*([*start, *reach] if dim == 3 else [*centre, radius]), radius))
            )
    return [ring for each in tools for ring in occ.intersect([each], occ.copy(bodies))[0]]


def _worst_shape(dim: int) -> float:
    numbers = np.concatenate(model.mesh.getElements(dim)[1])
    return float(model.mesh.getElementQualities(numbers, "gamma").min())


def _pieces_of(
    faces: list[Entity], pieces: list[Entity], size: float
) -> dict[Entity, list[Entity]]:
    """Which meshed pieces lie in each face. Gmsh's own record of a fusion mixes faces up."""
    found: dict[Entity, list[Entity]] = {}
    low, high = np.hsplit(np.array([model.getBoundingBox(*face) for face in faces]), 2)
    tolerance = 1e-4 * size
    for piece in pieces:
        kind = model.mesh.getElementTypes(*piece)[0]
        centres = model.mesh.getBarycenters(kind, piece[1], False, True).reshape(-1, 3)
        point = model.getClosestPoint(*piece, centres[len(centres) // 2])[0]
        for index in np.flatnonzero(
            ((low - tolerance < point) & (point < high + tolerance)).all(1)
        ):
            nearest = model.getClosestPoint(*faces[index], point)[0]
            if np.linalg.norm(nearest - point) < tolerance and model.isInside(
                *faces[index], nearest
            ):
                found.setdefault(faces[index], []).append(piece)
    return found


def _straighten(kind: int) -> None:
    """Curving a thin cell can fold it. Its middle nodes go back towards the straight edges."""
    numbers, nodes = model.mesh.getElementsByType(kind)
    if not len(numbers):
        return
    nodes, edges = nodes.reshape(len(numbers), -1), _EDGES[kind]
    for share in (0.3, 0.3, 0.5, *[1] * 20):
        folded = nodes[model.mesh.getElementQualities(numbers, "minSJ") < _LEAST_JACOBIAN]
        if not len(folded):
            return
        ends = {
            middle: [row[int(corner)] for corner in edge]
            for row in folded.tolist()
            for middle, edge in zip(row[-len(edges) :], edges, strict=True)
        }
        for middle, pair in ends.items():
            here, first, second = (model.mesh.getNode(node)[0] for node in (middle, *pair))
            model.mesh.setNode(middle, here + share * ((first + second) / 2 - here), [])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
