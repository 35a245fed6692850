"""A verification in words: what was found, the table of demands, and the verdict."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fx_ica._responses.demand import Check
from fx_ica._run.buckling import buckling_line
from fx_ica._verify.load_curve import force_curves
from fx_ica._verify.path import SelfContact, Snap
from fx_ica._verify.verification import Verification
from fx_ica._words import counted, printable

_SIGNS = {"at most": "<= ", "at least": ">= ", "about": ""}


def report(found: Verification, *, has_files: bool) -> str:
    lines = finding_lines(found)
    if has_files and found.path.rows:
        lines.append("The load-displacement curve is in verify.png and verify.csv.")
        if found.path.final is not None and found.path.final.buckling_mode is not None:
            lines.append("The buckling mode is in verify_buckling.png and verify.xdmf.")
    # The error that follows gives the cause of a failure.
    checks = [
        replace(each, note=each.note.replace(found.failure, "see the error below"))
        if found.failure
        else each
        for each in found.findings.checks
    ]
    return "\n".join([*lines, "", *table(checks), "", verdict(found)])


def table(checks: Sequence[Check]) -> list[str]:
    rows = [("demand", "wanted", "reached", "met", "")]
    for last, check in zip([None, *checks], checks, strict=False):
        is_repeated = last and not check.checked and check.note == last.note
        wanted = "-" if check.wanted is None else _SIGNS[check.relation] + _number(check.wanted)
        met = "yes" if check.met else "NO" if check.checked else "not checked"
        note = "as above" if is_repeated else check.note
        rows.append((printable(check.name), wanted, _number(check.reached), met, note))
    first, second, third = (max(len(row[column]) for row in rows) for column in range(3))
    return [
        f"{name:<{first}}  {wanted:>{second}}  {reached:>{third}}  {met}"
        + f" ({note})" * bool(note)
        for name, wanted, reached, met, note in rows
    ]


def verdict(found: Verification) -> str:
    checks = found.findings.checks
    if found.meets_demands:
        return f"Verdict: the part meets its {counted(len(checks), 'demand')}."
    missed = [check for check in checks if check.checked and not check.met]
    unchecked = [check for check in checks if not check.checked]
    clauses = ["it does not work"] * bool(found.failure)
    if missed:
        names = "; ".join(printable(check.name) for check in missed[:3]) + "; ..." * (
            len(missed) > 3
        )
        clauses.append(f"it misses {len(missed)} of {counted(len(checks), 'demand')} ({names})")
    if unchecked:
        clauses.append(f"{counted(len(unchecked), 'demand')} could not be checked")
    return f"Verdict: NOT MET: {'; '.join(clauses)}."


def misses(found: Verification) -> str:
    """A clause on the part, with the size of each miss."""
    if found.failure:
        return f"does not work, as {found.failure}"
    clauses = [
        f"{printable(check.name)} ({check.note})"
        if check.reached is None
        else f"{printable(check.name)} with {check.reached:.4g} for {check.wanted:.4g}"
        + (f" ({check.reached / check.wanted - 1:+.1%})" if check.wanted else "")
        for check in found.findings.checks
        if not check.met
    ]
    return f"misses {'; '.join(clauses[:4])}" + f"; and {len(clauses) - 4} more" * (
        len(clauses) > 4
    )


def finding_lines(found: Verification) -> list[str]:
    is_finished = found.run.finished is not None
    lines = [f"The shape is {'finished' if is_finished else f'cut at density {found.level:.3f}'}."]
    if found.run.summary.get("stop_reason", "converged") != "converged":
        lines.append(f"The run did not converge ({found.run.summary['stop_reason']}).")
    if found.path.final is not None:
        lines += _comparison_lines(found)
        if found.path.final.summary.get("buckling_factor") is not None:
            lines.append(buckling_line(found.path.final.summary))
    if found.run.settings.linear:
        lines.append("The analysis is for small displacements, as the run was.")
    notes = [f"{note[0].upper()}{note[1:]}." for note in found.notes]
    return [*lines, *_path_lines(found), *found.findings.lines, *notes]


def _comparison_lines(found: Verification) -> list[str]:
    both = found.comparison
    line = (
        f"Its {both.quantity} is {_number(both.objective)}, "
        f"where the run had {_number(both.optimised)}"
    )
    if (difference := both.difference_percent) is not None:
        # A force that a target asks for is neither better nor worse for being larger.
        is_neutral = abs(difference) < 0.005 or "targets" in found.run.summary
        sense = "" if is_neutral else " (worse)" if difference > 0 else " (better)"
        line += f": {difference:+.2f} %{sense}"
    assert both.max_stress_at is not None
    return [
        f"{line}.",
        f"The peak stress is at {found.run.layout.place(both.max_stress_at)}. It is "
        f"{_number(both.max_stress)}, where the run had {_number(both.optimised_max_stress)}.",
    ]


def _path_lines(found: Verification) -> list[str]:
    path, lines = found.path, []
    if path.unstable_from is not None:
        lines.append(f"The equilibrium is unstable at load factor {path.unstable_from:g}.")
    for snap in path.snaps:
        back = snap.back_at
        lines.append(
            f"It snaps at {_when(snap)}"
            + ("." if back is None else f", and back at {back:.3g}.")
            + " It stays there when the load is off." * (back is not None and back < 0)
        )
    for curve in force_curves(path.rows):
        for key, words in (("peaks", "the force peaks"), ("rests", "it rests with no force")):
            if strokes := ", ".join(f"{each:.3g}" for each in curve[key]):
                lines.append(f"At support {curve['support']}, {words} at a stroke of {strokes}.")
    if path.contact:
        lines.append(
            f"Warning: by {_when(path.contact)}, the material from "
            f"{found.run.layout.place(path.contact.at)} has passed through another place of the "
            "part. There is no contact, so a real part is stiffer from there on. Set "
            "`self_contact = true`."
        )
    return lines


def _when(event: Snap | SelfContact) -> str:
    case = f" of case '{printable(event.case)}'" if event.case else ""
    return f"load factor {event.load_factor:.3g}{case}"


def _number(value: float | None) -> str:
    return "-" if value is None or math.isinf(value) else f"{value:.5g}"
