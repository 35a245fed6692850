"""Whether ICA contracts: the size of B = K₀⁻¹K − I at every ICA solve of a run."""

import time
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

import numpy as np

from fx_ica._equilibrium.published import PublishedEquilibrium
from fx_ica._meter import Meter
from fx_ica._reanalysis.operator import HeldOperator
from fx_ica._run.run import Run
from fx_ica._studies.plots import draw_contraction
from fx_ica._studies.spectrum import norm_and_radius
from fx_ica._studies.study import Outcome, Row, Study, outcome_row
from fx_ica._studies.tables import write_iterations, write_table

_SIZES = ("norm", "spectral_radius")
_EACH_ITERATION = ("ica_solves", *_SIZES, "newton_iterations", "most_ica_iterations")


class ProbedRun(Run):
    """A run whose history also holds each iteration's largest ‖B‖₂ and spectral radius."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._found: list[tuple[float, float]] = []
        self._last: tuple[object, np.ndarray, tuple[float, float]] = (None, np.zeros(0), (0, 0))

    def iterate(self) -> Iterator[Row]:
        self._attach(self._probe)
        for row in super().iterate():
            largest = np.max([(0.0, 0.0), *self._found], axis=0).tolist()
            row.update(zip(_SIZES, largest, strict=True), ica_solves=len(self._found))
            self._found.clear()
            yield row
        self._attach(None)

    def _attach(self, hook: Any) -> None:
        for analysis in self.analyses:
            assert isinstance(analysis.equilibrium, PublishedEquilibrium)
            analysis.equilibrium.solver.before_ica = hook

    def _probe(self, factor: HeldOperator) -> None:
        """Neither its time nor its back-solves count as the run's."""
        start, factor.meter = time.perf_counter(), Meter()
        try:
            self._found.append(self._measure(factor))
        finally:
            factor.meter, spent = self.meter, time.perf_counter() - start
            self.meter.seconds["objective"] -= spent
            self.meter.started += spent

    def _measure(self, factor: HeldOperator) -> tuple[float, float]:
        """Several solves in a row often share both matrices."""
        held, diagonal = (factor, self.meter.counts["factorizations"]), factor.diagonal()
        same = held == self._last[0] and np.array_equal(diagonal, self._last[1])
        if not factor.comm.allreduce(same, MPI.LAND):
            self._last = held, diagonal, norm_and_radius(factor)
        return self._last[2]


def conduct(study: Study) -> None:
    (case,) = study.cases
    outcomes = {name: study.run(case, name, kind=ProbedRun) for name in study.strategies}
    finished = {strategy: outcome for strategy, outcome in outcomes.items() if outcome}

    def write() -> str:
        if finished:
            write_iterations(study.out / "contraction_iterations.csv", finished, _EACH_ITERATION)
            draw_contraction(finished, study.out / "contraction.png")
        rows = [{"strategy": strategy} | _row(outcome) for strategy, outcome in outcomes.items()]
        return write_table(study.out, "contraction", rows, transposed=True)

    study.publish(write)


def _row(outcome: Outcome | None) -> Row:
    """Shares are of the iterations that solved by ICA."""
    rows = [row for row in outcome.history if row["ica_solves"]] if outcome else []
    found = outcome_row(outcome) | {"iterations_with_ica": len(rows)}
    if rows:
        for name in _SIZES:
            values = np.array([row[name] for row in rows])
            found[f"{name}_below_1_percent"] = float(100 * np.mean(values < 1))
            found[f"median_{name}"] = float(np.median(values))
            found[f"largest_{name}"] = float(values.max())
        newton = np.array([row["newton_iterations"] for row in rows])
        found["at_most_3_newton_iterations_percent"] = float(100 * np.mean(newton <= 3))
        found["most_newton_iterations"] = int(newton.max())
    return found
