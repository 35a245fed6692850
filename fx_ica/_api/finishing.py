"""`finish`: moving the real shape of a run until it meets the demands."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica import _validation as valid
from fx_ica._api.result import Result, result_of
from fx_ica._api.second_layout import second_layout
from fx_ica._api.subject import Subject
from fx_ica._console import OUTPUT
from fx_ica._errors import InputError, Interrupted, SaveError, SolveError, UnmetDemands
from fx_ica._finish.geometry import without_islands
from fx_ica._finish.rounds import Progress, Rounds
from fx_ica._finish.tuning import FINISH
from fx_ica._parallel import on_root, one_thread, together, warn
from fx_ica._part.field import Field
from fx_ica._part.part import Part
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Finished
from fx_ica._responses.integrals import Integrand, Limit
from fx_ica._responses.stored import finishable_demands, refuse_design_maps
from fx_ica._signals import deferred_signals
from fx_ica._storage.finished import FINISHING, read_shapes, write_shapes
from fx_ica._storage.folder import draw_pictures, write_finished
from fx_ica._storage.lock import claim_folder
from fx_ica._verify.files import as_json, write_verification
from fx_ica._verify.report import misses, report
from fx_ica._verify.stages import Stages
from fx_ica._verify.verification import verify_shape
from fx_ica._words import ON_COMMAND_LINE, printable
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
    return _finished(subject, progress=progress)


def finish_run(result: Result, out: Path | str | None, *, progress: bool) -> Result:
    """Finish what `optimize` has just saved in `out`, with no pictures yet."""
    subject = Subject.of(result, None, None, ())
    subject = replace(subject, name=str(out), folder=Path(out)) if out else subject
    try:
        found = _finished(subject, progress=progress)
    except SolveError as error:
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


def _finished(subject: Subject, *, progress: bool) -> Result:
    comm, shown = subject.comm, progress and subject.comm.rank == 0
    folder = subject.folder
    claim = claim_folder(comm, folder, overwrite=True) if folder else nullcontext()
    with together(comm), one_thread(), claim:
        finishing = _Finishing(subject, Stages(shown=shown))
        with deferred_signals(alone=comm.size == 1) as signals:
            run = replace(subject.run, finished=finishing.best_shape(signals))
        assert run.finished is not None
        found = verify_shape(run, subject.demands(), comm, finishing.stages)
        record = {**run.finished.record, "seconds": finishing.seconds(), **as_json(found)}
        run = replace(run, finished=replace(run.finished, record=record))
        if folder:
            finishing.stages("Writing the files")
            with _saving(folder):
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


class _Finishing:
    def __init__(self, subject: Subject, stages: Stages) -> None:
        self._subject, self._comm, self.stages = subject, subject.comm, stages
        self._demands = finishable_demands(subject.demands(), subject.run, subject.comm)
        self._part: Part | None = None
        self._began = time.perf_counter()

    def seconds(self) -> float:
        return self._comm.bcast(time.perf_counter() - self._began)

    def best_shape(self, signals: list[int]) -> Finished:
        subject, comm = self._subject, self._comm

        def check() -> None:
            if number := comm.allreduce(max(signals, default=0), MPI.MAX):
                again = "`fx-ica finish`" if ON_COMMAND_LINE.get() else "`fx_ica.finish`"
                saved = f"; {again} goes on from its last round" if subject.folder else ""
                raise Interrupted(f"interrupted while finishing{saved}", number)

        self.stages("Finishing the real shape")
        progress, self._level = on_root(comm, self._start)
        rounds = Rounds(self._part, subject.run, self._demands, comm)
        try:
            self._follow(rounds, progress, check)
        except SaveError:
            raise
        except SolveError as error:
            raise SolveError(
                f"{subject.name}: its shape cannot be finished, as {error}. No file was changed. "
                "`min_feature`, more volume or smaller cells give a design that holds together"
            ) from None
        is_far_off = progress.attempt == 1 and (progress.shortfall or 0) > FINISH.far_off
        if is_far_off and (layout := second_layout(subject, self.stages, check)):
            progress.design = on_root(comm, lambda: without_islands(Part.of(layout)))
            progress.attempt, progress.is_settling, progress.is_over = 2, False, False
            self._follow(rounds, progress, check)
        return self._stored(progress.best, {"rounds": progress.rounds})

    def _start(self) -> tuple[Progress, float]:
        """With the level at which the first shape is cut."""
        run, folder = self._subject.run, self._subject.folder
        self._part = part = Part.of(run)
        if stored := folder and read_shapes(folder / FINISHING, run):
            design, best = (Field.of(stored[name]) for name in ("design", "best"))
            return Progress(design, best, **stored["design"].record), part.shape.level
        progress = Progress(design := without_islands(part), design)
        if run.finished:
            # A second finishing leaves the objective alone, and tries no other layout.
            progress.rounds, progress.is_settling = list(run.finished.record["rounds"]), True
            progress.attempt = progress.rounds[-1]["attempt"] + 1
        return progress, part.shape.level

    def _follow(self, rounds: Rounds, progress: Progress, check: Callable[[], None]) -> None:
        folder, shown = self._subject.folder, len(progress.rounds)
        for _ in rounds.follow(progress, check):
            if len(progress.rounds) > shown:
                shown = len(progress.rounds)
                self.stages.line(_round_line(shown, progress.rounds[-1]))
            if folder:
                with _saving(folder):
                    on_root(self._comm, lambda: self._save(progress, folder))
            check()

    def _save(self, progress: Progress, folder: Path) -> None:
        record = {each.name: getattr(progress, each.name) for each in fields(progress)}
        design, best = record.pop("design"), record.pop("best")
        shapes = {"design": self._stored(design, record), "best": self._stored(best, {})}
        write_shapes(folder / FINISHING, self._subject.run, shapes)

    def _stored(self, field: Field, record: dict[str, Any]) -> Finished:
        return Finished(**vars(field), level=self._level, record=record)


def _round_line(number: int, row: dict[str, Any]) -> str:
    name, excess = max(row["excesses"].items(), key=lambda item: item[1], default=("", 0))
    state = f"{printable(name)} off by {excess:.1%}" if row["shortfall"] else "demands met"
    return (
        f"round {number}  objective {row['objective']:.6g}  {state}  "
        f"volume {row['volume_fraction']:.3f}  {row['cells']:,} cells"
    )


@contextmanager
def _saving(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SaveError(
            f"{folder}: cannot save ({error.strerror or error}). The run is intact. Make room, and "
            "finish it again"
        ) from None
