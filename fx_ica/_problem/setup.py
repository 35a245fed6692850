"""Resolving a problem's regions on its mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.geometry import AXES
from fx_ica._parallel import largest, on_root, warn
from fx_ica._problem.checks import check_layout, check_material
from fx_ica._problem.conditions import DisplacementLimit, Load, Output, Spring, Support, Target
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout, LoadCase
from fx_ica._problem.meshes import check_size, mesh_from_arrays
from fx_ica._problem.problem import Problem
from fx_ica._problem.regions import Region, at
from fx_ica._problem.selection import cells_in, nodes_in, shares_in

_ONLY_CASE = "main"


@dataclass(frozen=True)
class Setup:
    """A problem on a distributed mesh, ready to be solved."""

    domain: Domain
    conditions: Conditions
    problem: Problem | None = None

    @classmethod
    def from_problem(cls, problem: Problem) -> "Setup":
        """Resolve the problem, and raise `InputError` if it cannot be solved."""
        if not isinstance(problem, Problem):
            raise InputError(f"problem: give an fx_ica.Problem, not {problem!r}")
        domain = Domain(problem.mesh)
        check_size(domain.comm, "mesh", domain.node_count, domain.dim)
        setup = cls(domain, _conditions(problem, domain), problem)
        layout = setup.layout()
        is_grid = domain.grid is not None
        for finding in on_root(domain.comm, lambda: check_layout(layout, is_grid=is_grid)):
            warn(domain.comm, finding)
        return setup

    @classmethod
    def from_layout(cls, layout: Layout, comm: MPI.Comm) -> "Setup":
        """Distribute a layout that every rank holds. Each of its points must be in a cell."""
        domain = Domain(mesh_from_arrays(comm, layout.points, layout.cells))
        return cls(domain, layout.conditions.on_nodes(lambda whole: whole[domain.node_numbers]))

    def probe(self, key: str, item: DisplacementLimit | Target) -> np.ndarray:
        return probe(self.domain, key, item.at, item.direction, self.conditions.void)

    def layout(self) -> Layout:
        domain = self.domain
        return Layout(
            points=domain.all_points,
            cells=domain.all_cells,
            conditions=self.conditions.on_nodes(domain.whole_nodes),
        )


def numbered(name: str, items: Any, kind: type = object) -> Iterator[tuple[str, Any]]:
    """Each item with the key that names it in messages, such as "load 2"."""
    for position, item in enumerate(valid.sequence(name, items), start=1):
        if not isinstance(item, kind):
            raise InputError(f"{name} {position}: give an fx_ica.{kind.__name__}, not {item!r}")
        yield f"{name} {position}", item


def probe(
    domain: Domain, key: str, region: Region, direction: Sequence[float], void: np.ndarray
) -> np.ndarray:
    """Weights whose product with the displacement is the region's mean along `direction`."""
    along = valid.direction(f"{key}, direction", direction, domain.dim)
    return np.outer(shares_in(domain, region, f"{key}, at", void), along)


def acts_in(key: str, case: str | None, names: Sequence[str]) -> list[int]:
    """The positions of the load cases that an item with this `case` belongs to."""
    if case is None:
        return list(range(len(names)))
    return [names.index(case if case in names else valid.choice(f"{key}, case", case, names))]


