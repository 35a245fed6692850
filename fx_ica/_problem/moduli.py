"""A material's stiffness and stress at F = I, worked out from its energy."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import basix
import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import Coefficient, Constant, GeometricQuantity

from fx_ica._errors import InputError
from fx_ica._kernels import compile_expression
from fx_ica._parallel import largest
from fx_ica._problem.transfer import Transfer
from fx_ica.forms.material import Expr, Material

if TYPE_CHECKING:
    from fx_ica._problem.domain import Domain
    from fx_ica._problem.layout import Conditions

# Bulk over shear modulus at a Poisson's ratio of 0.42. Up to there plain cells lock but little.
_RUBBERY = 2 * 1.42 / (3 * 0.16) * (1 + 1e-4)
# A second difference then has about seven digits.
_STRAIN = 1e-4
# A stress at rest that is smaller than this strain would give is rounding.
_NO_STRAIN = 1e-10
_UNIT_STRAINS = np.array(
    [np.diag(axis) for axis in np.eye(3)]
    + [(np.outer(a, b) + np.outer(b, a)) / 2 for a, b in itertools.combinations(np.eye(3), 2)]
)


@dataclass(frozen=True)
class Moduli:
    """One value, or one for each of this rank's cells if they differ.

    `bulk` is that under pure pressure, which a stiff fibre does not raise. `volumetric` is the
    bulk modulus of the material's volumetric energy alone.
    """

    shear: np.ndarray
    bulk: np.ndarray
    volumetric: np.ndarray


def moduli_at_rest(conditions: "Conditions", domain: "Domain") -> Moduli:
    """Of the problem's material, and of the inserts in their cells. It is collective."""
    found = [_moduli(each, domain.mesh) for each in conditions.materials().values()]
    if len(found) == 1:
        return found[0]
    numbers = conditions.material_numbers()[domain.cell_numbers]
    is_own = [numbers == number for number in range(len(found))]
    columns = zip(*(vars(each).values() for each in found), strict=True)
    return Moduli(*(np.select(is_own, column) for column in columns))


def rubber_moduli(conditions: "Conditions", domain: "Domain") -> Moduli | None:
    """The moduli, if plain cells would lock anywhere, or else None. It is collective."""
    materials = conditions.materials().values()
    is_rubber = would_lock(materials, domain.mesh, conditions.plane_stress)
    return moduli_at_rest(conditions, domain) if is_rubber else None


def would_lock(materials: Iterable[Material], mesh: Mesh, plane_stress: bool) -> bool:
    """Whether plain cells would, in any of them. It is collective.

    Nothing locks in plane stress, where the sheet keeps its volume by thinning.
    """
    for material in () if plane_stress else materials:
        moduli = _moduli(material, mesh)
        ratios = np.divide(moduli.bulk, moduli.shear, out=0 * moduli.bulk, where=moduli.shear > 0)
        if largest(mesh.comm, ratios.clip(0)) > _RUBBERY:
            return True
    return False


def isotropic_moduli(material: Material) -> dict[str, float] | None:
    """`shear` and `bulk`, or None if the material is graded, anisotropic or stressed at rest."""
    if known := material._known_moduli():
        return {"shear": float(known[0]), "bulk": float(known[1])}
    if _needs_mesh(material.energy(_tensor(np.eye(3)))):
        return None
    (stiffness,) = _stiffness(material, None)
    shear, lame = stiffness[3, 3], stiffness[0, 1]
    hooke = np.diag([2, 2, 2, 1, 1, 1]) * shear + np.pad(np.full((3, 3), lame), (0, 3))
    # The first term allows for the differences' error.
    if np.abs(stiffness - hooke).max() > 1e-6 * abs(lame) + 1e-3 * shear or shear <= 0:
        return None
    if _strain_at_rest(material, None).max() > _NO_STRAIN:
        return None
    return {"shear": float(shear), "bulk": float(lame + 2 * shear / 3)}


