"""Contact in a deck: face-to-face pairs with a linear penalty.

CalculiX has no analytical rigid surface. So an obstacle is a shell of solid elements, all of whose
nodes are held.
"""

from dataclasses import replace

import numpy as np

from fx_ica._mesh.facet_set import twins
from fx_ica._mesh.geometry import facets
from fx_ica._physics.contact.shapes import RoundedBox
from fx_ica._problem.layout import Layout
from fx_ica._problem.moduli import isotropic_moduli
from fx_ica._problem.term import Cards, Deck

# A deck's name for the facet that is opposite each corner of a simplex.
_FACE_NAMES = {2: ("S2", "S3", "S1"), 3: ("S3", "S4", "S2", "S1")}
# By the dimension: the elements in 45° of a rounded edge, and along a flat side.
_DIVISIONS = {2: (24, 40), 3: (8, 12)}
# Node and element numbers for each obstacle. Those divisions need fewer.
_NUMBERS = 10_000
# The penalty, over a cell's own stiffness. CalculiX takes dozens of iterations with a higher one.
_STIFFER = 10


def outer_faces(layout: Layout, marked: np.ndarray | bool = True) -> list[tuple]:
    """The rows of a *SURFACE: the marked ones of the part's (cell, facet) that are outside."""
    found = np.argwhere((twins(layout.cells, layout.dim) < 0) & marked).tolist()
    return [(cell + 1, _FACE_NAMES[layout.dim][facet]) for cell, facet in found]


def young_of(layout: Layout, unit: float) -> float:
    """Three shear moduli, which is near enough for a penalty. A deck's material is isotropic."""
    moduli = isotropic_moduli(layout.conditions.material)
    assert moduli is not None
    return 3 * moduli["shear"] / unit


def pair(layout: Layout, name: str, slave: str, master: str, unit: float) -> Cards:
    size = float(np.median(layout.volumes)) ** (1 / layout.dim)
    slope = _STIFFER * young_of(layout, unit) / size
    return {
        # These two lines are one key, as each interaction has the second.
        f"*SURFACE INTERACTION, NAME={name}\n*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR": [
            (slope,)
        ],
        f"*CONTACT PAIR, INTERACTION={name}, TYPE=SURFACE TO SURFACE": [(slave, master)],
    }


def obstacle_deck(
    layout: Layout,
    number: int,
    shape: RoundedBox,
    motion: np.ndarray,
    unit: float,
    faces: np.ndarray | bool = True,
) -> Deck:
    """`number` tells it from the others, whose nodes and elements follow one another.

    It touches those of the part's (cell, facet) that `faces` marks.
    """
    dim, name, conditions = layout.dim, f"OBSTACLE{number}", layout.conditions
    ends = np.vstack([layout.points, layout.points - motion])
    shape = shape.cropped(ends, layout.extent)
    if not shape.radius:
        radius = layout.extent / 10
        shape = replace(shape, high=shape.high - radius, radius=radius)
    points, cells = _shell(shape)
    # Springs, rigid bodies and slides take fewer numbers than this.
    first = 3 * layout.points.size + len(layout.cells) + _NUMBERS * number
    kind = "C3D8" if dim == 3 else "CPS4" if conditions.plane_stress else "CPE4"
    section = [(float(conditions.thickness),)] * (dim == 2)
    model: Cards = {
        f"*NODE, NSET={name}": [(n, *point) for n, point in enumerate(points.tolist(), first)],
        f"*ELEMENT, TYPE={kind}, ELSET={name}": [
            (n, *nodes) for n, nodes in enumerate((cells + first).tolist(), first)
        ],
        f"*MATERIAL, NAME={name}\n*ELASTIC": [(1e3 * young_of(layout, unit), 0.0)],
        f"*SOLID SECTION, ELSET={name}, MATERIAL={name}": section,
        f"*SURFACE, NAME={name}FACE, TYPE=ELEMENT": [(name, "S1")],
        f"*SURFACE, NAME=SKIN{number}, TYPE=ELEMENT": outer_faces(layout, faces),
    }
    surfaces = f"SKIN{number}", f"{name}FACE"
    return Deck(
        model=model | pair(layout, f"TOUCH{number}", *surfaces, unit),
        held=[(name, axis + 1, float(each)) for axis, each in enumerate(motion)],
        pairs=[surfaces],
    )


def mirror_deck(layout: Layout, planes: list[RoundedBox], unit: float) -> Deck:
    """An obstacle behind each symmetry plane. They are numbered after the problem's own."""
    first = 1 + sum(term.key == "obstacles" for term in layout.conditions.terms)
    corners, decks = layout.points[facets(layout.cells, layout.dim)], []
    for number, plane in enumerate(planes, first):
        gaps = plane.distances(corners.reshape(-1, layout.dim)).reshape(corners.shape[:3])
        is_apart = gaps.min(axis=2) > 1e-6 * layout.extent
        decks.append(obstacle_deck(layout, number, plane, np.zeros(layout.dim), unit, is_apart))
    model = {keyword: rows for each in decks for keyword, rows in each.model.items()}
    return Deck(model=model, held=[entry for each in decks for entry in each.held])


def facing_deck(layout: Layout, pairs: list[list[np.ndarray]], unit: float) -> Deck:
    """Pairs of the part's own surfaces, each as flat positions in a (cell, facet) array."""
    model: Cards = {}
    for number, both in enumerate(pairs, start=1):
        names = f"SIDE{number}A", f"SIDE{number}B"
        for name, own in zip(names, both, strict=True):
            marked = np.isin(np.arange(layout.cells.size), own).reshape(layout.cells.shape)
            model[f"*SURFACE, NAME={name}, TYPE=ELEMENT"] = outer_faces(layout, marked)
        model |= pair(layout, f"ITSELF{number}", *names, unit)
    return Deck(model=model)


def _shell(shape: RoundedBox) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the elements of its outer layer. Each element's first face is outside."""
    dim = len(shape.frame)
    cores, normals = shape.lattice(*_DIVISIONS[dim])
    numbers, faces = np.arange(cores.size // dim).reshape(cores.shape[:-1]), []
    for side in (np.moveaxis(numbers, axis, 0)[end] for axis in range(dim) for end in (0, -1)):
        corners = [side[:-1], side[1:]]
        if dim == 3:
            corners = [side[:-1, :-1], side[1:, :-1], side[1:, 1:], side[:-1, 1:]]
        faces.append(np.column_stack([each.ravel() for each in corners]))
    used, outer = np.unique(np.vstack(faces), return_inverse=True)
    cores, normals = cores.reshape(-1, dim)[used], normals.reshape(-1, dim)[used]
    points, outer = cores + shape.radius * normals, outer.reshape(-1, 2 * dim - 2)
    edges = points[outer[:, [1, -1][: dim - 1]]] - points[outer[:, :1]]
    is_turned = np.linalg.det(np.concatenate([edges, -normals[outer[:, :1]]], axis=1)) < 0
    outer[is_turned] = outer[is_turned, ::-1]
    inner = len(points) + (outer if dim == 3 else outer[:, ::-1])
    return np.vstack([points, cores + shape.radius / 2 * normals]), np.hstack([outer, inner])
