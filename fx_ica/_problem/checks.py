"""Refusing a problem that has no answer, before any long work."""

import basix
import numpy as np
import ufl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.cells import cell_type, jacobians
from fx_ica._mesh.pieces import free_rigid_motion
from fx_ica._problem.layout import Layout
from fx_ica.forms.materials import (
    Hyperelastic,
    Material,
    MooneyRivlin,
    SimoCiarlet,
    StVenantKirchhoff,
)


def check_material(material: Material) -> None:
    if isinstance(material, SimoCiarlet | StVenantKirchhoff):
        valid.number("material, young", material.young, above=0)
        valid.number("material, poisson", material.poisson, above=-1, below=0.5)
    elif isinstance(material, MooneyRivlin):
        c10 = valid.number("material, c10", material.c10)
        valid.number("material, c01", material.c01, above=-c10)
        valid.number("material, bulk", material.bulk, above=0)
    elif not isinstance(material, Material):
        raise InputError(
            "material: give SimoCiarlet, StVenantKirchhoff, MooneyRivlin or Hyperelastic(energy), "
            f"not {material!r}"
        )
    elif isinstance(material, Hyperelastic):
        _check_energy(material)


def _check_energy(material: Hyperelastic) -> None:
    cure = "Give a function that takes a 3×3 UFL tensor and returns a UFL scalar"
    try:
        energy = material.energy(ufl.variable(ufl.Identity(3)))
    except Exception as error:
        raise InputError(f"material: its energy raised {error!r}. {cure}") from error
    if getattr(energy, "ufl_shape", None) != ():
        raise InputError(f"material: its energy is not a UFL scalar. {cure}")


def check_layout(layout: Layout) -> None:
    _check_cells(layout)
    conditions = layout.conditions
    if (conditions.solid & conditions.void).any():
        where = _place(layout, layout.cells[(conditions.solid & conditions.void).argmax()])
        raise InputError(f"solid: it overlaps a void region at {where}. Separate the two")
    _check_rigid_motions(layout)
    _check_loads(layout)


def _place(layout: Layout, nodes: np.ndarray) -> str:
    return f"({', '.join(f'{value:.4g}' for value in layout.points[nodes].mean(axis=0))})"


def _check_cells(layout: Layout) -> None:
    kind = cell_type(layout.dim, layout.cells.shape[1])
    points = np.asarray(basix.make_quadrature(kind, 2)[0])
    J = jacobians(layout.points[layout.cells], layout.dim, points)
    volumes = np.linalg.det(J)
    tiny = 1e-10 * np.abs(J).max(axis=(1, 2, 3)) ** layout.dim
    sound = (volumes.min(axis=1) > tiny) | (volumes.max(axis=1) < -tiny)
    if not sound.all():
        raise InputError(
            f"mesh: {np.count_nonzero(~sound)} cells are inverted or flat, the first at "
            f"{_place(layout, layout.cells[sound.argmin()])}. Mesh the part again"
        )


def _check_rigid_motions(layout: Layout) -> None:
    cells, count = layout.cells, len(layout.points)
    links = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    pieces, piece_of = connected_components(
        coo_array((np.ones(cells.size), links), shape=(count, count)), directed=False
    )
    held = layout.conditions.fixed | (layout.conditions.springs > 0)
    for piece in range(pieces):
        nodes = np.flatnonzero(piece_of == piece)
        motion = free_rigid_motion(layout.points[nodes], held[nodes])
        if motion is not None:
            part = "the part" if pieces == 1 else f"the separate piece at {_place(layout, nodes)}"
            raise InputError(
                f"support: {part} is free to {motion}. Add a support or a spring that stops it"
            )


def _check_loads(layout: Layout) -> None:
    conditions = layout.conditions
    material = np.zeros((len(layout.points), 1), dtype=bool)
    material[layout.cells[~conditions.void]] = True
    driven = conditions.body_force.any() or (conditions.prescribed * material).any()
    for case in conditions.cases:
        suffix = f" of case {case.name!r}" if len(conditions.cases) > 1 else ""
        if not (case.force.any() or driven):
            raise InputError(
                f"load{suffix}: nothing loads the part. Add a force that is not zero, a body force "
                "or a prescribed displacement"
            )
        for name, values in (("load", case.force), ("output", case.output)):
            free = (values != 0) & ~conditions.fixed
            if values.any() and not free.any() and not (driven and name == "load"):
                raise InputError(
                    f"{name}{suffix}: it acts only on nodes that a support holds. Move it, or "
                    "free that direction"
                )
            stranded = (free & ~material).any(axis=1)
            if stranded.any():
                raise InputError(
                    f"{name}{suffix}: it acts in a void region, at "
                    f"{_place(layout, stranded.argmax(keepdims=True))}. Move it, or shrink the void"
                )
