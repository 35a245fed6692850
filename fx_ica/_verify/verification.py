"""Cutting, meshing and analysing the shape of a run, and having each demand check it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from fx_ica._parallel import on_root
from fx_ica._part.fitting import fitted_mesh, integrity_of
from fx_ica._part.integrity import Integrity
from fx_ica._part.part import Part
from fx_ica._part.singular import CAUSES, Singularities
from fx_ica._problem.layout import Layout
from fx_ica._problem.machine import memory_present
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.demand import Demand, Findings, RealPart
from fx_ica._verify.budget import Budget, check_before_meshing
from fx_ica._verify.comparison import Comparison, compare
from fx_ica._verify.path import LoadPath, follow_path
from fx_ica._verify.stages import Stages
from fx_ica.forms.material import Material


@dataclass(frozen=True, kw_only=True)
class Verification:
    """All that was found of a shape. Every rank has the same.

    Attributes:
        run: The result that the shape was cut from.
        level: The density at which it was cut.
        layout: Its fitted mesh, unless it has fallen apart.
        findings: Those of all the demands together.
        notes: Clauses on what was moved, left out or not seen.
        failure: Why the part does not work at all, as a clause.
    """

    run: Snapshot
    level: float
    layout: Layout | None
    fineness: float
    path: LoadPath
    comparison: Comparison
    findings: Findings
    notes: list[str]
    failure: str | None

    @property
    def meets_demands(self) -> bool:
        return self.failure is None and all(check.met for check in self.findings.checks)


def verify_shape(
    run: Snapshot,
    demands: Sequence[tuple[str, Demand]],
    comm: MPI.Comm,
    stages: Stages,
    *,
    fineness: float = 1.0,
    is_comparable: bool = True,
) -> Verification:
    """Analyse a run's shape and check the demands on it. It writes no file. Collective.

    If it `is_comparable`, an unfinished shape that is far worse than the run's design has failed.

    Raises:
        SolveError: The shape cannot be meshed.
        InputError: Its mesh would not fit in memory.
    """
    stages("Cutting the shape")
    cuts: list[tuple[Part, Integrity]] = []

    def cut() -> tuple[float, list[str], list[str]]:
        part = Part.of(run)
        cuts.append((part, found := integrity_of(part)))
        return float(np.clip(part.shape.level, 0, 1)), found.failures, found.findings["notes"]

    level, failures, notes = on_root(comm, cut)
    layout, setup, singularities = None, None, None
    path = LoadPath(stop="the shape cannot be analysed")
    if not failures:
        stages("Meshing it")
        layout, singularities = shared_mesh(lambda: cuts[0][0], run, fineness, comm)
        setup, conditions = Setup.from_layout(layout, comm), run.layout.conditions
        budget = Budget.of(setup, run.settings)
        stages.line(f"Its mesh has {budget}.")
        factors = [f for key, each in demands for f in each._load_factors(key, conditions)]
        path = follow_path(setup, replace(run.settings, solver=budget.solver), factors, stages)
        # A part need not carry the load of a target that lies beyond its own.
        failures = [path.stop] if path.stop and path.final is None else []

    stages("Checking the demands")
    part = RealPart(
        comm=comm,
        run=run,
        demands=demands,
        cut=cuts[0] if cuts else None,
        setup=setup,
        singularities=singularities,
        states=path.states,
        failure="; ".join(filter(None, [path.stop, path.buckling_failure])),
    )
    findings = _joined([each._verify(key, part) for key, each in demands])
    comparison = compare(run, path.final, findings.entries.get("targets", []))
    is_comparable = is_comparable and run.finished is None
    causes = [*failures, findings.failure, comparison.failure() if is_comparable else None]
    return Verification(
        run=run,
        level=level,
        layout=layout,
        fineness=fineness,
        path=path,
        comparison=comparison,
        findings=findings,
        notes=notes + _notes(path, singularities),
        failure="; ".join(filter(None, causes)) or None,
    )


def shared_mesh(
    part: Callable[[], Part], run: Snapshot, fineness: float, comm: MPI.Comm
) -> tuple[Layout, Singularities]:
    """The fitted mesh on all ranks. `part` is called on rank 0."""
    present = memory_present(comm)

    def mesh() -> tuple[Layout, Singularities]:
        check_before_meshing(made := part(), fineness, present)
        layout, singularities = fitted_mesh(made, fineness)
        # A user's material may be a function, which cannot be sent to the other ranks.
        return with_material(layout, Material()), singularities

    layout, singularities = on_root(comm, mesh)
    return with_material(layout, run.layout.conditions.material), singularities


def with_material(layout: Layout, material: Material) -> Layout:
    return replace(layout, conditions=replace(layout.conditions, material=material))


def _notes(path: LoadPath, singularities: Singularities | None) -> list[str]:
    notes = [path.buckling_failure] if path.buckling_failure else []
    if path.buckled_at:
        notes.append(f"it buckles before load factor {path.buckled_at:g}")
    if (final := path.final) and singularities:
        cells = final.layout.cell_nodes[final.von_mises.max(axis=0).argmax()]
        if (cause := singularities.causes_at(final.layout.points[cells]).max()) >= 0:
            notes.append(f"the peak stress is on {CAUSES[cause]}, where it depends on the mesh")
    return notes


def _joined(found: Sequence[Findings]) -> Findings:
    entries: dict[str, Any] = {}
    for name, value in (pair for each in found for pair in each.entries.items()):
        entries[name] = entries[name] + value if name in entries else value
    checks = [check for each in found for check in each.checks]
    failure = "; ".join(each.failure for each in found if each.failure)
    return Findings(checks, entries, [line for each in found for line in each.lines], failure)
