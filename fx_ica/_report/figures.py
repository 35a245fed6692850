"""The part's key figures, and those of each load case."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fx_ica._mesh.geometry import AXES
from fx_ica._report.evidence import Evidence
from fx_ica._report.numbers import shown, shown_factor
from fx_ica._responses.demand import LIMIT_TOLERANCE

# A reaction below this share of the largest in its load case is the solver's tolerance.
_NOISE = 1e-5


@dataclass(frozen=True)
class Figure:
    value: str
    note: str = ""


@dataclass(frozen=True)
class SupportRow:
    """`components` are those of the force, then those of the moment."""

    name: str
    components: list[str]
    about: str


@dataclass(frozen=True)
class CaseFigures:
    name: str
    figures: dict[str, str]
    supports: list[SupportRow]


def key_figures(found: Evidence, volume: float | None) -> dict[str, Figure]:
    """By their labels. `volume` is that of the whole part, if it has a shape."""
    figures, findings = {}, found.findings
    if volume is not None:
        figures["Mass"] = _mass(found, volume)
        figures["Volume"] = Figure(shown(volume), _volume_note(found))
    if found.part is None:
        return figures
    stress, load_factor = _highest_stress(found)
    figures["Safety factor"] = _lacking(found, "strength") or _safety_figure(found, load_factor)
    note = "von Mises at full load, " + (
        f"near {found.run.layout.place(findings['max_stress_at'])}"
        if found.peak_stress == findings["max_stress"]
        else f"without the peaks of up to {shown(findings['max_stress'])} that do not count"
    )
    note += f"; {shown(stress)} at load factor {load_factor:.3g}" * (load_factor != 1)
    figures["Peak stress"] = Figure(shown(found.peak_stress), note)
    figures["Largest displacement"] = Figure(shown(found.part.summary["max_displacement"]))
    figures |= _performance(found)
    if (buckling := findings["buckling_factor"]) is not None:
        unseen = "modes that break the symmetry are not seen" * bool(found.conditions.symmetry)
        figures["Buckling factor"] = Figure(shown_factor(buckling), unseen)
    return figures


def safety_factor(found: Evidence) -> float | None:
    """The least of the materials' strengths over their highest von Mises stresses, if known."""
    if _lacking(found, "strength") or found.part is None:
        return None
    _, strength, stress = _weakest(found)
    return strength / stress if stress else math.inf


def case_figures(found: Evidence) -> Iterator[CaseFigures]:
    """Nothing, unless the part reached its full load."""
    if (part := found.part) is None or found.peak_stress is None:
        return
    cases, numbers = found.conditions.cases, found.conditions.material_numbers()
    strengths = np.array(list(found.conditions.properties("strength").values()), dtype=float)
    for case, u, stresses in zip(cases, part.displacements, part.von_mises, strict=True):
        # The cells' stresses include the peaks that do not count.
        stresses = np.minimum(stresses, found.peak_stresses()[numbers])
        is_bound = bool(found.left_out)
        figures = {"peak stress": "≤ " * is_bound + shown(stresses.max())}
        if (share := (stresses / strengths[numbers]).max()) > 0:
            figures["safety factor"] = "≥ " * is_bound + shown_factor(1 / share)
        figures["largest displacement"] = shown(np.linalg.norm(u, axis=1).max())
        if case.output.any():
            figures["output"] = shown(float(np.vdot(case.output, u)))
        # Those of a single case are the key figures.
        yield CaseFigures(case.name, figures if len(cases) > 1 else {}, _supports(found, case.name))


def _lacking(found: Evidence, name: str) -> Figure | None:
    """What stands for a figure, if a material was not given this property."""
    keys = [key for key, value in found.conditions.properties(name).items() if value is None]
    tables = " and ".join("[material]" if key == "material" else key for key in keys)
    return Figure("–", f"needs the key {name} in {tables}") if keys else None


def _mass(found: Evidence, volume: float) -> Figure:
    if lacking := _lacking(found, "density"):
        return lacking
    layout, conditions = (found.part or found.run).layout, found.conditions
    densities = np.array(list(conditions.properties("density").values()))
    volumes = np.bincount(conditions.material_numbers(), layout.volumes, len(densities))
    volumes *= conditions.thickness * 2 ** len(conditions.symmetry)
    volumes[0] = volume - volumes[1:].sum()
    masses = densities * volumes
    inserts = [f"{shown(masses[each.number])} in {each.name}" for each in conditions.inserts]
    note = f"with {', '.join(inserts)}" if inserts else f"at a density of {shown(densities[0])}"
    return Figure(shown(masses.sum()), note)


