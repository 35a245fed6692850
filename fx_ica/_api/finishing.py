"""`finish`: moving the real shape of a run until it meets the demands."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica import _validation as valid
from fx_ica._api.finish_driver import FinishDriver, saving
from fx_ica._api.result import Result, result_of
from fx_ica._api.subject import Subject
from fx_ica._console import OUTPUT
from fx_ica._errors import InputError, SaveError, SolveError, UnmetDemands
from fx_ica._parallel import on_root, one_thread, together, warn
from fx_ica._problem.setup import Setup
from fx_ica._responses.integrals import Integrand, Limit
from fx_ica._responses.stored import refuse_design_maps
from fx_ica._signals import deferred_signals
from fx_ica._storage.folder import draw_pictures, expecting_pictures, write_finished
from fx_ica._storage.lock import claim_folder
from fx_ica._verify.budget import chosen_fineness
from fx_ica._verify.files import as_json, write_verification
from fx_ica._verify.report import misses, report
from fx_ica._verify.stages import Stages
from fx_ica._verify.verification import verify_shape
from fx_ica.forms.material import Material

# By the dimension, in cells. A 3D mesh is seldom fine enough for struts of three cells.
_DEFAULT_LENGTHS = {2: ("min_feature", 3), 3: ("filter_radius", 2)}


def finish(
    run_folder: Path | str | Result,
    comm: MPI.Comm | None = None,
    *,
    material: Material | None = None,
    limits: Sequence[Limit] = (),
    objective: Integrand | None = None,
    fineness: float | None = None,
    progress: bool = False,
) -> Result:
    """Optimise a run's real shape, for its own objective and demands, and verify it.

    The density and its `objective` stay as they are. `verify`, `export` and the pictures then use
    the finished shape. A finishing that was interrupted, or that fell short, goes on.

    Args:
        run_folder: Where a run was saved. The finished shape and the `verify.*` files are written
            there. It may also be a `Result`, and then no file is written.
        comm: The ranks that make this call. By default those of the `Result`, or all.
        material: The run's, if it is a `Hyperelastic` one, which a folder cannot hold.
        limits: The run's `Limit`s, as for `verify`.
        objective: The run's own integrand, if it had one. A folder cannot hold it either.
        fineness: Divides the lengths of the edges of every mesh, as for `verify`.
        progress: Print the rounds, the table of demands and the verdict.

    Returns:
        The result with its finished shape. Its `finishing` has the verdict and the rounds.

    Raises:
        SolveError: A demand is still missed. The best shape is kept, in the folder and as the
            error's `result`. Or the first shape falls apart, and then no file is changed.
        Interrupted: On Ctrl-C or SIGTERM. A folder keeps the rounds that were complete.
    """
    subject = Subject.of(run_folder, comm, material, limits, objective)
    if subject.replaces_material:
        raise InputError("material: the run has its own, for which it is finished. Leave it out")
    return _finished(subject, fineness, progress=progress)


def finish_run(result: Result, out: Path | str | None, *, progress: bool) -> Result:
    """Finish what `optimize` has just saved in `out`, with no pictures yet."""
    subject = Subject.of(result, None, None, ())
    subject = replace(subject, name=str(out), folder=Path(out)) if out else subject
    try:
        found = _finished(subject, None, progress=progress)
    except (SolveError, InputError) as error:
        if (folder := subject.folder) and not isinstance(error, UnmetDemands | SaveError):
            on_root(subject.comm, lambda: draw_pictures(subject.run, folder))
        raise
    return Result(result._domain, found._snapshot, subject.limits, subject.objective)


def finishing_keywords(design: dict[str, Any], setup: Setup) -> dict[str, Any]:
    """The design's keywords, with what `finish` implies in its place. Collective."""
    design, domain = dict(design), setup.domain
    if not valid.flag("design, finish", design.pop("finish", False)):
        return design
    refuse_design_maps(design.get("design_maps"))
    if design.get("min_feature") is None and design.get("projection") is False:
        raise InputError("design, projection: `finish` needs crisp edges. Leave it out")
    if design.get("min_feature") is None and design.get("filter_radius") is None:
        key, cells = _DEFAULT_LENGTHS[domain.dim]
        design[key] = float(f"{cells * domain.cell_size:.3g}")
        warn(
            domain.comm,
            f"design: it gives no length, so `finish` takes {key} = {design[key]:g}, which is "
            f"{cells} cells. Give `min_feature` as the least width that you can make",
        )
    return design if design.get("min_feature") is not None else {"projection": True} | design


def _finished(subject: Subject, fineness: float | None, *, progress: bool) -> Result:
    comm, shown = subject.comm, progress and subject.comm.rank == 0
    folder, fineness = subject.folder, chosen_fineness(fineness, subject.run)
    claim = claim_folder(comm, folder, overwrite=True) if folder else nullcontext()
    pictures = expecting_pictures(subject.run.layout.dim, will_draw=bool(folder) and not comm.rank)
    with together(comm), one_thread(), claim, pictures:
        finishing = FinishDriver(subject, fineness, Stages(shown=shown))
        with deferred_signals(alone=comm.size == 1) as signals:
            run = replace(subject.run, finished=finishing.best_shape(signals))
        assert run.finished is not None
        seconds = {"rounds": finishing.seconds()}
        found = verify_shape(run, subject.demands(), comm, finishing.stages, fineness=fineness)
        seconds["total"] = finishing.seconds()
        record = {**run.finished.record, "seconds": seconds, **as_json(found)}
        run = replace(run, finished=replace(run.finished, record=record))
        if folder:
            finishing.stages("Writing the files")
            with saving(folder):
                on_root(comm, lambda: write_finished(run, folder, found.path.final))
            on_root(comm, lambda: write_verification(found, folder))
        if shown:
            OUTPUT.line(report(found, has_files=folder is not None))
        result = result_of(run, comm, subject.limits, subject.objective)
        if not found.meets_demands:
            kept = f"in {folder}" if folder else "as this error's `result`"
            raise UnmetDemands(
                f"{subject.name}: the finished part {misses(found)}. The best shape is kept "
                f"{kept}. Relax that demand, allow more material or room, or use smaller cells",
                result,
            )
        return result
