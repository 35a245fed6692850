"""Refusing a problem that has no answer, before any long work."""

from functools import reduce

import basix
import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.cells import cell_type, determinants, jacobians
from fx_ica._mesh.contacts import overlaps_and_seams
from fx_ica._mesh.geometry import components, patches
from fx_ica._mesh.pieces import free_rigid_motion, hinge_nodes, loose_cells
from fx_ica._problem.layout import Layout
from fx_ica._problem.restraints import Restraints
from fx_ica.forms.material import Material

_FUSE = (
    "Join the pieces before meshing: in a CAD program, close the gap or unite the bodies; in Gmsh, "
    "use BooleanFragments (or Coherence, in the built-in kernel); in a deck, use *TIE"
)


def check_material(material: Material) -> None:
    if not isinstance(material, Material):
        raise InputError(
            f"material: give one such as SimoCiarlet or Hyperelastic(energy), not {material!r}"
        )
    material.check()


def check_layout(layout: Layout, *, is_grid: bool) -> list[str]:
    """Refuse what has no answer. Returns warnings of what has one, but may not be meant."""
    _check_cells(layout)
    conditions = layout.conditions
    if (conditions.solid & conditions.void).any():
        where = layout.place_of(layout.cells[(conditions.solid & conditions.void).argmax()])
        raise InputError(f"solid: it overlaps a void region at {where}. Separate the two")
    seams = [] if is_grid else _examine_contacts(layout)
    for index in conditions.by_supports():
        _check_rigid_motions(layout.of_case(index), seams, conditions.case_suffix(index))
        joints = [] if is_grid else _examine_joints(layout.of_case(index))
    for term in conditions.terms:
        term.check(layout.of_case(term.case), conditions.case_suffix(term.case))
    for index in range(len(conditions.cases)):
        _check_loads(layout.of_case(index), index)
    # A seam's ends are hinges, and need no warning of their own.
    return [f"mesh: {finding}" for finding in seams or joints]


def _span(layout: Layout, points: np.ndarray) -> str:
    low, high = layout.place(points.min(axis=0)), layout.place(points.max(axis=0))
    return f"at {low}" if low == high else f"between {low} and {high}"


def _examine_contacts(layout: Layout) -> list[str]:
    covered, seam = overlaps_and_seams(layout.points, layout.cells)
    if len(covered):
        raise InputError(
            f"mesh: its pieces overlap {_span(layout, covered)}, where the material would count "
            f"twice. {_FUSE}"
        )
    if not len(seam):
        return []
    return [
        f"there is a seam {_span(layout, seam)}: cells touch there but share no nodes, so the "
        f"part is cracked. If no slit is meant: {_FUSE[0].lower()}{_FUSE[1:]}"
    ]


def _examine_joints(layout: Layout) -> list[str]:
    hinges = hinge_nodes(layout.cells, layout.dim)
    if not len(hinges):
        return []
    joint = f"only {'a node' if layout.dim == 2 else 'a node or an edge'}"
    where, cure = _span(layout, layout.points[hinges]), "Give the joint a width, and mesh it again"
    loose = loose_cells(layout.points, layout.cells, layout.conditions.held)
    if loose.any():
        raise InputError(
            f"mesh: the piece at {layout.place_of(layout.cells[loose].ravel())} hangs on {joint}, "
            f"{where}, and is free to swing. {cure}"
        )
    return [f"cells meet at {joint} {where}, which acts as a hinge of no strength. {cure}"]


def _check_cells(layout: Layout) -> None:
    kind = cell_type(layout.dim, layout.cells.shape[1])
    points = np.asarray(basix.make_quadrature(kind, 2)[0])
    nodes = layout.cell_nodes if layout.is_curved else layout.cells
    J = jacobians(layout.points[nodes], layout.dim, points)
    volumes = determinants(J)
    tiny = 1e-10 * np.abs(J).max(axis=(1, 2, 3)) ** layout.dim
    sound = (volumes.min(axis=1) > tiny) | (volumes.max(axis=1) < -tiny)
    if not sound.all():
        raise InputError(
            f"mesh: {np.count_nonzero(~sound)} cells are inverted or flat, the first at "
            f"{layout.place_of(layout.cells[sound.argmin()])}. Mesh the part again"
        )