def _conditions(problem: Problem, domain: Domain) -> Conditions:
    check_material(problem.material)
    dim = domain.dim
    thickness = valid.number("thickness", problem.thickness, above=0)
    if dim == 3 and thickness != 1:
        raise InputError("thickness: a 3D part has none. Leave it out")
    plane = valid.choice("plane", problem.plane, ("stress", "strain"))
    symmetry = _symmetry(problem, domain)
    support_numbers, prescribed = _supports(problem, domain, symmetry)
    void = _cells(domain, "void", problem.void)
    springs = np.zeros_like(domain.points)
    for key, spring in numbered("spring", problem.springs, Spring):
        stiffness = valid.vector(f"{key}, stiffness", spring.stiffness, dim, least=0)
        springs += np.outer(shares_in(domain, spring.at, f"{key}, at", void), stiffness)
    body_force = (0,) * dim if problem.body_force is None else problem.body_force
    return Conditions(
        material=problem.material,
        plane_stress=dim == 2 and plane == "stress",
        thickness=thickness,
        support_numbers=support_numbers,
        prescribed=prescribed,
        springs=springs,
        cases=_cases(problem, domain, void),
        body_force=valid.vector("body_force", body_force, dim),
        solid=_cells(domain, "solid", problem.solid),
        void=void,
        symmetry=symmetry,
    )


def _cells(domain: Domain, name: str, regions: Sequence[Region]) -> np.ndarray:
    mask = np.zeros(domain.cell_count, dtype=bool)
    for key, region in numbered(name, regions):
        mask |= cells_in(domain, region, f"{key}, at")
    return mask


def _symmetry(problem: Problem, domain: Domain) -> dict[str, float]:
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


def _supports(
    problem: Problem, domain: Domain, symmetry: dict[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    axes = AXES[: domain.dim]
    supports = list(numbered("support", problem.supports, Support))
    supports += [("symmetry", Support(at(**{a: v}), fix=[a])) for a, v in symmetry.items()]
    numbers = np.zeros(domain.points.shape, dtype=np.int32)
    prescribed = np.zeros_like(domain.points)
    for position, (key, support) in enumerate(supports, start=1):
        names = axes if support.fix is None else valid.sequence(f"{key}, fix", support.fix)
        components = np.isin(axes, [valid.choice(f"{key}, fix", name, axes) for name in names])
        if not components.any():
            raise InputError(f"{key}, fix: name at least one of {', '.join(axes)}")
        given = (0,) * domain.dim if support.displacement is None else support.displacement
        displacement = valid.vector(f"{key}, displacement", given, domain.dim)
        if displacement[~components].any():
            raise InputError(f"{key}, displacement: it moves an axis that is not listed in fix")
        held = np.outer(nodes_in(domain, support.at, f"{key}, at"), components)
        clash = int(largest(domain.comm, numbers[held & (prescribed != displacement)]))
        if clash:
            raise InputError(
                f"{key}: it shares nodes with support {clash}, at another displacement. "
                "Separate their regions"
            )
        numbers[held & (numbers == 0)] = position
        prescribed = np.where(held, displacement, prescribed)
    return numbers, prescribed


def _cases(problem: Problem, domain: Domain, void: np.ndarray) -> tuple[LoadCase, ...]:
    loads = list(numbered("load", problem.loads, Load))
    for key, load in loads:
        if not isinstance(load.case, str | None):
            raise InputError(f"{key}, case: give a name, not {load.case!r}")
    names = list(dict.fromkeys(load.case for _, load in loads if load.case)) or [_ONLY_CASE]
    if not hasattr(problem.cases, "items"):
        raise InputError('cases: give the weights by name, such as {"lift": 2}')
    weights = np.ones(len(names))
    for name, weight in problem.cases.items():
        weights[acts_in("cases", name, names)] = valid.number(f"case {name}", weight, above=0)
    forces, outputs = np.zeros((2, len(names), *domain.points.shape))
    for key, load in loads:
        force = valid.vector(f"{key}, force", load.force, domain.dim)
        shares = shares_in(domain, load.at, f"{key}, at", void)
        forces[acts_in(key, load.case or None, names)] += np.outer(shares, force)
    for key, output in numbered("output", problem.outputs, Output):
        outputs[acts_in(key, output.case, names)] += probe(
            domain, key, output.at, output.direction, void
        )
    return tuple(
        LoadCase(name=name, weight=float(weight), force=force, output=output)
        for name, weight, force, output in zip(names, weights, forces, outputs, strict=True)
    )
