"""Resolving a problem's regions on its mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.exact import Exact
from fx_ica._mesh.geometry import AXES
from fx_ica._mesh.zone import Zone
from fx_ica._parallel import on_root, warn
from fx_ica._problem.checks import check_layout, check_material
from fx_ica._problem.conditions import Condition, Output, Support, numbered, probe
from fx_ica._problem.domain import Domain, check_mesh
from fx_ica._problem.elements import choose_order, describe
from fx_ica._problem.exact_regions import Selected, exact_geometry, zone_of
from fx_ica._problem.inserts import Insert
from fx_ica._problem.layout import Conditions, Layout, LoadCase
from fx_ica._problem.meshes import check_size, mesh_from_arrays
from fx_ica._problem.moduli import Moduli, rubber_moduli
from fx_ica._problem.problem import Statement, listed_kinds
from fx_ica._problem.regions import Region, at
from fx_ica._problem.selection import cells_in
from fx_ica._problem.term import TERMS

Admit = Callable[[Domain, int], None]

_ONLY_CASE = "main"


@dataclass(frozen=True)
class Setup:
    """A problem on a distributed mesh, ready to be solved.

    Attributes:
        rubber: The materials' moduli, if one is so nearly incompressible that plain cells lock.
    """

    domain: Domain
    conditions: Conditions
    rubber: Moduli | None
    problem: Statement | None = None
    exact: Exact | None = None

    @classmethod
    def from_problem(cls, problem: Statement, admit: Admit | None = None) -> "Setup":
        """Resolve the problem, and raise `InputError` if it cannot be solved.

        `admit` may refuse the domain and the number of load cases before their arrays are made.
        """
        if not isinstance(problem, Statement):
            raise InputError(f"problem: give an fx_ica.Problem, not {problem!r}")
        check_mesh(problem.mesh)
        check_material(problem.material)
        for key, insert in (inserts := list(numbered(Insert.table, problem.inserts, Insert))):
            insert._model(key)
        plane = valid.choice("plane", problem.plane, ("stress", "strain"))
        plane_stress = problem.mesh.topology.dim == 2 and plane == "stress"
        domain = Domain(problem.mesh, choose_order(problem, plane_stress))
        check_size(domain.comm, "mesh", domain.node_count, domain.dim)
        solid, void = (_selected(domain, key, getattr(problem, key)) for key in ("solid", "void"))
        solid += _selected(domain, Insert.table, [each.at for _, each in inserts])
        conditions = _conditions(problem, domain, plane_stress, admit, solid, void)
        rubber = rubber_moduli(conditions, domain)
        setup = cls(domain, conditions, rubber, problem, exact_geometry(domain, solid, void))
        layout = setup.layout()
        is_grid = domain.grid is not None
        for finding in on_root(domain.comm, lambda: check_layout(layout, is_grid=is_grid)):
            warn(domain.comm, finding)
        return setup

    @classmethod
    def from_layout(cls, layout: Layout, comm: MPI.Comm) -> "Setup":
        """Distribute a layout that every rank holds. Each of its points must be in a cell."""
        # Kernels are faster on straight cells.
        shaping = layout.cell_nodes if layout.is_curved else layout.cells
        used, cells = np.unique(shaping, return_inverse=True)
        mesh = mesh_from_arrays(comm, layout.points[used], cells.reshape(shaping.shape))
        domain = Domain(mesh, layout.order, layout.cell_nodes)
        conditions = layout.conditions.on_nodes(lambda whole: whole[domain.node_numbers])
        return cls(domain, conditions, rubber_moduli(conditions, domain), exact=layout.exact)

    @property
    def formulation(self) -> str:
        """The kind of cell, as a sentence for the user."""
        return describe(self.domain, rubber=self.rubber is not None)

    def probe(self, key: str, item: Any) -> np.ndarray:
        if key in self.conditions.probes:
            return self.conditions.probes[key]
        return probe(self.conditions, self.domain, key, item)

    def zone(self, key: str, region: Region) -> Zone:
        """The true shape of a region. Collective."""
        if key in self.conditions.zones:
            return self.conditions.zones[key]
        return zone_of(self.domain, region, cells_in(self.domain, region, key))

    def layout(self) -> Layout:
        domain = self.domain
        return Layout(
            points=domain.all_points,
            cells=domain.all_cells,
            cell_nodes=domain.all_cell_nodes,
            conditions=self.conditions.on_nodes(domain.whole_nodes),
            exact=self.exact,
        )


def _conditions(
    problem: Statement,
    domain: Domain,
    plane_stress: bool,
    admit: Admit | None,
    solid: list[Selected],
    void: list[Selected],
) -> Conditions:
    dim, shape, none = domain.dim, domain.points.shape, np.zeros(domain.cell_count, dtype=bool)
    thickness = valid.number("thickness", problem.thickness, above=0)
    if dim == 3 and thickness != 1:
        raise InputError("thickness: a 3D part has none. Leave it out")
    symmetry = _symmetry(problem, domain)
    items = [
        pair
        for name, kind in listed_kinds().items()
        for pair in numbered(kind.table, getattr(problem, name), kind)
    ]
    for number, (axis, value) in enumerate(symmetry.items(), start=len(problem.supports) + 1):
        items.append((f"support {number} (symmetry)", Support(at(**{axis: value}), fix=[axis])))
    weights = _case_weights(problem, items)
    if admit:
        admit(domain, len(weights))
    by_case = len(weights) > 1 and any(each.case for each in problem.supports)

    def unheld() -> dict[str, Any]:
        return {"support_numbers": np.zeros(shape, dtype=np.int32), "prescribed": np.zeros(shape)}

    def load_case(name: str, weight: float) -> LoadCase:
        own = unheld() if by_case else {}
        force, output = np.zeros((2, *shape))
        return LoadCase(name=name, weight=weight, force=force, output=output, **own)

    conditions = Conditions(
        material=problem.material,
        plane_stress=plane_stress,
        thickness=thickness,
        **unheld(),
        cases=tuple(load_case(name, weight) for name, weight in weights.items()),
        solid=np.any([none, *(cells for _, cells in solid)], axis=0),
        void=np.any([none, *(cells for _, cells in void)], axis=0),
        symmetry=symmetry,
    )
    for key, item in items:
        if isinstance(item, Condition):
            item._add_to(conditions, domain, key)
    given = [(kind, kind.given_by(problem)) for _, kind in sorted(TERMS.items())]
    terms = [kind.resolve(value, conditions, domain) for kind, value in given if value is not None]
    conditions = replace(conditions, terms=tuple(each for some in terms for each in some))
    return conditions.with_marks(*conditions.marks())


def _selected(domain: Domain, name: str, regions: Sequence[Region]) -> list[Selected]:
    return [(each, cells_in(domain, each, f"{key}, at")) for key, each in numbered(name, regions)]


def _symmetry(problem: Statement, domain: Domain) -> dict[str, float]:
    if not hasattr(problem.symmetry, "items"):
        raise InputError('symmetry: give the planes by axis, such as {"y": 0}')
    planes = {}
    for name, value in problem.symmetry.items():
        axis = valid.choice("symmetry", name, AXES[: domain.dim])
        ends = np.array([domain.low, domain.high])[:, AXES.index(axis)]
        gaps = np.abs(ends - valid.number(f"symmetry, {axis}", value))
        if gaps.min() > 5 * domain.tolerance:
            raise InputError(
                f"symmetry, {axis}: the plane must bound the mesh, at {ends[0]:g} or {ends[1]:g}"
            )
        planes[axis] = float(ends[gaps.argmin()])
    return planes


def _case_weights(problem: Statement, items: list[tuple[str, Any]]) -> dict[str, float]:
    """Whatever loads or holds the part names a case. An output only refers to one."""
    weights = {}
    for key, item in items:
        name = getattr(item, "case", None)
        if not isinstance(name, str | None):
            raise InputError(f"{key}, case: give a name, not {name!r}")
        if name and not isinstance(item, Output):
            weights[name] = 1.0
    weights = weights or {_ONLY_CASE: 1.0}
    if not hasattr(problem.cases, "items"):
        raise InputError('cases: give the weights by name, such as {"lift": 2}')
    for name, weight in problem.cases.items():
        case = name if name in weights else valid.choice("cases, case", name, weights)
        weights[case] = valid.number(f"case {name}", weight, above=0)
    return weights
