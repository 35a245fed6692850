"""The real shape's objective and peak stress, beside those of the design that it was cut from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.base import RESPONSES

# Twice the compliance, or half the stroke. Finer cells and a crisp edge change a sound design by
# up to a third, and one on a very coarse mesh by a half.
_MOST_WORSE = 2


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The keys of `verify.json` of the same names. The shape's own are None with no analysis."""

    quantity: str
    optimised: float | None
    optimised_max_stress: float | None
    objective: float | None = None
    difference_percent: float | None = None
    max_stress: float | None = None
    max_stress_at: np.ndarray | None = None

    def failure(self) -> str | None:
        """A clause, if the shape is so much worse that it is not the part which was designed."""
        value, optimised = self.objective, self.optimised
        if value is None or not optimised:
            return None
        if value <= optimised * (_MOST_WORSE if optimised > 0 else 1 / _MOST_WORSE):
            return None
        return f"its {self.quantity} is {value:.4g}, where the run had {optimised:.4g}"


def compare(run: Snapshot, final: Snapshot | None, curves: Sequence[dict[str, Any]]) -> Comparison:
    """`final` is the shape at full load. `curves` are its forces at the strokes that were asked."""
    summary, settings = run.summary, run.settings
    # The cut keeps the volume, so a run for least weight is judged by its stiffness.
    has_goal = any(kind._is_objective and settings.others.get(k) for k, kind in RESPONSES.items())
    other = settings.minimize == "volume" or has_goal or "targets" in summary
    quantity = "compliance" if other else "objective"
    # With a minimum feature size the objective is the worst of three designs; this is one of them.
    optimised = summary.get(f"nominal_{quantity}", summary.get(quantity))
    if curves:
        # The work of a force that changes its sign says nothing.
        quantity, optimised = "largest force", _largest_force(summary["targets"])
    found = Comparison(
        quantity=quantity, optimised=optimised, optimised_max_stress=summary.get("max_stress")
    )
    if final is None:
        return found
    value = _largest_force(curves) if curves else final.summary[quantity]
    return replace(
        found,
        objective=value,
        difference_percent=100 * (value - optimised) / abs(optimised) if optimised else None,
        max_stress=final.summary["max_stress"],
        max_stress_at=final.layout.points[final.layout.cells[_peak_cell(final)]].mean(axis=0),
    )


def _peak_cell(state: Snapshot) -> int:
    return int(state.von_mises.max(axis=0).argmax())


def _largest_force(curves: Sequence[dict[str, Any]]) -> float:
    return max(abs(force or 0) for curve in curves for force in curve["reached"])