def _weakest(found: Evidence) -> tuple[str, float, float]:
    """The key, the strength and the highest stress of the material with the least safety."""
    strengths: dict[str, Any] = found.conditions.properties("strength")
    # The steps on the way have only their highest stress, so all materials are scaled alike.
    stresses = found.peak_stresses() * (_highest_stress(found)[0] / (found.peak_stress or 1))
    rows = zip(strengths, strengths.values(), stresses.tolist(), strict=True)
    return max(rows, key=lambda row: row[2] / row[1])


def _safety_figure(found: Evidence, load_factor: float) -> Figure:
    key, strength, stress = _weakest(found)
    note = f"strength {shown(strength)} / stress {shown(stress)}"
    note += f", in {'the material' if key == 'material' else key}" * bool(found.conditions.inserts)
    note += f", reached on the way, at load factor {load_factor:.3g}" * (load_factor != 1)
    return Figure(shown_factor(safety_factor(found)), note)


def component_names(dim: int) -> list[str]:
    return [*(f"F{axis}" for axis in AXES[:dim]), *(f"M{axis}" for axis in AXES[2 * (dim == 2) :])]


def _supports(found: Evidence, case: str) -> list[SupportRow]:
    assert found.part is not None
    layout, summary = found.run.layout, found.part.summary
    entries = [entry for entry in summary["supports"] if entry["case"] == case]
    # With the moments divided by the part's size, all components are forces.
    units = np.where(np.arange(len(component_names(layout.dim))) < layout.dim, 1, layout.extent)
    table = np.array([np.append(entry["force"], entry["moment"]) for entry in entries])
    table = table.reshape(-1, len(units))
    noise = max(_NOISE * np.abs(table / units).max(initial=0), 10 * summary["residual"])
    table[np.abs(table / units) < noise] = 0
    return [
        SupportRow(entry["name"], [shown(value) for value in row], layout.place(entry["about"]))
        for entry, row in zip(entries, table, strict=True)
    ]


def _highest_stress(found: Evidence) -> tuple[float, float]:
    """And its load factor: a part that snaps may have more stress on the way than at the end."""
    assert found.part is not None and found.peak_stress is not None
    # The load only rises, so the part jumps over the loop of a snap.
    furthest = np.maximum.accumulate([row["load_factor"] for row in found.steps])
    steps = [
        row
        for row, most in zip(found.steps, furthest, strict=True)
        if "max_stress" in row and most == row["load_factor"] < 1 and (row["stable"] or row["snap"])
    ]
    worst = max(steps, key=lambda row: row["max_stress"], default=None)
    # The steps' stresses include the peaks that do not count, so they are compared with their like.
    if worst and worst["max_stress"] > (1 + LIMIT_TOLERANCE) * found.part.von_mises.max():
        return worst["max_stress"], worst["load_factor"]
    return found.peak_stress, 1


def _performance(found: Evidence) -> dict[str, Figure]:
    """What the run sought, unless that was targets, which are demands."""
    conditions, value = found.conditions, found.findings["objective"]
    clauses = ["the load cases' weighted sum"] * (len(conditions.cases) > 1)
    if "targets" in found.run.summary:
        return {}
    if found.findings["quantity"] == "objective" and any(c.output.any() for c in conditions.cases):
        return {"Output displacement": Figure(shown(-value), ", ".join(clauses))}
    clauses += ["without the mirror images"] * bool(conditions.symmetry)
    return {"Compliance": Figure(shown(value), ", ".join(clauses))}


def _volume_note(found: Evidence) -> str:
    conditions, clauses = found.conditions, []
    if conditions.symmetry:
        clauses.append("of the whole part, with its mirror images")
    if found.run.layout.dim == 2:
        clauses.append(f"at a thickness of {shown(conditions.thickness)}")
    if found.part and found.findings["dropped"]:
        clauses.append("without its loose pieces")
    return ", ".join(clauses)
