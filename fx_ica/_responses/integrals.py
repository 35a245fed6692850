"""The user's own responses: integrals of UFL expressions in the displacement and the density."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache, partial

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import GeometricFacetQuantity, Restricted

from fx_ica import _validation as valid
from fx_ica._design.base import LEAST_DENSITY
from fx_ica._equilibrium.state import Loading, State
from fx_ica._errors import InputError, SolveError
from fx_ica._meter import Meter
from fx_ica._parallel import together
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._problem.transfer import Transfer
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.base import Response, ResponseRow, WeightedMeasure
from fx_ica._responses.demand import CannotCheck, Findings, Reading, RealPart, Relation, judge
from fx_ica._responses.measures import Measure
from fx_ica.forms.material import Expr
from fx_ica.forms.shape import form_by_shape
from fx_ica.forms.variational import Forms

Integrand = Callable[[Expr, Expr], Expr]


@dataclass(frozen=True)
class Limit(Response, key="limits", table="limit"):
    """A bound on the integral of a UFL expression over the undeformed mesh.

    Args:
        name: Its name in messages and in the summary. If another demand has it too, its number is
            added.
        integrand: Takes the displacement and the density, and returns a UFL scalar. A 2D integral
            is over the area, with no factor for the thickness.
        at_most: The upper bound.
        at_least: The lower bound. Give either, or both.
        case: The load case that it holds in. By default each.
    """

    name: str
    integrand: Integrand
    _: KW_ONLY
    at_most: float | None = None
    at_least: float | None = None
    case: str | None = None
    _needs_whole_mesh = True

    def _check(self, key: str, setup: Setup) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"{key}, name: give a name, not {self.name!r}")
        if self.at_most is None and self.at_least is None:
            raise InputError(f"{key}: give at_most, at_least or both")
        if self.at_least is not None:
            valid.number(f"{key}, at_least", self.at_least)
        if self.at_most is not None:
            valid.number(f"{key}, at_most", self.at_most, least=self.at_least)
        setup.conditions.cases_of(key, self.case)
        _check_integrand(f"{key}, integrand", self.integrand, setup)

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        for index in analyses.model.conditions.cases_of(key, self.case):
            analysis = analyses.get(field, index)
            measure = analysis.add(Integral(analysis.state, self.name, self.integrand))
            for sign, bound in ((1, self.at_most), (-1, self.at_least)):
                if bound is not None:
                    yield ResponseRow(self.name, field, [(sign, analysis, measure)], sign * bound)

    def _title(self, key: str) -> str:
        return self.name

    def _verify(self, key: str, part: RealPart) -> Findings:
        bounds: dict[Relation, float | None] = {"at least": self.at_least, "at most": self.at_most}
        read = cache(partial(self._on_real_part, part))
        return Findings(
            [
                judge(self.name + ending, relation, bound, partial(read, case))
                for case, ending in part.cases(key, self.case).items()
                for relation, bound in bounds.items()
                if bound is not None
            ]
        )

    def _on_real_part(self, part: RealPart, case: int) -> Reading:
        if not callable(self.integrand):
            raise CannotCheck(
                "a result cannot store its integrand. Give it again, as "
                "fx_ica.verify(folder, limits=[...])"
            )
        displacement = part.state().displacements[case]
        assert part.setup is not None
        integrand, rest = self._over_part(part.run, part.comm)
        value, size = replace(self, integrand=integrand)._integral(part.setup, displacement, 1.0)
        return Reading(value + rest, size=size)

    def _on_part(self, run: Snapshot, comm: MPI.Comm) -> "Limit":
        """The same limit, on a mesh of the run's part alone."""
        integrand, rest = self._over_part(run, comm)
        most, least = (
            each if each is None else each - rest for each in (self.at_most, self.at_least)
        )
        return replace(self, integrand=integrand, at_most=most, at_least=least)

    def _over_part(self, run: Snapshot, comm: MPI.Comm) -> tuple[Integrand, float]:
        """What to integrate over the part, and what to add.

        That is f(u, 1) and nothing, since the void has no displacement. But an integrand of the
        density alone has a value in the void too.
        """
        domain = Setup.from_layout(run.layout, comm)
        u, density = _unknowns(domain)
        if u in ufl.algorithms.extract_coefficients(self.integrand(u, density)):
            return self.integrand, 0.0
        empty = self._integral(domain, run.displacements[0], LEAST_DENSITY)[0]
        own = self.integrand
        return lambda u, rho: own(u, rho) - own(u, LEAST_DENSITY * rho), empty

    def _integral(self, setup: Setup, u: np.ndarray, density: float) -> tuple[float, float]:
        """∫ f and ∫ |f| at a whole node array and a uniform density."""
        analyses = Analyses(setup, Method(solver="direct", interpolate=False), Meter())
        with together(setup.domain.comm, analyses.close):
            state = analyses.get(0, 0).state
            state.now = replace(state.now, u=state.model.owned(u[setup.domain.node_numbers]))
            state.loading = Loading(np.full(setup.domain.cell_count, density), 1.0, 1.0)
            measure = Integral(state, self.name, self.integrand)
            try:
                return measure.value(), measure.scale()
            except SolveError:
                raise CannotCheck("its integral is not finite") from None


