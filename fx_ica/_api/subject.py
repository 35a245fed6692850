"""The run that `verify` and `finish` are given, from its folder or from memory."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

from fx_ica._api.result import Result
from fx_ica._errors import InputError
from fx_ica._parallel import on_root, together
from fx_ica._problem.checks import check_material
from fx_ica._problem.conditions import numbered
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.demand import Demand
from fx_ica._responses.integrals import Integrand, Limit, Objective
from fx_ica._responses.stored import demands_of
from fx_ica._storage.folder import read_snapshot
from fx_ica._storage.store import UnstoredMaterial
from fx_ica._verify.verification import with_material
from fx_ica.forms.material import Material


@dataclass(frozen=True, kw_only=True)
class Subject:
    """A run, with the functions of the user's that a folder cannot hold.

    Attributes:
        name: What messages call it.
        replaces_material: Whether the run has another material than the one that it was made for.
    """

    run: Snapshot
    comm: MPI.Comm
    name: str
    folder: Path | None
    limits: Sequence[Limit] = ()
    objective: Integrand | None = None
    replaces_material: bool = False

    @classmethod
    def of(
        cls,
        source: Path | str | Result,
        comm: MPI.Comm | None,
        material: Material | None,
        limits: Sequence[Limit],
        objective: Integrand | None = None,
    ) -> "Subject":
        """Raises `InputError` if any of these is unusable. Collective."""
        if isinstance(source, Result):
            comm, name, folder = comm or source._domain.comm, "result", None
        elif isinstance(source, str | os.PathLike):
            comm, name, folder = comm or MPI.COMM_WORLD, str(source), Path(source)
        else:
            raise InputError(f"run_folder: give a run's folder or an fx_ica.Result, not {source!r}")
        with together(comm):
            given: list[tuple[str, Limit | Objective]] = list(numbered("limits", limits, Limit))
            names = {each.name for each in limits}
            given += [("objective", Objective(objective))] if objective else []
            if isinstance(source, Result):
                run, own = source._snapshot, [e for e in source._limits if e.name not in names]
                objective = objective or source._objective
            else:
                run, own = on_root(comm, lambda: read_snapshot(source)), []
            if objective and "objective" not in run.settings.others:
                raise InputError("objective: the run had none of its own. Leave it out")
            replaces_material = material is not None and not _lacks_material(run)
            run = _checked(run, name, material)
            if given:
                setup = Setup.from_layout(run.layout, comm)
                for key, each in given:
                    each._check(key, setup)
        return cls(
            run=run,
            comm=comm,
            name=name,
            folder=folder,
            limits=[*own, *limits],
            objective=objective,
            replaces_material=replaces_material,
        )

    def demands(self) -> list[tuple[str, Demand]]:
        return [
            (key, Objective(self.objective) if self.objective and key == "objective" else each)
            for key, each in demands_of(self.run, self.limits)
        ]


def _lacks_material(run: Snapshot) -> bool:
    return isinstance(run.layout.conditions.material, UnstoredMaterial)


def _checked(run: Snapshot, name: str, material: Material | None) -> Snapshot:
    """The run, with the material that it is to be analysed in."""
    if material is not None:
        check_material(material)
        run = replace(run, layout=with_material(run.layout, material))
    if _lacks_material(run):
        raise InputError(
            f"{name}: the run's material is a Python function or class, which a result cannot "
            "store. Verify it from Python, with "
            "fx_ica.verify(folder, material=fx_ica.Hyperelastic(...)). fx_ica.finish takes it too"
        )
    if not run.density[~run.layout.conditions.void].any():
        raise InputError(f"{name}: the design has no material. Use another run")
    return run
