"""The potential energy on one mesh: the solid and every other term, at one point (u, ρ, p, λ)."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any, TypeVar

import numpy as np
from dolfinx import fem

from fx_ica._assembly.assembler import Assembler
from fx_ica._meter import Meter
from fx_ica._parallel import total
from fx_ica._physics.cell_gauge import CellGauge
from fx_ica._physics.constraints.buckling import Curvature
from fx_ica._physics.constraints.combined import Constraints
from fx_ica._physics.potential import DeadLoad, Potential
from fx_ica._physics.solid import Solid, bulk_ratio, bulk_shares, solid_material
from fx_ica._problem.layout import Conditions
from fx_ica._problem.setup import Setup
from fx_ica._reanalysis.coarsening import MeshStructure
from fx_ica.forms.energy import SimpBody
from fx_ica.forms.variational import Forms

T = TypeVar("T")

# The last is Wang et al.'s. It steadies light cells best, but the optimiser leaves grey patches at
# the threshold, so a run moves up only when an analysis fails.
VOID_THRESHOLDS = (0.001, 0.003, 0.01)


class Model(Assembler):
    """The sum of the terms on a mesh. Its analyses share it, and each calls `place` first.

    Attributes:
        potentials: The terms of the analysis that placed it.
        memories: What those terms keep of that analysis's last state.
        last_u: That state's displacement.
        is_driven: Whether a support is moved.
        fixed: A mask of the unknowns that are held by themselves.
        constraints: The rigid bodies and slides, if there are any.
    """

    def __init__(self, setup: Setup, meter: Meter, *, linear: bool, interpolate: bool) -> None:
        super().__init__(setup.domain)
        self.setup, self.meter, self.linear = setup, meter, linear
        self.conditions = conditions = setup.conditions
        self._of_cases: dict[int, Model] = {}
        self.memories: dict[Potential, Any] = {}
        self.last_u = np.zeros(0)
        self.u, self.density, self.penalty, self.load_factor = np.zeros(0), np.zeros(0), 1.0, 1.0
        self.load_constant = self.constant(1.0)
        self._penalty = self.constant(1.0)
        self._void_threshold = self.constant(VOID_THRESHOLDS[0])
        self._shared: dict[Callable[[Model], Any], Any] = {}

        body = SimpBody(
            solid_material(self),
            self.unknowns.displacement,
            self.unknowns.density,
            self._penalty,
            conditions.plane_stress,
            linear,
            self._void_threshold if interpolate else None,
            bulk_shares(self),
        )
        for term in conditions.terms:
            body = term.altered(body, self)
        self.forms = Forms(
            body,
            thickness=self.constant(conditions.thickness),
            direction=self.unknowns.direction,
            cell_weights=fem.Function(self.domain.cell_space),
        )
        self._take(conditions)

    def _take(self, conditions: Conditions) -> None:
        """Set all that depends on the supports."""
        self.conditions = conditions
        self.fixed = self.owned(conditions.locked)
        self._prescribed = self.owned(conditions.prescribed)
        self.is_driven = bool(total(self.comm, conditions.is_driven))
        self._common: list[Potential] = [Solid(self), *self._potentials(None)]
        self.potentials: Sequence[Potential] = self._common[:1]
        self.constraints, held = None, self.fixed
        terms = [] if conditions.supports_vary else conditions.constraints
        if parts := [part for term in terms if (part := term.constraint(self))]:
            self.constraints = Constraints(self, parts, held, self._prescribed, linear=self.linear)
            self._common.append(Curvature(self, self.constraints))
            held = held | self.constraints.is_rigid
        self.structure = MeshStructure(self.domain, held, self.sparsity, partial(bulk_ratio, self))

    def _potentials(self, case: int | None) -> list[Potential]:
        terms = [term for term in self.conditions.terms if term.case == case]
        return [each for term in terms for each in term.potentials(self)]

    @property
    def prescribed(self) -> np.ndarray:
        """The velocity of the supports' nodes by the load factor, where the model is placed."""
        return self.constraints.rates(self.load_factor) if self.constraints else self._prescribed

    def of_case(self, case: int) -> "Model":
        """The model with a load case's own supports. It shares the fields and the kernels."""
        if case not in self._of_cases:
            self._of_cases[case] = own = copy(self)
            own._shared = {}
            own._take(self.conditions.of_case(case))
        return self._of_cases[case]

    def close(self) -> None:
        for each in (self, *self._of_cases.values()):
            each.structure.close()

    def potentials_of(self, case: int) -> list[Potential]:
        """The terms of a load case, for one analysis."""
        own = self._potentials(case)
        return [*self._common, *own, DeadLoad(self, self.conditions.cases[case].force)]

    @property
    def void_threshold(self) -> float:
        return float(self._void_threshold.value)

    @void_threshold.setter
    def void_threshold(self, value: float) -> None:
        self._void_threshold.value = value

    def place(self, u: np.ndarray, density: np.ndarray, penalty: float, load_factor: float) -> None:
        """Set the point at which everything is evaluated."""
        self.set_nodes(self.unknowns.displacement, u)
        if density is not self.density or self._of_cases:
            self.set_cells(self.unknowns.density, density)
        self.u, self.density, self.penalty, self.load_factor = u, density, penalty, load_factor
        self._penalty.value, self.load_constant.value = penalty, load_factor

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """The part of a flat array, or of each row, along the motions that are free here."""
        if self.constraints:
            return self.constraints.motions(self.u).allowed(values)
        return np.where(self.fixed, 0, values)

    def energy(self, start: np.ndarray) -> float:
        with self.meter.timing("rhs"):
            return sum(each.energy(start) for each in self.potentials)

    def is_inadmissible(self) -> bool:
        """Whether material has passed through itself within a cell, or through what it touches."""
        with self.meter.timing("rhs"):
            if any(each.is_blocked() for each in self.potentials):
                return True
            return not self.linear and bool(self.scalar(Forms.inversions))

    def forces(self) -> tuple[np.ndarray, np.ndarray]:
        """The out-of-balance force ∂Π/∂u, and the loads."""
        imbalance, loads = np.zeros((2, self.size))
        with self.meter.timing("rhs"):
            for each in self.potentials:
                imbalance += (force := each.force())
                loads += each.load(force)
        return imbalance, loads

    def tangent_times(self, direction: np.ndarray) -> np.ndarray:
        """Kᵀ times it, with the rows and columns of held unknowns, which the matrix leaves out."""
        with self.meter.timing("rhs"):
            return np.asarray(sum(each.tangent_times(direction) for each in self.potentials))

    def sensitivity(self, adjoint: np.ndarray) -> np.ndarray:
        """λᵀ ∂r/∂ρ."""
        return np.asarray(sum(each.sensitivity(adjoint) for each in self.potentials))

    def sensitivity_by_shape(self, adjoint: np.ndarray) -> np.ndarray:
        """λᵀ ∂r/∂X, for the places X of the nodes."""
        return np.asarray(sum(each.sensitivity_by_shape(adjoint) for each in self.potentials))

    def shared(self, make: Callable[["Model"], T]) -> T:
        """What `make` gives for this model, made once."""
        if make not in self._shared:
            self._shared[make] = make(self)
        return self._shared[make]

    def von_mises(self) -> np.ndarray:
        """The von Mises stress of each cell, relaxed by √ρ."""
        return self.shared(CellGauge).values()
