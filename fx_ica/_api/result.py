"""What `optimize`, `solve` and `read_result` give back."""

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np
from dolfinx.fem import Function

from fx_ica import _validation as valid
from fx_ica._api import showing
from fx_ica._errors import InputError, SaveError
from fx_ica._parallel import on_root, together, warn
from fx_ica._problem.domain import Domain
from fx_ica._problem.meshes import mesh_from_arrays
from fx_ica._problem.snapshot import Snapshot
from fx_ica._storage.checkpoint import CHECKPOINT, read_checkpoint
from fx_ica._storage.folder import read_snapshot, write_results
from fx_ica._storage.lock import claim_folder

if TYPE_CHECKING:
    from PIL.Image import Image


class Result:
    """A design in equilibrium, from `optimize`, `solve` or `read_result`. A notebook draws it.

    Attributes:
        objective: What was minimised, solved to the full tolerance.
        volume_fraction: The mean density.
        iterations: How many design iterations were made.
        converged: Whether the stopping test held.
        summary: What `summary.json` holds.
        history: The rows of `history.csv`.
        finishing: What `finish.json` holds, or None if the shape is not finished.
    """

    def __init__(
        self, domain: Domain, snapshot: Snapshot, limits: Iterable[Any] = (), objective: Any = None
    ) -> None:
        self._domain = domain
        self._snapshot = snapshot
        # A file cannot hold their integrands, which `verify` and `finish` need.
        self._limits, self._objective = tuple(limits), objective
        self.finishing = snapshot.finished.record if snapshot.finished else None
        self.summary: dict[str, Any] = snapshot.summary
        self.history: list[dict[str, float]] = snapshot.history
        self.objective: float = self.summary["objective"]
        self.volume_fraction: float = self.summary["volume_fraction"]
        self.iterations: int = self.summary.get("iterations", 0)
        self.converged: bool = self.summary.get("converged", True)

    @cached_property
    def density(self) -> Function:
        """The physical density, as a DG0 function."""
        return self._domain.cell_function(self._snapshot.density, "density")

    @property
    def variables(self) -> np.ndarray | None:
        """The design variables, as `DesignFunctions` takes them.

        There is one for each cell outside the solid and void regions, in the mesh's input order.
        It is None for a single analysis, and for an older result that has lost its checkpoint.
        """
        whole, conditions = self._snapshot.variables, self._snapshot.layout.conditions
        return None if whole is None else whole[~(conditions.solid | conditions.void)]

    @cached_property
    def displacements(self) -> dict[str, Function]:
        """By the name of the load case."""
        functions = {}
        cases = self._snapshot.layout.conditions.cases
        for case, whole in zip(cases, self._snapshot.displacements, strict=True):
            functions[case.name] = Function(self._domain.space, name="displacement")
            functions[case.name].x.array[:] = whole[self._domain.node_numbers].ravel()
        return functions

    @property
    def displacement(self) -> Function:
        """Of the first load case."""
        return next(iter(self.displacements.values()))

    @cached_property
    def von_mises(self) -> Function:
        """The largest over the load cases."""
        return self._domain.cell_function(self._snapshot.von_mises.max(axis=0), "von_mises")

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """Whole arrays in the mesh's input order, the same on any number of ranks.

        They are `points`, `cells`, `centres`, `density`, `displacement` and `von_mises`; and
        `buckling_mode`, if there is one.
        """
        snapshot, mode = self._snapshot, self._snapshot.buckling_mode
        return {
            **({} if mode is None else {"buckling_mode": mode.copy()}),
            "points": snapshot.layout.points.copy(),
            "cells": snapshot.layout.cell_nodes.copy(),
            "centres": self._domain.centres.copy(),
            "density": snapshot.density.copy(),
            "displacement": snapshot.displacements[0].copy(),
            "von_mises": snapshot.von_mises.max(axis=0),
        }

    def save(self, folder: Path | str, *, overwrite: bool = False) -> None:
        """Write the XDMF file, pictures, history and summary. Call it on every rank.

        Args:
            folder: It is created if need be.
            overwrite: Replace a result that is there.
        """

        def write() -> None:
            try:
                write_results(self._snapshot, Path(folder))
                Path(folder, CHECKPOINT).unlink(missing_ok=True)
            except OSError as error:
                raise SaveError(
                    f"{folder}: cannot save ({error.strerror or error}). Make room, or choose "
                    "another folder"
                ) from None

        comm = self._domain.comm
        with together(comm), claim_folder(comm, folder, overwrite=overwrite):
            on_root(comm, write)

    def export(self, path: Path | str, *, overwrite: bool = False, progress: bool = False) -> str:
        """Write the design's shape, and return a line that describes it. Call it on every rank.

        Args:
            path: Its suffix names the format, as for `fx-ica export`.
            overwrite: Replace a file that is there.
            progress: Print the stages.
        """
        return showing.export(
            self._domain.comm, lambda: self._snapshot, Path(path), overwrite, progress
        )

    def plot(self, view: str = "design") -> "Image":
        """A picture, as a Pillow image. Call it on every rank.

        Args:
            view: "design", "deformed" or "history"; or "target" or "buckling", if it has those.
        """
        with together(self._domain.comm):
            pictures = on_root(self._domain.comm, lambda: self._pictures)
        return showing.as_image(pictures[valid.choice("view", view, sorted(pictures))])

    @cached_property
    def _pictures(self) -> dict[str, bytes]:
        from fx_ica._pictures.results import draw_results  # matplotlib is slow to load.

        return showing.drawn(partial(draw_results, replace(self._snapshot, frames={})))

    def _repr_png_(self) -> bytes | None:
        return self._pictures.get("design")

    def __repr__(self) -> str:
        return (
            f"Result(objective={self.objective:.6g}, volume_fraction={self.volume_fraction:.3f}, "
            f"iterations={self.iterations}, converged={self.converged})"
        )


