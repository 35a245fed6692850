"""Taking finishing from its start to its best shape, with checkpoints, signals and progress."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica._api.second_layout import second_layout
from fx_ica._api.subject import Subject
from fx_ica._errors import Interrupted, SaveError, SolveError
from fx_ica._finish.geometry import without_islands
from fx_ica._finish.rounds import Progress, Rounds
from fx_ica._finish.tuning import FINISH
from fx_ica._parallel import on_root
from fx_ica._part.field import Field
from fx_ica._part.part import Part
from fx_ica._problem.snapshot import Finished
from fx_ica._responses.stored import finishable_demands
from fx_ica._storage.finished import FINISHING, read_shapes, write_shapes
from fx_ica._verify.stages import Stages
from fx_ica._words import ON_COMMAND_LINE, printable


class FinishDriver:
    """Collective. It refuses at once a run whose demands it could not hold."""

    def __init__(self, subject: Subject, fineness: float, stages: Stages) -> None:
        self._subject, self._comm, self.stages = subject, subject.comm, stages
        self._demands = finishable_demands(subject.demands(), subject.run, subject.comm)
        self._fineness = fineness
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
        rounds = Rounds(self._part, subject.run, self._demands, self._fineness, comm, self.stages)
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
        check()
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
                with saving(folder):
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
def saving(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SaveError(
            f"{folder}: cannot save ({error.strerror or error}). The run is intact. Make room, and "
            "finish it again"
        ) from None
