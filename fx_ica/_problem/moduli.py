"""A material's stiffness at small strain, which tells whether it is a rubber."""

import itertools
from dataclasses import dataclass

import basix
import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.algorithms import extract_type
from ufl.classes import Coefficient, Constant, GeometricQuantity

from fx_ica._kernels import compile_expression
from fx_ica._parallel import largest
from fx_ica._problem.transfer import Transfer
from fx_ica.forms.material import Expr, Material

# Bulk over shear modulus at a Poisson's ratio of 0.42. Up to there plain cells lock but little.
_RUBBERY = 2 * 1.42 / (3 * 0.16) * (1 + 1e-4)
# A second difference then has about seven digits.
_STRAIN = 1e-4


@dataclass(frozen=True)
class Moduli:
    """One value, or one for each of this rank's cells if the material is graded.

    `bulk` is that under pure pressure, which a stiff fibre does not raise. `volumetric` is the
    bulk modulus of the material's volumetric energy alone.
    """

    shear: np.ndarray
    bulk: np.ndarray
    volumetric: np.ndarray


def rubber_moduli(material: Material, mesh: Mesh, plane_stress: bool) -> Moduli | None:
    """None unless it is nearly incompressible somewhere. In plane stress, it just gets thinner."""
    if plane_stress:
        return None
    moduli = _moduli(material, mesh)
    ratios = np.divide(moduli.bulk, moduli.shear, out=0 * moduli.bulk, where=moduli.shear > 0)
    return moduli if largest(mesh.comm, ratios.clip(0)) > _RUBBERY else None


def _moduli(material: Material, mesh: Mesh) -> Moduli:
    known = material._known_moduli()
    if known is not None:
        return Moduli(*np.array(known, dtype=float)[:, None])
    axes = np.eye(3)
    strains = [np.outer(axis, axis) for axis in axes]
    strains += [(np.outer(a, b) + np.outer(b, a)) / 2 for a, b in itertools.combinations(axes, 2)]
    first, second = np.triu_indices(6)

    def curvature(energy: Expr, strain: np.ndarray) -> Expr:
        steps = [axes + step * strain for step in (_STRAIN, 0, -_STRAIN)]
        ahead, here, behind = (energy(ufl.variable(ufl.as_matrix(F.tolist()))) for F in steps)
        return (ahead - 2 * here + behind) / _STRAIN**2

    pairs = zip(first, second, strict=True)
    sums = [curvature(material.energy, strains[a] + strains[b]) for a, b in pairs]
    values = _values([*sums, curvature(material._volumetric_energy, axes) / 9], mesh)
    table = np.zeros((len(values), 6, 6))
    table[:, first, second] = table[:, second, first] = np.nan_to_num(values[:, :-1])
    own = np.einsum("cii->ci", table) / 4
    stiffness = (table - own[:, :, None] - own[:, None, :]) / 2
    softness = np.linalg.pinv(stiffness, hermitian=True)[:, :3, :3].sum(axis=(1, 2))
    bulk = np.divide(1, softness, out=0 * softness, where=softness > 0)
    return Moduli(own[:, 3:].min(axis=1), bulk, values[:, -1])


def _values(expressions: list[Expr], mesh: Mesh) -> np.ndarray:
    """(cell, expression) at the cells' centres, or one row if they hold only numbers."""
    vector = ufl.as_vector(expressions)
    if not extract_type(vector, (Coefficient, Constant, GeometricQuantity)):
        return np.array([[float(each(())) for each in expressions]])
    centre = np.mean(basix.geometry(mesh.basix_cell()), axis=0, keepdims=True)
    compiled = compile_expression(Transfer(mesh).expression(vector), centre, mesh.comm)
    cells = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    return compiled.eval(mesh, cells).reshape(-1, len(expressions))