def distinctly_named(responses: list[tuple[str, Response]]) -> list[tuple[str, Response]]:
    """A `Limit` that shares its name with any other demand becomes, say, "limit 2 (max_stress)"."""
    names = ["volume_fraction", "min_feature", "overhang", "pieces"]
    names += [each._title(key) for key, each in responses]
    return [
        (key, replace(each, name=f"{key} ({each.name})"))
        if isinstance(each, Limit) and names.count(each.name) > 1
        else (key, each)
        for key, each in responses
    ]


@dataclass(frozen=True)
class Objective(Response, key="objective"):
    """An integral to minimise. Load cases add up by weight."""

    _is_objective = _needs_whole_mesh = True

    integrand: Integrand

    def _check(self, key: str, setup: Setup) -> None:
        _check_integrand(key, self.integrand, setup)

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        terms: list[WeightedMeasure] = []
        for index, case in enumerate(analyses.cases):
            analysis = analyses.get(field, index)
            measure = analysis.add(Integral(analysis.state, key, self.integrand))
            terms.append((case.weight, analysis, measure))
        yield ResponseRow(key, field, terms)


class Integral(Measure):
    """∫ f(u, ρ) dx over the undeformed mesh. UFL gives its derivatives."""

    has_fixed_load = False

    def __init__(self, state: State, name: str, integrand: Integrand) -> None:
        super().__init__(state)
        self._name = name
        self._value = partial(Forms.integral, integrand=integrand)
        self._size = partial(Forms.integral, integrand=lambda u, rho: abs(integrand(u, rho)))
        self._by_displacement = partial(Forms.integral_by_displacement, integrand=integrand)
        self._by_density = partial(Forms.integral_by_density, integrand=integrand)
        domain = state.model.domain
        # The user's own coordinates must be this mesh's before they are differentiated by.
        self._by_shape = lambda forms: form_by_shape(
            Transfer(domain.mesh)(forms.integral(integrand)), ufl.TestFunction(domain.space)
        )

    def value(self) -> float:
        value = self.state.place().scalar(self._value)
        if not np.isfinite(value):
            raise SolveError(f"{self._name}: its integral is {value}. Keep the integrand finite")
        return value

    def scale(self) -> float:
        return self.state.place().scalar(self._size) or 1.0

    def by_displacement(self) -> np.ndarray:
        load = self.state.place().nodal_vector(self._by_displacement)
        if not np.isfinite(self.state.model.dot(load, load)):
            raise SolveError(
                f"{self._name}: its derivative is not finite. Keep square roots and logarithms "
                "away from zero, such as by adding 1e-12 under them"
            )
        return load

    def gradient(self) -> np.ndarray:
        return super().gradient() + self.state.place().cell_vector(self._by_density)

    def shape_gradient(self) -> np.ndarray:
        return super().shape_gradient() + self.state.place().nodal_vector(self._by_shape)


def _unknowns(setup: Setup) -> list[fem.Function]:
    """A displacement and a density, to try an integrand on."""
    return [fem.Function(space) for space in (setup.domain.space, setup.domain.cell_space)]


def _check_integrand(key: str, integrand: Integrand, setup: Setup) -> None:
    cure = "Give a function of the displacement and the density that returns a UFL scalar"
    only_cells = (
        "only integrals over cells are supported. Weight the integrand by a thin layer of cells "
        "along the face, with ufl.conditional, or use a DisplacementLimit or an Output"
    )
    if isinstance(integrand, ufl.classes.Expr | ufl.Form):
        raise InputError(f"{key}: it is an expression already. {cure}")
    given = _unknowns(setup)
    try:
        expression = integrand(*given)
    except Exception as error:
        raise InputError(f"{key}: it raised {error!r}. {cure}") from error
    if isinstance(expression, ufl.Form):
        if any(each.integral_type() != "cell" for each in expression.integrals()):
            raise InputError(f"{key}: it is an integral over facets, and {only_cells}")
        raise InputError(f"{key}: it is integrated for you. Leave out `* dx`")
    if getattr(expression, "ufl_shape", None) != ():
        raise InputError(f"{key}: it gives {type(expression).__name__}, not a UFL scalar. {cure}")
    if ufl.algorithms.extract_type(expression, (GeometricFacetQuantity, Restricted)):
        raise InputError(f"{key}: it has a value only on facets, and {only_cells}")
    if not set(given) & set(ufl.algorithms.extract_coefficients(expression)):
        raise InputError(f"{key}: it depends on neither the displacement nor the density")