def read_result(folder: Path | str, comm: MPI.Comm | None = None) -> Result:
    """Read the result that any release has saved. Call it on every rank.

    Args:
        folder: The `out` of a run, or where a result was saved.
        comm: The ranks that make this call, and share the result's mesh. By default all.
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder: give the path of a result's folder, not {folder!r}")
    ranks = comm or MPI.COMM_WORLD
    with together(ranks):
        snapshot = on_root(ranks, lambda: _with_variables(read_snapshot(folder), Path(folder)))
        return result_of(snapshot, ranks)


def result_of(
    snapshot: Snapshot, comm: MPI.Comm, limits: Iterable[Any] = (), objective: Any = None
) -> Result:
    """On a mesh that is made from the snapshot's arrays. Collective."""
    layout = snapshot.layout
    shaping = layout.cell_nodes if layout.is_curved else layout.cells
    used, cells = np.unique(shaping, return_inverse=True)
    mesh = mesh_from_arrays(comm, layout.points[used], cells.reshape(shaping.shape))
    return Result(Domain(mesh, layout.order, layout.cell_nodes), snapshot, limits, objective)


def _with_variables(snapshot: Snapshot, folder: Path) -> Snapshot:
    """Before version 3 only the checkpoint had them. It is a step ahead if a save was cut short."""
    if snapshot.variables is not None or not (folder / CHECKPOINT).exists():
        return snapshot
    try:
        arrays = read_checkpoint(folder / CHECKPOINT).arrays
    except InputError:
        warn(MPI.COMM_SELF, f"{folder / CHECKPOINT}: it is unreadable, so `variables` is None")
        return snapshot
    variables, iterations = arrays["design_variables"], len(arrays["history"])
    is_same = (len(variables), iterations) == (len(snapshot.density), len(snapshot.history))
    return replace(snapshot, variables=variables) if is_same else snapshot


class Iteration:
    """What a callback sees.

    Attributes:
        number: Counting from 1.
        objective: Its estimate at this iteration.
        volume_fraction: The mean density.
        row: The iteration's row of the history.
    """

    def __init__(self, row: dict[str, float], domain: Domain, density: np.ndarray) -> None:
        self.row = dict(row)
        self.number = int(row["iteration"])
        self.objective = row["objective"]
        self.volume_fraction = row["volume_fraction"]
        self._domain = domain
        self._density = density

    @cached_property
    def density(self) -> Function:
        """On the mesh of the current level. Ask for it on every rank or on none."""
        return self._domain.cell_function(self._density, "density")
