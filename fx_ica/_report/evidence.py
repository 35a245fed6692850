"""What a report is made from: a run's folder, and the files that `verify` left in it."""

import csv
import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fx_ica._errors import InputError
from fx_ica._problem.layout import Conditions
from fx_ica._problem.snapshot import Snapshot
from fx_ica._storage import store
from fx_ica._storage.folder import design_file, read_snapshot
from fx_ica._storage.tables import FORMAT_VERSION

_PICTURES = ("design.png", "history.png", "verify.png")


class Unverified(Exception):
    """A folder has no usable verification of its design. The message says why, as a clause."""


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """All that is known of one run.

    Attributes:
        findings: What `verify.json` holds. It is empty if the shape could not be meshed.
        part: The real shape at full load, if its analysis got there.
        steps: The rows of `verify.csv`.
        pictures: The folder's PNG files that a report shows, by name.
        obstacle: Why there are no findings, as a clause.
    """

    run: Snapshot
    findings: dict[str, Any] = field(default_factory=dict)
    part: Snapshot | None = None
    steps: list[dict[str, float]] = field(default_factory=list)
    pictures: dict[str, bytes] = field(default_factory=dict)
    obstacle: str | None = None

    @property
    def conditions(self) -> Conditions:
        """Those that were analysed: `verify` may have been given another material."""
        return (self.part or self.run).layout.conditions

    @property
    def left_out(self) -> list[dict[str, Any]]:
        """The stress peaks that do not count."""
        found = self.findings.get("left_out") or []
        return list({tuple(each["at"]): each for each in found}.values())

    @property
    def peak_stress(self) -> float | None:
        """The highest von Mises stress at full load that counts."""
        return (
            float(self.peak_stresses().max()) if self.left_out else self.findings.get("max_stress")
        )

    def peak_stresses(self) -> np.ndarray:
        """The same in each material. Only a limit on the stress tells which peaks are left out."""
        assert self.part is not None
        peaks = np.zeros(len(self.conditions.materials()))
        if self.left_out:
            for each in self.findings["counted_stresses"]:
                peaks[each["material"]] = each["stress"]
        else:
            np.maximum.at(
                peaks, self.conditions.material_numbers(), self.part.von_mises.max(axis=0)
            )
        return peaks


def read_design(folder: Path) -> Evidence:
    """The run alone. Raises `InputError` if the folder holds none that can be read."""
    run = replace(read_snapshot(folder), frames={})
    return Evidence(run=run, pictures=_pictures(folder, _PICTURES[:2]))


def read_verified(folder: Path, *, check_age: bool = True) -> Evidence:
    """The run and its verification. Raises `Unverified` if that is missing, old or damaged."""
    design, path = read_design(folder), folder / "verify.json"
    if not path.exists():
        raise Unverified("it has not been verified")
    try:
        findings = json.loads(path.read_bytes())
        if (version := findings["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path}: it has format version {version}, and this fx-ica reads up to "
                f"{FORMAT_VERSION}. Upgrade fx-ica"
            )
        if check_age and path.stat().st_mtime_ns < design_file(folder).stat().st_mtime_ns:
            raise Unverified("its verification is older than its design")
        return _with_findings(design, findings, folder)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise Unverified("its verification is incomplete or cannot be read") from None


def _with_findings(design: Evidence, findings: dict[str, Any], folder: Path) -> Evidence:
    if "demands" not in findings:
        raise Unverified("an earlier release verified it, which checked no demands")
    # A run that was still going on may have replaced the design while `verify` worked.
    if findings["optimised_max_stress"] != design.run.summary.get("max_stress"):
        raise Unverified("its verification is of another design")
    if bool(findings.get("finished")) != (design.run.finished is not None):
        raise Unverified("its verification is of another shape")
    found = replace(design, findings=findings)
    if findings["load_factor"]:
        with (folder / "verify.csv").open(encoding="utf-8", newline="") as file:
            steps = [{k: float(v) for k, v in row.items() if v} for row in csv.DictReader(file)]
        found = replace(found, steps=steps, pictures=_pictures(folder, _PICTURES))
    if findings["max_stress"] is None:
        return found
    try:
        part = store.read(folder / "verify.h5")
    except InputError:
        raise Unverified("its verify.h5 is missing or cannot be read") from None
    if findings.get("left_out") and "counted_stresses" not in findings:
        raise Unverified("an earlier release verified it, which kept no stress by material")
    if "supports" not in part.summary:
        raise Unverified("an earlier release verified it, which kept no moments of the supports")
    return replace(found, part=part)


def _pictures(folder: Path, names: tuple[str, ...]) -> dict[str, bytes]:
    return {name: (folder / name).read_bytes() for name in names if (folder / name).is_file()}
