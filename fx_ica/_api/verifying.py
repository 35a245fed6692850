"""`verify`: checking the real shape of a saved run, or of a result in memory."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica._api.result import Result
from fx_ica._api.subject import Subject
from fx_ica._console import OUTPUT
from fx_ica._errors import SolveError
from fx_ica._parallel import on_root, together
from fx_ica._responses.integrals import Limit
from fx_ica._verify.budget import chosen_fineness
from fx_ica._verify.files import as_json, write_verification
from fx_ica._verify.report import finding_lines, report
from fx_ica._verify.stages import Stages
from fx_ica._verify.verification import verify_shape
from fx_ica.forms.material import Material


def verify(
    run_folder: Path | str | Result,
    comm: MPI.Comm | None = None,
    *,
    material: Material | None = None,
    limits: Sequence[Limit] = (),
    fineness: float | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Analyse a run's exported shape on quadratic cells, and check every demand on it.

    Args:
        run_folder: Where a run was saved. The `verify.*` files are written there. It may also be
            a `Result`, and then no file is written.
        comm: The ranks that make this call. By default those of the `Result`, or all.
        material: Replaces the run's own. A folder cannot hold a `Hyperelastic` one.
        limits: The run's `Limit`s, whose integrands a folder cannot hold. Each takes the place of
            the one with its name. One with a new name is checked as well.
        fineness: Divides the lengths of the mesh's edges, and is at least 0.5. By default it is 1,
            or that with which the shape was finished.
        progress: Print the stages, the table of demands and the verdict.

    Returns:
        What `verify.json` holds. A demand that is missed raises nothing: see `meets_demands`.

    Raises:
        SolveError: The part falls apart, does not carry its full load, or has twice the
            compliance or half the stroke that the run said. The files hold what was found. If the
            shape cannot be meshed, no file is touched.
        InputError: Its mesh would not fit in memory.
    """
    subject = Subject.of(run_folder, comm, material, limits)
    run, comm, name, folder = subject.run, subject.comm, subject.name, subject.folder
    fineness = chosen_fineness(fineness, run)
    stages = Stages(shown=progress and comm.rank == 0)
    with together(comm):
        # Another material is meant to give another answer.
        demands, is_comparable = subject.demands(), not subject.replaces_material
        try:
            found = verify_shape(
                run, demands, comm, stages, fineness=fineness, is_comparable=is_comparable
            )
        except SolveError as error:
            raise SolveError(f"{name}: {error}. No file was changed") from None
        if folder:
            stages("Writing the files")
            on_root(comm, lambda: write_verification(found, folder))
        if progress and comm.rank == 0:
            OUTPUT.line(report(found, has_files=folder is not None))
        if found.failure:
            curve = f"the curve up to load factor {found.path.load_factor:g} and "
            kept = f"{curve if found.path.rows else ''}these findings"
            files = f"The verify files in the folder hold {kept}. "
            raise SolveError(
                f"{name}: the black-and-white design does not work, as {found.failure}\n"
                + "".join(f"{line}\n" for line in ([] if progress else finding_lines(found)))
                + f"{files if folder else ''}Finishing mends a shape that is in one piece. A finer "
                "mesh, more volume or `min_feature` gives a design that survives thresholding"
            )
        return as_json(found)
