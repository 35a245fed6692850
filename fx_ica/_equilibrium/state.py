"""One load case on one design: its displacement, residual, energy and tangent."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from fx_ica._equilibrium.stiffness import Stiffness
from fx_ica._equilibrium.tuning import NEWTON
from fx_ica._errors import SolveError
from fx_ica._parallel import largest, total
from fx_ica._physics.model import Model
from fx_ica._physics.tangent import TangentAssembler
from fx_ica._problem.term import Constraint
from fx_ica._reanalysis.operator import HeldOperator

# The paper's 1e-5 N, as a share of its cantilever's load.
_RELATIVE_TOLERANCE = 1e-7
_ROUND_OFF = 20 * np.finfo(float).eps


class NoEquilibrium(SolveError):
    """This attempt found no equilibrium. A gentler one still may."""


@dataclass(frozen=True)
class Loading:
    """What an equilibrium depends on, besides the path to it. At first it has no density."""

    density: np.ndarray
    penalty: float
    load_factor: float


@dataclass(frozen=True)
class Trial:
    """A displacement with no inverted cell.

    Attributes:
        imbalance: ∂Π/∂u, which at a held unknown is the reaction.
        residual: The same, but zero at held unknowns.
        loads: The nodal forces that drive the part.
        memories: What each potential keeps of the way here, such as the turns of a moment.
    """

    u: np.ndarray
    imbalance: np.ndarray
    residual: np.ndarray
    loads: np.ndarray
    memories: tuple[Any, ...] = ()


class State:
    """No array is ever changed in place.

    Attributes:
        model: That of the case's own supports.
        now: The current displacement.
        is_linear: Whether the tangent depends on the design alone, and not on the load case.
        is_loose: Whether it was last solved only as well as a design step needs.
        stiffness: Other states may share it, so `assemble` before any use of the matrix.
    """

    stiffness: Stiffness
    is_loose = False

    def __init__(self, model: Model, case: int, tolerance: float | None) -> None:
        self.model = model = model.of_case(case) if model.conditions.supports_vary else model
        self.comm = model.comm
        self.potentials = model.potentials_of(case)
        self.is_abrupt = any(each.is_abrupt for each in self.potentials)
        self.loose_reduction = NEWTON.abrupt_reduction if self.is_abrupt else NEWTON.loose_reduction
        self.is_symmetric = all(each.is_symmetric for each in self.potentials)
        own = [term for term in model.conditions.terms if term.case is not None]
        are_own_loads = all(term.is_load or isinstance(term, Constraint) for term in own)
        is_quadratic = model.linear and all(each.is_quadratic for each in self.potentials)
        self.is_linear = is_quadratic and are_own_loads
        self._skew_parts: list[Callable[[np.ndarray], np.ndarray]] = []
        self._tangent = model.shared(TangentAssembler)
        self._tolerance = tolerance
        self.reset()

    @property
    def operator(self) -> HeldOperator:
        return self.stiffness.operator

    def reset(self) -> None:
        self.loading = Loading(np.zeros(0), 1.0, 0.0)
        self.now = self.at_rest()

    def guess(self, u: np.ndarray, load_factor: float) -> None:
        """Start the first solve from a displacement that is no equilibrium."""
        u = np.where(self.model.fixed, load_factor * self.model.prescribed, u)
        self.loading = Loading(np.zeros(0), 1.0, load_factor)
        self.now = replace(self.at_rest(), u=u)

    def at_rest(self) -> Trial:
        return Trial(*np.zeros((4, self.model.size)))

    def place(self, u: np.ndarray | None = None) -> Model:
        """The model, placed at `u` or at the current displacement."""
        loading = self.loading
        u = self.now.u if u is None else u
        self.model.place(u, loading.density, loading.penalty, loading.load_factor)
        self.model.potentials, self.model.last_u = self.potentials, self.now.u
        pairs = zip(self.potentials, self.now.memories, strict=False)
        self.model.memories = {each: kept for each, kept in pairs if kept is not None}
        return self.model

    def restored(self, u: np.ndarray, load_factor: float) -> np.ndarray | None:
        """The nearest displacement with its bodies rigid and its slides on their faces, or None."""
        constraints = self.model.constraints
        return constraints.restored(u, load_factor) if constraints else u

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """The part of an array, or of each row, that the constraints now leave free."""
        constraints = self.model.constraints
        return constraints.motions(self.now.u).allowed(values) if constraints else values

    def trial(self, u: np.ndarray, *, may_invert: bool = True) -> Trial | None:
        """None if `u` inverts a cell. The stress would be finite there, but meaningless.

        It is first moved to the nearest displacement that the constraints allow.
        """
        restored = self.restored(u, self.loading.load_factor)
        if restored is None:
            return None
        model = self.place(restored)
        if may_invert and model.is_inadmissible():
            return None
        imbalance, loads = model.forces()
        if not np.isfinite(largest(self.comm, imbalance)):
            return None
        memories = tuple(each.memory() for each in self.potentials)
        return Trial(restored, imbalance, model.allowed(imbalance), loads, memories)

    def start_from(self, u: np.ndarray, loading: Loading) -> None:
        self.loading = loading
        for each in self.potentials:
            if objection := each.objection(loading.density):
                raise NoEquilibrium(objection)
        trial = self.trial(u)
        if trial is None:
            through = ", or went through what it touches" * self.model.conditions.has_contact
            raise NoEquilibrium(f"a cell turned inside out{through}")
        self.now = trial

    def energy(self, u: np.ndarray) -> float:
        """Π at `u`. A load that has no potential counts its work from the current displacement."""
        restored = self.restored(u, self.loading.load_factor)
        return np.inf if restored is None else self.place(restored).energy(self.now.u)

    def energy_noise(self) -> float:
        """The energy is a difference of terms of the size of modulus × volume."""
        stiffness = total(self.comm, np.abs(self.operator.diagonal()[~self.model.fixed]).sum())
        return float(_ROUND_OFF * stiffness * self._length() ** 2)

    def assemble(self) -> None:
        """A linear state keeps the matrix that any other has assembled for the same design."""
        stiffness, (density, penalty) = self.stiffness, (self.loading.density, self.loading.penalty)
        self.place()
        last = stiffness.source
        if isinstance(last, Loading) and last.density is density and last.penalty == penalty:
            return
        stiffness.source = stiffness.is_definite = None
        self._tangent.assemble(self.operator.matrix, self.now.imbalance)
        self._skew_parts = [each.skew_part() for each in self.potentials if not each.is_symmetric]
        stiffness.stiffest = largest(self.comm, self.operator.diagonal()[~self.model.fixed])
        if not np.isfinite(stiffness.stiffest):
            raise NoEquilibrium("the material's stiffness is not finite")
        stiffness.source = self.loading if self.is_linear else self

    def assemble_unstressed(self) -> None:
        """K_material, which no compression makes indefinite, in the tangent's place."""
        self.place()
        self.stiffness.source = self.stiffness.is_definite = None
        self._tangent.assemble(self.operator.matrix, stressed=False)

    def is_definite(self) -> bool:
        """Whether the tangent is positive definite, as it was last assembled."""
        if self.stiffness.is_definite is None:
            self.stiffness.is_definite = self.operator.is_definite()
        return self.stiffness.is_definite

    def weighed(self, forces: np.ndarray) -> float:
        """Their norm with the inverse of the tangent's diagonal, in which soft nodes count."""
        weights = 1 / np.maximum(np.abs(self.operator.diagonal()), 1e-100)
        return math.sqrt(self.model.dot(forces, weights * forces))

    def times(self, direction: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """The tangent, as it was last assembled. The matrix holds only its symmetric part."""
        found = self.operator.multiply(direction[None])[0]
        for skew_part in self._skew_parts:
            free = ~self.model.fixed
            skewed = skew_part(self.allowed(free * direction))
            found += (-1) ** transposed * self.allowed(free * skewed)
        return found

    def stiffness_at_rest(self) -> PETSc.Mat:
        """A new matrix, for the caller to destroy."""
        matrix = self._tangent.new_matrix()
        self.place().place(0 * self.now.u, self.loading.density, self.loading.penalty, 0.0)
        self._tangent.assemble(matrix)
        return matrix

    def work(self) -> float:
        """The work of all outer forces on the displacement: the scale of the energy."""
        now = self.now
        return abs(self.model.dot(now.loads + now.imbalance - now.residual, now.u))

    def is_balanced(self) -> bool:
        return self.imbalance_ratio() <= 1

    def imbalance_ratio(self) -> float:
        """The largest residual over the tolerance, or over round-off if that is larger."""
        tolerance = self._tolerance
        if tolerance is None:
            outer = np.abs(self.now.loads)
            if self.model.is_driven:
                outer = outer + np.abs(self.now.imbalance - self.now.residual) / 2
            tolerance = _RELATIVE_TOLERANCE * float(total(self.comm, outer.sum()))
        round_off = _ROUND_OFF * self.stiffness.stiffest * self._length()
        return largest(self.comm, self.now.residual) / max(tolerance, round_off, 1e-300)

    def _length(self) -> float:
        reach = self.model.constraints.reach if self.model.constraints else 0.0
        return self.model.domain.cell_size + reach + largest(self.comm, self.now.u)

    def close(self) -> None:
        for each in self.potentials:
            each.close()
