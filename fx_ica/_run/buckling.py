"""The buckling factor and mode that are reported of a design."""

from dataclasses import replace

import numpy as np

from fx_ica._equilibrium.critical_load import CriticalLoad
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._equilibrium.modes import Modes
from fx_ica._equilibrium.state import Loading
from fx_ica._errors import SolveError
from fx_ica._meter import Meter
from fx_ica._parallel import one_thread, together
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._problem.trimming import Trim
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.buckling_norm import BucklingNorm
from fx_ica._words import place

# A rubber's surface creases once it is compressed by 35 to 46 %. No slender member gets near this.
_CREASING_STRETCH = 0.75
# A load case whose rough factor is over so many times the lowest is not solved any closer.
_NEAR_LOWEST = 1.5


def with_buckling(
    snapshot: Snapshot, setup: Setup, *, linear: bool, solver: str = "auto"
) -> Snapshot:
    """Add the lowest factor over the load cases, and its mode.

    A part that has buckled is stable again, and has a factor above 1 there. So the load is raised
    from rest, and a part that buckles on the way has the share of it that it took.
    """
    density, found = snapshot.density, []
    method = Method(solver=solver, linear=linear, interpolate=density.min() < 1 and not linear)
    analyses = Analyses(setup, method, Meter())
    loading = Loading(density, snapshot.settings.last_penalty, 1.0)
    with together(setup.domain.comm, analyses.close), one_thread():
        try:
            for analysis in analyses.nominal():
                search = CriticalLoad(analysis.equilibrium, loading)
                search.follow()
                found.append((search.load_factor, search.mode))
        except FAILURES as failure:
            raise SolveError(f"no buckling factor was found: {failure}") from None
        return _reported(snapshot, Trim(setup), found)


def with_modes(snapshot: Snapshot, analyses: Analyses) -> Snapshot:
    """The same from stable analyses at full load, which came there with no buckling on the way."""
    # The lowest, its twin in a square or round section, and one that speeds their convergence.
    modes = [Modes(each.state, 3) for each in analyses.nominal()]
    try:
        with one_thread():
            found = [each.solved(roughly=len(modes) > 1) for each in modes]
            near = _NEAR_LOWEST * min(factor for factor, _ in found)
            for index, (factor, _) in enumerate(found):
                if analyses.model.comm.bcast(len(modes) > 1 and factor <= near):
                    found[index] = modes[index].solved(roughly=False)
    except FAILURES as failure:
        raise SolveError(f"no buckling factor was found: {failure}") from None
    return _reported(snapshot, Trim(analyses.model.setup), found)


def with_limited_buckling(snapshot: Snapshot, analyses: Analyses, trim: Trim) -> Snapshot:
    """Add what a limit has seen of the nominal design, if there is one."""
    found = [
        measure.lowest()
        for analysis in analyses.nominal()
        for measure in analysis.measures
        if isinstance(measure, BucklingNorm)
    ]
    return _reported(snapshot, trim, found) if found else snapshot


def _reported(snapshot: Snapshot, trim: Trim, found: list[tuple]) -> Snapshot:
    """`found` has the factor and the mode of each load case."""
    index = int(np.argmin([factor for factor, _ in found]))
    factor, mode, case, crease = found[index][0], None, None, None
    if np.isfinite(factor):
        mode, case = trim.whole_field(found[index][1]), snapshot.layout.conditions.cases[index]
        density = snapshot.density
        cells = snapshot.layout.cell_nodes[density >= density.max() / 2]
        in_part = mode[np.unique(cells)]
        # The first of the nearly largest entries sets the sign, the same on any number of ranks.
        sizes = np.abs(in_part.ravel())
        sign = np.sign(in_part.ravel()[(sizes >= 0.9 * sizes.max()).argmax()])
        mode *= (sign or 1) / (np.linalg.norm(in_part, axis=1).max() or 1)
        crease = _crease(snapshot.layout.points, cells, snapshot.displacements[index], mode)
    findings = {"buckling_factor": case and float(factor), "buckling_case": case and case.name}
    summary = snapshot.summary | findings | {"buckling_crease_at": crease}
    return replace(snapshot, buckling_mode=mode, summary=summary)


def _crease(
    points: np.ndarray, cells: np.ndarray, displacement: np.ndarray, mode: np.ndarray
) -> list[float] | None:
    """The place of a mode that is a fold in a crushed surface: Biot's instability.

    Such a mode has no length of its own, so it is as narrow as the mesh allows. Here it falls by
    half within two cells of its peak, and those cells are strongly compressed.
    """
    sizes = np.linalg.norm(mode, axis=1)
    near = peak = cells.flat[sizes[cells].argmax()]
    for _ in range(2):
        near = cells[np.isin(cells, near).any(axis=1)]
    first, second = (near[:, each] for each in np.triu_indices(cells.shape[1], 1))
    before, after = (
        np.linalg.norm(at[first] - at[second], axis=2) for at in (points, points + displacement)
    )
    is_narrow = np.linalg.norm(mode[near] - mode[peak], axis=2).max() > sizes[peak] / 2
    return (
        points[peak].tolist() if is_narrow and (after < _CREASING_STRETCH * before).any() else None
    )


def buckling_line(findings: dict, *, is_mirrored: bool = False) -> str:
    """From a summary that has the factor."""
    factor = findings["buckling_factor"]
    if factor is None:
        return "Nothing is in compression, so it has no buckling factor."
    line = f"The buckling factor is {factor:.4g}"
    if at := findings.get("buckling_crease_at"):
        line += (
            f", but its mode is a crease of the compressed surface at {place(at)}, a few cells "
            "wide. No member buckles sooner. A larger radius there delays it."
        )
    else:
        line += ": it buckles before full load." if factor < 1 else "."
    return line + " Modes that break the symmetry are not seen." * is_mirrored
