"""A verification as `verify.json`, and the other files that go with it."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from fx_ica._errors import InputError
from fx_ica._storage.folder import write_verified_mode
from fx_ica._storage.tables import plain, write_json
from fx_ica._verify.load_curve import force_curves, write_curve
from fx_ica._verify.verification import Verification


def as_json(found: Verification) -> dict[str, Any]:
    """The keys are described in docs/results.md."""
    path, final = found.path, found.path.final.summary if found.path.final else {}
    return plain(
        {
            "meets_demands": found.meets_demands,
            "demands": [asdict(check) for check in found.findings.checks],
            "failure": found.failure,
            **asdict(found.comparison),
            "finished": found.run.finished is not None,
            "left_out": [],
            "linear": found.run.settings.linear,
            "load_factor": path.load_factor,
            "unstable_from": path.unstable_from,
            "snaps": [asdict(snap) for snap in path.snaps],
            "self_contact": path.contact and asdict(path.contact),
            "force_curves": force_curves(path.rows),
            "targets": [],
            "contacts": final.get("contacts", []),
            "supports": final.get("supports", []),
            **{k: final.get(k) for k in ("buckling_factor", "buckling_case", "buckling_crease_at")},
            "cells": len(found.layout.cells) if found.layout else 0,
            "fineness": found.fineness,
            "extent": found.run.layout.extent,
            "level": found.level,
            **found.findings.entries,
            "notes": found.notes,
        }
    )


def write_verification(found: Verification, folder: Path) -> None:
    content = as_json(found)
    try:
        write_json(folder / "verify.json", content)
        write_curve(folder, found.layout, found.path.rows, content["targets"])
        write_verified_mode(found.path.final, folder)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write into it ({error.strerror}). Verify a copy of the folder"
        ) from None
