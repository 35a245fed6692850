"""The verdict, the table of demands, and what else `verify` found, in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from fx_ica._report.evidence import Evidence
from fx_ica._report.figures import safety_factor
from fx_ica._report.numbers import shown, shown_factor
from fx_ica._responses.demand import LIMIT_TOLERANCE, TARGET_TOLERANCE, WIDTH_TOLERANCE
from fx_ica._run.buckling import buckling_line
from fx_ica._words import counted

_SIGNS = {"at most": "≤ ", "at least": "≥ ", "about": ""}
TOLERANCES = (
    f"A limit is met within {100 * LIMIT_TOLERANCE:g} %, a width within {100 * WIDTH_TOLERANCE:g} %"
    f", and a target within {100 * TARGET_TOLERANCE:g} % of the largest that is wanted."
)


@dataclass(frozen=True)
class Verdict:
    """`warnings` are dangers that no demand need have covered."""

    kind: Literal["good", "doubtful", "bad"]
    headline: str
    cause: str
    warnings: list[str]


@dataclass(frozen=True)
class DemandRow:
    wanted: str
    reached: str
    met: bool
    outcome: str
    note: str


def verdict(found: Evidence) -> Verdict:
    findings, warnings = found.findings, list(_warnings(found))
    if found.obstacle:
        return Verdict("bad", "Not verified", _sentence(found.obstacle), warnings)
    if findings["failure"]:
        return Verdict("bad", "The part does not work", _sentence(findings["failure"]), warnings)
    checks = findings["demands"]
    total = counted(len(checks), "demand")
    if findings["meets_demands"]:
        return Verdict("doubtful" if warnings else "good", f"Meets its {total}", "", warnings)
    missed = [check["name"] for check in checks if check["checked"] and not check["met"]]
    unchecked = sum(not check["checked"] for check in checks)
    doubt = f"{unchecked} of {total} could not be checked"
    if not missed:
        return Verdict("bad", doubt, "", warnings)
    names = "; ".join(missed[:3]) + f"; and {len(missed) - 3} more" * (len(missed) > 3)
    cause = f"Missed: {names}." + f" {doubt}." * bool(unchecked)
    return Verdict("bad", f"Misses {len(missed)} of {total}", cause, warnings)


def demand_rows(found: Evidence) -> dict[tuple[str, int], DemandRow]:
    """By the demand's name, and by how many rows before it have that name."""
    rows: dict[tuple[str, int], DemandRow] = {}
    for check in found.findings.get("demands", ()):
        wanted, reached, note = check["wanted"], check["reached"], check["note"]
        if (failure := found.findings["failure"]) and failure in note:
            note = ""
        rows[check["name"], sum(name == check["name"] for name, _ in rows)] = DemandRow(
            wanted=_SIGNS[check["relation"]] * (wanted is not None) + shown(wanted, 5),
            reached=shown(reached, 5),
            met=check["met"],
            outcome="met" if check["met"] else "missed" if check["checked"] else "not checked",
            note=note,
        )
    return rows


def notes(found: Evidence) -> Iterator[str]:
    """What is good to know, and no danger."""
    findings, summary = found.findings, found.run.summary
    if "finished" in findings:
        yield (
            "The shape is finished: its surface was optimised too."
            if findings["finished"]
            else "The shape is not finished: it is cut from the optimiser's cells."
        )
    for peak in found.left_out:
        at = found.run.layout.place(peak["at"])
        yield f"A stress peak of {shown(peak['stress'])} at {at} does not count: {peak['why']}."
    if (reason := summary.get("stop_reason", "converged")) != "converged":
        yield f"The optimisation did not converge ({reason})."
    if findings.get("buckling_crease_at"):
        yield buckling_line(findings)
    for snap in findings.get("snaps", ()):
        back = "" if snap["back_at"] is None else f", and back at {shown(snap['back_at'], 3)}"
        yield f"It snaps at {_occasion(snap)}{back}."
    for curve in findings.get("force_curves", ()):
        for stroke in curve["rests"]:
            yield f"It rests with no force when support {curve['support']} has moved {stroke:.3g}."
    yield from map(_sentence, findings.get("notes", ()))


def _warnings(found: Evidence) -> Iterator[str]:
    findings = found.findings
    if (factor := safety_factor(found)) is not None and factor < 1:
        yield f"Its stress exceeds its strength: the safety factor is {shown_factor(factor)}."
    if (buckling := findings.get("buckling_factor")) is not None and buckling < 1:
        yield f"It buckles or snaps at {shown_factor(buckling)} of the full load."
    if findings.get("unstable_from") is not None:
        yield f"Its equilibrium is unstable at load factor {shown(findings['unstable_from'], 3)}."
    if contact := findings.get("self_contact"):
        at = found.run.layout.place(contact["at"])
        yield (
            f"It runs into itself at {at}, by {_occasion(contact)}. The analysis has no contact, "
            "so a real part is stiffer from there on."
        )


def _occasion(event: dict[str, Any]) -> str:
    case = f" in case “{event['case']}”" if event["case"] else ""
    return f"load factor {shown(event['load_factor'], 3)}{case}"


def _sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:].rstrip('.')}."
