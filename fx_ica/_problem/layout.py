"""A problem as plain arrays on its nodes and cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fx_ica import _validation as valid
from fx_ica._mesh.cells import cell_type, corner_measures, order_of
from fx_ica._mesh.exact import Exact
from fx_ica._mesh.geometry import facets, patches
from fx_ica._mesh.quadratic import corner_weights, is_curved
from fx_ica._mesh.zone import Zone
from fx_ica._problem.inserts import InsertCells
from fx_ica._problem.term import Constraint, Term
from fx_ica._words import place, printable
from fx_ica.forms.material import Material


@dataclass(frozen=True, kw_only=True)
class LoadCase:
    """Nodal forces, and the weights whose product with the displacement is the output.

    `resultants` has the centre and the total of each load, where the problem is at hand. It has
    its own `support_numbers` and `prescribed` only if the supports differ between the cases.
    """

    name: str
    weight: float
    force: np.ndarray
    output: np.ndarray
    resultants: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    support_numbers: np.ndarray | None = None
    prescribed: np.ndarray | None = None

    def arrays(self) -> dict[str, Any]:
        """Its node arrays by name."""
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}

    def on_nodes(self, move: Callable[[np.ndarray], Any]) -> "LoadCase":
        return replace(self, **{name: move(each) for name, each in self.arrays().items()})


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """Everything but the mesh. Node arrays have the shape (node, axis); cell masks are whole.

    `support_numbers` holds, for each held component, the support that holds it, counting from 1.
    Symmetry planes count after the supports, and a free component has 0. `probes` has, by a
    demand's key, the weights whose product with the displacement is what that demand measures.
    `zones` has the true shape of each insert, and of each region that a demand holds in.
    `terms` are all of the potential energy but the solid and the nodal forces.

    If `supports_vary`, `support_numbers` and `prescribed` only say what is held or moved in some
    case, which is what shapes the part. An analysis needs those of `of_case`.
    """

    material: Material
    plane_stress: bool
    thickness: float
    support_numbers: np.ndarray
    prescribed: np.ndarray
    cases: tuple[LoadCase, ...]
    solid: np.ndarray
    void: np.ndarray
    symmetry: dict[str, float]
    terms: tuple[Term, ...] = ()
    probes: dict[str, np.ndarray] = field(default_factory=dict)
    zones: dict[str, Zone] = field(default_factory=dict)

    @property
    def inserts(self) -> list[InsertCells]:
        return [term for term in self.terms if isinstance(term, InsertCells)]

    def materials(self) -> dict[str, Material]:
        """The problem's own and then each insert's, by the key of its table."""
        return {"material": self.material} | {each.name: each.material for each in self.inserts}

    def material_numbers(self) -> np.ndarray:
        """For each cell, the position of its material among those."""
        own = np.zeros(len(self.solid), dtype=int)
        return sum((each.number * each.cells for each in self.inserts), own)

    def properties(self, name: str) -> dict[str, float | None]:
        """The `density` or the `strength` of each of the `materials`."""
        return {key: each._properties().get(name) for key, each in self.materials().items()}

    def mass_densities(self) -> np.ndarray | None:
        """Of each cell when it is full, or None unless every material has a density."""
        densities = list(self.properties("density").values())
        return None if None in densities else np.array(densities)[self.material_numbers()]

    @property
    def fixed(self) -> np.ndarray:
        return self.support_numbers > 0

    @property
    def supports_vary(self) -> bool:
        return self.cases[0].support_numbers is not None

    def of_case(self, index: int) -> "Conditions":
        """With the supports of one load case, whose arrays it shares."""
        if not self.supports_vary:
            return self
        own = self.cases[index].arrays()
        return replace(
            self,
            support_numbers=own["support_numbers"],
            prescribed=own["prescribed"],
            terms=tuple(self.terms_of(index)),
            cases=tuple(replace(c, support_numbers=None, prescribed=None) for c in self.cases),
        )

    def by_supports(self) -> dict[int | None, "Conditions"]:
        """Those of each load case by its position, or under None if all have the same supports."""
        if not self.supports_vary:
            return {None: self}
        return {index: self.of_case(index) for index in range(len(self.cases))}

    def marks(self) -> tuple[np.ndarray, np.ndarray]:
        """The support numbers and the displacements of `by_supports`, then the constraints' nodes.

        Both are (node, column). Another mesh gets them as sets of nodes, and not as amounts.
        """
        cases, nodes = self.by_supports().values(), [term.nodes for term in self.constraints]
        numbers = np.hstack([each.support_numbers for each in cases] + nodes)
        return numbers, np.hstack([each.prescribed for each in cases] + [0 * n for n in nodes])

    def with_marks(self, numbers: np.ndarray, prescribed: np.ndarray) -> "Conditions":
        """A copy with other `marks`."""
        end = numbers.shape[1] - len(self.constraints)
        columns, numbers, prescribed = iter(numbers.T[end:]), numbers[:, :end], prescribed[:, :end]
        terms = tuple(
            t.carried(sets=lambda _: Constraint.marked(next(columns))) for t in self.terms
        )
        if not self.supports_vary:
            return replace(self, support_numbers=numbers, prescribed=prescribed, terms=terms)
        numbers, prescribed = (
            np.array(np.hsplit(each, len(self.cases))) for each in (numbers, prescribed)
        )
        first, furthest = (numbers > 0).argmax(axis=0), np.abs(prescribed).argmax(axis=0)
        return replace(
            self,
            support_numbers=np.take_along_axis(numbers, first[None], axis=0)[0],
            prescribed=np.take_along_axis(prescribed, furthest[None], axis=0)[0],
            terms=terms,
            cases=tuple(
                replace(case, support_numbers=numbers[index], prescribed=prescribed[index])
                for index, case in enumerate(self.cases)
            ),
        )

    @property
    def locked(self) -> np.ndarray:
        """A mask of the components that a support holds in every load case, off rigid bodies."""
        always = np.all([each.fixed for each in self.by_supports().values()], axis=0)
        return always & ~self.tied[:, None]

    @property
    def constraints(self) -> list[Constraint]:
        return [term for term in self.terms if isinstance(term, Constraint)]

    @property
    def guided(self) -> np.ndarray:
        """A mask of the nodes that slide, or are in a rigid body."""
        return self._nodes_of(self.constraints)

    @property
    def tied(self) -> np.ndarray:
        """A mask of the nodes of the rigid bodies."""
        return self._nodes_of([term for term in self.constraints if term.ties])

    def _nodes_of(self, terms: list[Constraint]) -> np.ndarray:
        none = np.zeros(len(self.prescribed), dtype=bool)
        return reduce(np.logical_or, [term.mask for term in terms], none)

    def supported(self) -> np.ndarray:
        """As `support_numbers`, but also where a support acts by a slide or a rigid body.

        In one load case, a support's force is the sum of ∂Π/∂u wherever this has its number.
        """
        numbers = self.support_numbers.copy()
        for term in sorted(self.constraints, key=lambda term: term.ties):
            term.claim(self, numbers)
        return numbers

    @property
    def is_driven(self) -> bool:
        """Whether a support moves any of these nodes."""
        return bool(self.prescribed.any()) or any(term.drives for term in self.terms)

    @property
    def held(self) -> np.ndarray:
        """By a support, or by a term such as a spring. A constraint counts along every axis."""
        masks = [term.holds() for term in self.terms]
        return reduce(np.logical_or, masks, self.fixed | self.guided[:, None])

    @property
    def loads_follow_design(self) -> bool:
        return any(term.follows_design for term in self.terms)

    @property
    def is_loaded_everywhere(self) -> bool:
        return any(term.acts_everywhere for term in self.terms)

    @property
    def has_contact(self) -> bool:
        return any(term.touches for term in self.terms)

    @property
    def has_self_contact(self) -> bool:
        return any(term.key == "self_contact" for term in self.terms)

    @property
    def implied_demands(self) -> set[str]:
        return {key for term in self.terms for key in term.implied_demands}

    def does_work(self) -> bool:
        """Whether anything on these nodes does, so that there is a compliance."""
        moves = self.is_driven or any(case.force.any() for case in self.cases)
        return bool(moves or any(term.is_load and term.does_work for term in self.terms))

    def terms_of(self, case: int) -> list[Term]:
        return [term for term in self.terms if term.case in (None, case)]

    def node_amounts(self) -> list[np.ndarray]:
        """The node arrays of the terms, the forces and the outputs."""
        found = [each for term in self.terms for each in term.arrays("nodes").values()]
        return found + [each for case in self.cases for each in (case.force, case.output)]

    def loaded_nodes(self) -> np.ndarray:
        """A mask of the nodes under a force, or under a load with node arrays, in any case."""
        found = [each for t in self.terms if t.is_load for each in t.arrays("nodes").values()]
        return np.any(found + [case.force for case in self.cases], axis=(0, 2))

    def case_suffix(self, case: int | None) -> str:
        """The words that name a load case in a message, if there are several."""
        is_named = case is not None and len(self.cases) > 1
        return f" of case '{printable(self.cases[case or 0].name)}'" * is_named

    def case_of(self, key: str, case: str | None) -> int | None:
        """The position of an item's load case, or None if it is in all."""
        return self.cases_of(key, case)[0] if case else None

    def cases_of(self, key: str, case: str | None) -> list[int]:
        """The positions of the load cases that an item with this `case` belongs to."""
        names = [each.name for each in self.cases]
        if case is None:
            return list(range(len(names)))
        return [names.index(case if case in names else valid.choice(f"{key}, case", case, names))]

    def on_nodes(self, move: Callable[[np.ndarray], np.ndarray]) -> "Conditions":
        """A copy with `move` applied to every node array."""
        return replace(
            self,
            support_numbers=move(self.support_numbers),
            prescribed=move(self.prescribed),
            terms=tuple(term.carried(nodes=move, sets=move) for term in self.terms),
            probes={key: move(weights) for key, weights in self.probes.items()},
            cases=tuple(case.on_nodes(move) for case in self.cases),
        )


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A whole problem in input order, for files, pictures and checks.

    The corners in `cells` are in DOLFINx order, which for quadrilaterals and hexahedra is
    lexicographic and not around the face. `cell_nodes` adds the middle nodes of second-order cells.
    `exact` has what is known of the geometry beyond the cells.
    """

    points: np.ndarray
    cells: np.ndarray
    conditions: Conditions
    cell_nodes: np.ndarray = None  # type: ignore[assignment]
    exact: Exact | None = None

    def __post_init__(self) -> None:
        if self.cell_nodes is None or self.cell_nodes.shape[1] == self.cells.shape[1]:
            object.__setattr__(self, "cell_nodes", self.cells)

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def order(self) -> int:
        return order_of(self.dim, self.cell_nodes.shape[1])

    @cached_property
    def is_curved(self) -> bool:
        return is_curved(self.points, self.cell_nodes)

    @cached_property
    def volumes(self) -> np.ndarray:
        nodes = self.cell_nodes if self.is_curved else self.cells
        return corner_measures(self.points[nodes], self.dim).sum(axis=1)

    @cached_property
    def extent(self) -> float:
        return float(np.ptp(self.points, axis=0).max())

    def of_case(self, index: int | None) -> "Layout":
        """With the supports of one load case. None leaves it as it is."""
        if index is None or not self.conditions.supports_vary:
            return self
        return replace(self, conditions=self.conditions.of_case(index))

    def acting_nodes(self) -> np.ndarray:
        """A mask of the nodes of forces, outputs and terms that act on chosen places."""
        masks = [term.acting_nodes(self) for term in self.conditions.terms]
        return reduce(np.logical_or, masks, np.any(self.conditions.node_amounts(), axis=(0, 2)))

    def solid_nodes(self) -> np.ndarray:
        """A mask of the nodes of the solid regions."""
        return (
            np.bincount(self.cell_nodes[self.conditions.solid].ravel(), None, len(self.points)) > 0
        )

    def facet_corners(self, values: np.ndarray) -> np.ndarray:
        """A mask of the corners of the facets where a (cell, facet) array is not zero."""
        corners = facets(self.cells, self.dim)[values != 0]
        return np.bincount(corners.ravel(), minlength=len(self.points)) > 0

    def corner_means(self) -> csr_array:
        """(node, node): each node as a mean of corners. Its transpose moves amounts to those."""
        weights = corner_weights(cell_type(self.dim, self.cells.shape[1]))[: len(self.cell_nodes.T)]
        nodes, first = np.unique(self.cell_nodes, return_index=True)
        cells, places = np.divmod(first, len(weights))
        entries = (nodes.repeat(weights.shape[1]), self.cells[cells].ravel())
        means = csr_array((weights[places].ravel(), entries), shape=(len(self.points),) * 2)
        means.eliminate_zeros()
        return means

    def on_corners(self, values: np.ndarray) -> np.ndarray:
        """Amounts with the same total, and none of the negative shares of quadratic cells."""
        gathered = self.corner_means().T @ values
        return gathered * (np.abs(gathered) >= 1e-9 * np.abs(gathered).max())

    def resultants(self, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The nodes, the centre and the total of each patch of amounts."""
        values = self.on_corners(values)
        for nodes in patches(self.cells, values.any(axis=1)) if values.any() else ():
            centre = np.average(self.points[nodes], 0, np.abs(values[nodes]).sum(axis=1))
            yield nodes, centre, values[nodes].sum(axis=0)

    def place_of(self, nodes: np.ndarray) -> str:
        """The middle of some nodes, in words."""
        return self.place(self.points[nodes].mean(axis=0))

    def centre_at(self, point: np.ndarray) -> str:
        """As `place`. A centre that misses an axis only by the mesh's unevenness lies on it."""
        return self.place(point * (np.abs(point) > 1e-5 * self.extent))

    def place(self, point: np.ndarray) -> str:
        """A point, in words."""
        return place(point, self.extent)
