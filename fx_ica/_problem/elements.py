"""Choosing cells that do not lock, and saying which were chosen."""

from fx_ica._errors import InputError
from fx_ica._parallel import warn
from fx_ica._problem.domain import Domain, is_second_order
from fx_ica._problem.moduli import would_lock
from fx_ica._problem.problem import Statement

_PLURALS = {
    "triangle": "triangles",
    "quadrilateral": "quadrilaterals",
    "tetrahedron": "tetrahedra",
    "hexahedron": "hexahedra",
}
# Per cent, from benchmarks/accuracy.py.
_TOO_STIFF = {"triangle": 18, "tetrahedron": 20}


def choose_order(problem: Statement, plane_stress: bool) -> int:
    mesh, order = problem.mesh, problem.order
    if order is not None and (isinstance(order, bool) or order not in (1, 2)):
        raise InputError(f"order: give 1 for linear cells or 2 for quadratic ones, not {order!r}")
    name = mesh.topology.cell_name()
    may_lock = order != 2 and name in _TOO_STIFF
    materials = [problem.material, *(each.material for each in problem.inserts)]
    locks = may_lock and would_lock(materials, mesh, plane_stress)
    if order is None:
        return 2 if locks or is_second_order(mesh) else 1
    if locks:
        warn(
            mesh.comm,
            f"order: first-order {_PLURALS[name]} lock in a material as incompressible as this, so "
            "deflections may come out several times too small. Leave order out, or set order = 2",
        )
    return int(order)


def describe(domain: Domain, *, rubber: bool) -> str:
    name = domain.mesh.topology.cell_name()
    words = f"The cells are {('linear', 'quadratic')[domain.order - 1]} {_PLURALS[name]}"
    if domain.is_simplex and domain.order == 1:
        return (
            f"{words}, which are too stiff in bending: by {_TOO_STIFF[name]} % with four across a "
            "member, and more with fewer. `order = 2` cures that."
        )
    if rubber:
        words += ", with reduced integration of the volume change, so that rubber does not lock"
    return f"{words}."