def check_free_of_stress(material: Material, mesh: Mesh) -> None:
    """Refuse a linear analysis of a material with ∂W/∂F ≠ 0 at F = I. It is collective."""
    if material._known_moduli():
        return
    strain = largest(mesh.comm, _strain_at_rest(material, mesh))
    if strain > _NO_STRAIN:
        raise InputError(
            f"linear: the material is stressed at rest, by {strain:.2g} of its stiffness, and a "
            "linear analysis would leave that stress out. Run it with large deformation, or give "
            "an energy whose slope is zero at F = I"
        )


def _moduli(material: Material, mesh: Mesh) -> Moduli:
    known = material._known_moduli()
    if known is not None:
        return Moduli(*np.array(known, dtype=float)[:, None])
    stiffness = _stiffness(material, mesh)
    softness = np.linalg.pinv(stiffness, hermitian=True)[:, :3, :3].sum(axis=(1, 2))
    bulk = np.divide(1, softness, out=0 * softness, where=softness > 0)
    volumetric = _values([_curvature(material._volumetric_energy, np.eye(3)) / 9], mesh)[:, 0]
    return Moduli(np.einsum("cii->ci", stiffness)[:, 3:].min(axis=1), bulk, volumetric)


def _stiffness(material: Material, mesh: Mesh | None) -> np.ndarray:
    """(cell, 6, 6): Hooke's matrix at F = I, for three stretches and three engineering shears.

    With q(ε) = ε : C : ε, each entry is εᵢ : C : εⱼ = (q(εᵢ + εⱼ) − q(εᵢ) − q(εⱼ)) / 2.
    """
    first, second = np.triu_indices(6)
    sums = _UNIT_STRAINS[first] + _UNIT_STRAINS[second]
    values = _values([_curvature(material.energy, strain) for strain in sums], mesh)
    table = np.zeros((len(values), 6, 6))
    table[:, first, second] = table[:, second, first] = np.nan_to_num(values)
    own = np.einsum("cii->ci", table) / 4
    return (table - own[:, :, None] - own[:, None, :]) / 2


def _strain_at_rest(material: Material, mesh: Mesh | None) -> np.ndarray:
    """For each cell, the largest stress at F = I over the largest entry of Hooke's matrix."""
    F = _tensor(np.eye(3))
    stress = expand_derivatives(ufl.diff(material.energy(F), F))
    stresses = np.abs(_values([stress[at] for at in np.ndindex(3, 3)], mesh)).max(axis=1)
    scale = np.abs(_stiffness(material, mesh)).max(axis=(1, 2))
    return np.divide(np.nan_to_num(stresses), scale, out=0 * scale, where=scale > 0)


def _curvature(energy: Callable[[Expr], Expr], strain: np.ndarray) -> Expr:
    """d²W(I + t ε)/dt² at t = 0, by a central difference."""
    ahead, here, behind = (energy(_tensor(np.eye(3) + t * strain)) for t in (_STRAIN, 0, -_STRAIN))
    return (ahead - 2 * here + behind) / _STRAIN**2


def _tensor(matrix: np.ndarray) -> Expr:
    return ufl.variable(ufl.as_matrix(matrix.tolist()))


def _needs_mesh(expression: Expr) -> bool:
    return bool(extract_type(expression, (Coefficient, Constant, GeometricQuantity)))


def _values(expressions: list[Expr], mesh: Mesh | None) -> np.ndarray:
    """(cell, expression) at the cells' centres, or one row if they hold only numbers."""
    vector = ufl.as_vector(expressions)
    if mesh is None or not _needs_mesh(vector):
        return np.array([[float(each(())) for each in expressions]])
    centre = np.mean(basix.geometry(mesh.basix_cell()), axis=0, keepdims=True)
    compiled = compile_expression(Transfer(mesh).expression(vector), centre, mesh.comm)
    cells = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    return compiled.eval(mesh, cells).reshape(-1, len(expressions))
