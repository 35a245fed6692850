"""What a run prints: a bar on a terminal, plain lines elsewhere, and a closing report."""

import shutil
import sys
from typing import Any

import numpy as np
from tqdm import tqdm

from fx_ica._console import OUTPUT
from fx_ica._design.length_scale import radius_and_threshold
from fx_ica._problem.settings import LAST_PENALTY, Settings
from fx_ica._responses.demand import LIMIT_TOLERANCE
from fx_ica._responses.progress import target_curves, worst_demand
from fx_ica._responses.reach import ReachWatch, flexure_width
from fx_ica._run.buckling import buckling_line
from fx_ica._run.forecast import iterations_left
from fx_ica._run.run import Run
from fx_ica._search.search import HistoryRow
from fx_ica._search.tuning import Tuning
from fx_ica._words import ON_COMMAND_LINE

_LINE_PERIOD = 10
_LINE_SECONDS = 10
_MILD_SHARPNESS = 2


class ProgressDisplay:
    def __init__(self, run: Run, *, shown: bool) -> None:
        self._run = run
        self._shown = shown
        self._last_line = -np.inf
        self._reach = ReachWatch()
        in_notebook = type(sys.stdout).__module__.startswith("ipykernel.")
        # Finding it is collective.
        formulation = run.setups[-1].formulation
        if run.ends_on_voxels:
            voxels = run.setups[-1].domain
            formulation = (
                f"The layout is found on {voxels.cell_count:,} voxels of {voxels.cell_size:.3g}. "
                + formulation
            )
        if shown:
            OUTPUT.line(formulation)
        self._bar = tqdm(
            total=len(run.history) + sum(iterations_left(run)),
            initial=len(run.history),
            bar_format="{percentage:3.0f}%|{bar:10}| {desc}",
            file=OUTPUT,
            ncols=shutil.get_terminal_size().columns,
            disable=not (shown and (OUTPUT.isatty() or in_notebook)),
        )

    def show(self, row: HistoryRow) -> None:
        """Call it on every rank."""
        run = self._run
        done, limit, left = int(row["iteration"]), run.options.iterations, iterations_left(run)
        curves = target_curves(run.formulation.responses, run.analyses)
        width = self._flexure_width() if curves else None
        advice = self._reach.advice(curves, run.formulation.min_feature, width)
        if self._shown and advice:
            self._bar.clear()
            OUTPUT.line(advice)
        met = run.tuning.met_excess
        exceeded = {name: share for name, share in run.search.excesses().items() if share > met}
        # A narrow terminal cuts the line's end, so what matters most comes first.
        parts = [
            f"iteration {done}{f'/{limit}' if limit else ''}",
            f"objective {run.search.promised_objective():.6g}",
            worst_demand(run.formulation.responses, run.analyses, exceeded),
            self._stage(),
            f"volume {row['volume_fraction']:.3f}",
            self._time_left(left),
        ]
        text = "  ".join(filter(None, parts))
        if not self._bar.disable:
            self._bar.total = done + sum(left)
            self._bar.set_description_str(text, refresh=False)
            self._bar.update()
        elif self._shown and (
            done % _LINE_PERIOD == 0
            or done == limit
            or row["seconds"] > self._last_line + _LINE_SECONDS
        ):
            self._last_line = row["seconds"]
            OUTPUT.line(text)

    def _flexure_width(self) -> float | None:
        """It is known once the penalty has risen, and until the projection has an effect."""
        run, setup = self._run, self._run.setups[self._run.level]
        length, search = run.formulation.geometric_length, run.search
        is_known = search.penalty >= LAST_PENALTY and search.sharpness < _MILD_SHARPNESS
        if not (length and is_known and setup.domain.dim == 2):
            return None
        free = run.evaluator.chain.free
        threshold = radius_and_threshold(length, run.formulation.filter_radius)[1]
        return flexure_width(run.density[free], setup.domain.volumes[free], threshold)

    def _stage(self) -> str:
        run, search = self._run, self._run.search
        stage = f"stage {int(search.stage)}/{run.continuation.last_stage}"
        mesh = f", mesh {run.level + 1}/{len(run.setups)}" * (len(run.setups) > 1)
        return f"{'last stage' if search.is_at_last_stage else stage}{mesh}"

    def _time_left(self, left: list[int]) -> str:
        """At the recent pace, and in proportion to the cells of the levels to come."""
        run = self._run
        rows = [row for row in run.history[-11:] if row["level"] == run.level + 1]
        times = np.diff([row["seconds"] for row in rows])
        pace = np.median(times) if len(times) else rows[-1]["objective_seconds"]
        cells = np.array([setup.domain.cell_count for setup in run.setups])
        seconds = pace * (left @ cells) / cells[run.level]
        return f"{'' if run.options.iterations else 'about '}{tqdm.format_interval(seconds)} left"

    def close(self) -> None:
        self._bar.close()


def closing_report(summary: dict[str, Any]) -> str:
    """What the design misses, then how the run ended, then what else is wrong with it."""
    endings = {
        "converged": "Converged",
        "stalled": "Stalled, not converged: no step improves the design",
    }
    ending = endings.get(summary["stop_reason"], f"Not converged ({summary['stop_reason']})")
    misses = [flaw for flaw in summary["flaws"] if flaw["kind"] in ("targets", "limits")]
    lines = [f"The design falls short: {flaw['text']}. {flaw['cure']}." for flaw in misses]
    lines += [
        f"{name} is exceeded by {excess:.1%}."
        for name, excess in summary["limit_excesses"].items()
        if Tuning().met_excess < excess <= LIMIT_TOLERANCE
    ]
    lines += [
        f"{ending}. Objective {summary['objective']:.6g} at volume fraction "
        f"{summary['volume_fraction']:.3f}, after {summary['iterations']} iterations and "
        f"{summary['seconds']['total']:.1f} s."
    ]
    if Settings.of(summary).min_feature and summary["nominal_objective"] != summary["objective"]:
        lines.append(
            "That is the worst of the eroded, nominal and dilated designs. The part's own is "
            f"{summary['nominal_objective']:.6g}."
        )
    if not summary["continuation_finished"]:
        lines.append(
            f"Continuation had not ended (p = {summary['penalty']:.2f}), so the design is grey."
        )
        # Its hinges and its grey are still to change, but a loose piece may never be joined.
        lines += [f"As it stands, {f['text']}." for f in summary["flaws"] if f["kind"] == "pieces"]
    else:
        others = [flaw for flaw in summary["flaws"] if flaw not in misses]
        lines += [f"As a part, {flaw['text']}. {flaw['cure']}." for flaw in others]
    if "buckling_factor" in summary:
        lines.append(buckling_line(summary))
    if not summary["stable"]:
        lines.append(
            "The equilibrium is unstable: the part, or its void, buckles below full load. Check it "
            f"with `{'fx-ica verify' if ON_COMMAND_LINE.get() else 'fx_ica.verify'}`."
        )
    return "\n".join(lines)
