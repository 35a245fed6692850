"""What keeps a finished run's shape from being the part that the run describes."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fx_ica._design.base import LEAST_DENSITY
from fx_ica._errors import SolveError
from fx_ica._parallel import on_root
from fx_ica._part.part import Part
from fx_ica._part.rules import Rules
from fx_ica._part.soundness import Flaw, flaws, lost_cells
from fx_ica._problem.settings import Settings
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.demand import LIMIT_TOLERANCE, TARGET_TOLERANCE
from fx_ica._responses.reach import force_cure
from fx_ica._run.buckling import with_buckling

# Erosion costs a sound design a factor of up to 5 in its objective, and one that it cuts over 1000.
_MOST_EROSION = 20
# A lighter cell has under a thousandth of the solid's stiffness.
_LIGHTEST_BRACE = 0.1
# Dropping the grey fringe of sound members costs a few per cent.
_LEAST_MARGIN_KEPT = 0.9


def with_flaws(snapshot: Snapshot, setup: Setup) -> Snapshot:
    """Add `flaws` to the summary: missed targets and limits first, then those of the shape."""
    settings, rules = snapshot.settings, Rules.of(snapshot.settings)
    found = on_root(
        setup.domain.comm, lambda: flaws(snapshot.layout, snapshot.density, rules, snapshot.voxels)
    )
    if settings.min_feature and _erodes_away(snapshot.summary):
        text = "it has members thinner than `min_feature`, since its eroded design does not work"
        found.append(Flaw("thin", text, "Raise `volume_fraction`, or lower `min_feature`"))
    if "min_buckling_factor" in settings.others and all(each.kind != "pieces" for each in found):
        found += _lost_braces(snapshot, setup)
    found = [replace(each, cure=_cure(each, settings)) for each in found]
    listed = [asdict(each) for each in (*_missed_demands(snapshot.summary), *found)]
    return replace(snapshot, summary=snapshot.summary | {"flaws": listed})


def _missed_demands(summary: dict[str, Any]) -> Iterator[Flaw]:
    """By the run's own analysis, and with the tolerances of `verify`."""
    has_ended = summary.get("stop_reason") in ("converged", "stalled")
    for curve in sorted(summary.get("targets", ()), key=lambda each: -each.get("miss", 0)):
        if (miss := curve.get("miss", 0)) > TARGET_TOLERANCE:
            reached, wanted = (
                " / ".join(f"{v:.3g}" for v in curve[k]) for k in ("reached", "wanted")
            )
            name = curve.get("title", curve["name"])
            text = f"it misses {name} by {miss:.1%}, with {reached} for {wanted}"
            cure = "Ask for values nearer to these, or change `volume_fraction` or `min_feature`"
            if "strokes" in curve:
                cure = force_cure(curve, Settings.of(summary).min_feature)
            yield Flaw("targets", text, cure if has_ended else "Let it run on")
    for name, excess in sorted(summary.get("limit_excesses", {}).items(), key=lambda e: -e[1]):
        if excess > LIMIT_TOLERANCE and name == "min_feature":
            cure = "Let it run on, raise `volume_fraction`, or set `robust = true`"
            yield Flaw("thin", "it has members or gaps thinner than `min_feature`", cure)
        elif excess > LIMIT_TOLERANCE:
            cure = "Let it run on, relax the limit, allow more material or lower the load"
            yield Flaw("limits", f"it misses {name} by {excess:.1%}", cure)


def _erodes_away(summary: dict[str, Any]) -> bool:
    """Whether the eroded design is so much worse than the nominal one that it must be cut."""
    worst, own = summary["objective"], summary["nominal_objective"]
    ratio = _MOST_EROSION if own > 0 else 1 / _MOST_EROSION
    return "targets" not in summary and bool(worst > ratio * own)


def _lost_braces(snapshot: Snapshot, setup: Setup) -> list[Flaw]:
    """Whether the buckling factor depends on grey braces that the cut removes."""
    density, settings = snapshot.density, snapshot.settings
    lost = on_root(setup.domain.comm, lambda: lost_cells(Part.of(snapshot)))
    if snapshot.summary["buckling_factor"] is None or not (density[lost] > _LIGHTEST_BRACE).any():
        return []
    bare = replace(snapshot, density=np.where(lost, LEAST_DENSITY, density))
    try:
        bare = with_buckling(bare, setup, linear=settings.linear, solver=settings.solver)
    except SolveError as error:
        outcome = str(error)
    else:
        factor = bare.summary["buckling_factor"] or np.inf
        limit = (settings.table("min_buckling_factor", "limit") or {})["limit"]
        promised = min(limit, snapshot.summary["buckling_factor"])
        if factor >= _LEAST_MARGIN_KEPT * promised:
            return []
        outcome = f"its buckling factor is about {factor:.2g}"
    text = f"it leans on braces that are too thin to export: without them {outcome}"
    cure = "Raise `min_buckling_factor` by a third, which thickens them, or `volume_fraction`"
    return [Flaw("braces", text, cure)]


def _cure(flaw: Flaw, settings: Settings) -> str:
    """The flaw's own cure, unless the run already has the setting that it names."""
    if settings.min_feature and flaw.kind not in ("thin", "braces"):
        return "Raise `volume_fraction`, or give `min_feature` more cells"
    if settings.projection and flaw.kind == "grey":
        return "Set `min_feature`"
    return flaw.cure