def _check_rigid_motions(layout: Layout, seams: list[str], suffix: str) -> None:
    piece_of = components(layout.cell_nodes, len(layout.points))
    for term in layout.conditions.constraints:
        if term.ties:
            piece_of[np.isin(piece_of, piece_of[term.mask])] = piece_of[term.mask.argmax()]
    piece_of = np.unique(piece_of, return_inverse=True)[1]
    pieces = piece_of.max() + 1
    for piece in range(pieces):
        nodes = np.flatnonzero(piece_of == piece)
        motion = free_motion(layout, piece_of == piece)
        if motion is not None:
            part = "the part" if pieces == 1 else f"the separate piece at {layout.place_of(nodes)}"
            note = ", since contact alone holds nothing" * layout.conditions.has_contact
            raise InputError(
                f"support{suffix}: {part} is free to {motion}. Add a support or a spring that "
                f"stops it{note}" + "".join(f". Note that {seam}" for seam in seams)
            )


def free_motion(layout: Layout, piece: np.ndarray) -> str | None:
    """Words for a rigid motion of the marked nodes that nothing stops, if there is one."""
    conditions, points = layout.conditions, layout.points[piece]
    held = reduce(np.logical_or, [term.holds() for term in conditions.terms], conditions.locked)
    if not conditions.constraints:
        return free_rigid_motion(points, held[piece])
    nodes, axes = np.nonzero(held[piece])
    parts = [Restraints.of(np.eye(layout.dim)[axes], points[nodes], are_points=True)]
    parts += [term.restraints(layout, piece) for term in conditions.constraints]
    size = np.ptp(points, axis=0).max()
    return Restraints.joined(parts, layout.dim).free_motion(points.mean(axis=0), size)


def _check_loads(layout: Layout, index: int) -> None:
    conditions = layout.conditions
    case, suffix = conditions.cases[index], conditions.case_suffix(index)
    is_loaded = case.force.any() or any(term.is_load for term in conditions.terms_of(index))
    if not (is_loaded or _is_driven(layout)):
        raise InputError(
            f"load{suffix}: nothing loads the part. Add a force that is not zero, a "
            "prescribed displacement, or another load"
        )
    check_acts(layout, "load", suffix, case.force)
    check_acts(layout, "output", suffix, case.output)


def check_acts(layout: Layout, name: str, suffix: str, values: np.ndarray) -> None:
    """Refuse the nodal values of a "load" or an "output" that cannot move, or are in a void."""
    free = (values != 0) & ~layout.conditions.locked
    if values.any() and not free.any() and not (name == "load" and _is_driven(layout)):
        raise InputError(
            f"{name}{suffix}: it acts only on nodes that a support holds. Move it, or "
            "free that direction"
        )
    stranded = free.any(axis=1) & ~_material_nodes(layout) & ~layout.conditions.tied
    if stranded.any():
        raise InputError(
            f"{name}{suffix}: it acts in a void region, at "
            f"{layout.place_of(stranded.argmax(keepdims=True))}. Move it, or shrink the void"
        )


def _material_nodes(layout: Layout) -> np.ndarray:
    nodes = layout.cell_nodes[~layout.conditions.void]
    return np.bincount(nodes.ravel(), minlength=len(layout.points)) > 0


def _is_driven(layout: Layout) -> bool:
    conditions = layout.conditions
    is_moved = conditions.prescribed[_material_nodes(layout)].any()
    return conditions.is_loaded_everywhere or is_moved or any(t.drives for t in conditions.terms)


def unbacked_places(layout: Layout, *, is_grid: bool, is_stiffened: bool) -> list[str]:
    """Warnings of loads and ports whose material the optimiser may take away.

    A part that `is_stiffened` keeps something under each load, but may lose half of a bore's wall.
    On a grid, a point or in 3D a line is the textbook's idealisation, which has no face to lose.
    """
    conditions, kept, findings = layout.conditions, layout.solid_nodes(), list[str]()
    ports = np.any([case.output for case in conditions.cases], axis=(0, 2))
    for name, acting in (("load", conditions.loaded_nodes()), ("output", ports)):
        for nodes in patches(layout.cell_nodes, acting) if acting.any() else ():
            cell = np.ptp(layout.points[layout.cells[0]], axis=0)
            is_face = (np.ptp(layout.points[nodes], axis=0) > 1.01 * cell).sum() >= layout.dim - 1
            matters = (is_face and not is_grid) if is_stiffened else (is_face or not is_grid)
            # A solid region is made of whole cells, so it may fall a little short of a box.
            if matters and kept[nodes].mean() < 0.5:
                findings.append(
                    f"{name}: the material under it, {_span(layout, layout.points[nodes])}, is "
                    "free to vanish, so the part may end with nothing there to push on. Keep it "
                    "with a [[solid]], such as at = { near = ..., distance = ... }"
                )
                break
    for term in conditions.terms:
        findings += term.warnings(layout, is_stiffened=is_stiffened)
    return list(dict.fromkeys(findings))
