"""What the analysis of a fitted mesh will take, and its solver, before anything is solved."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._part.part import Part
from fx_ica._part.sizing import fewest_cells
from fx_ica._problem.machine import Memory, memory_present
from fx_ica._problem.settings import Settings
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._run.memory import analysis_memory

# By the dimension. A larger mesh has its held operator chosen by cost.
_MOST_DIRECT_UNKNOWNS = {2: 1_000_000, 3: 400_000}
# By the dimension: what a quadratic cell takes with any solver.
_LEAST_BYTES_A_CELL = {2: 5e3, 3: 1e4}
# A coarser mesh no longer follows a bore.
_LEAST_FINENESS = 0.5


@dataclass(frozen=True)
class Budget:
    """`memory` is in bytes, on all ranks together."""

    cells: int
    unknowns: int
    memory: float
    solver: str

    @classmethod
    def of(cls, setup: Setup, settings: Settings) -> "Budget":
        """Raises `InputError` if it would not fit. Collective.

        A part is slender, and so has a small factor. Its solves are exact, which suits that too.
        """
        domain, solver, present = setup.domain, settings.solver, memory_present(setup.domain.comm)
        unknowns = domain.dim * domain.node_count
        memory = partial(analysis_memory, setup, linear=settings.linear)
        is_small = unknowns < _MOST_DIRECT_UNKNOWNS[domain.dim]
        if solver == "auto" and is_small and memory("direct") < present.bytes:
            solver = "direct"
        needed = memory(solver)
        _require(f"{domain.cell_count:,} cells, which need up to", needed, present)
        return cls(domain.cell_count, unknowns, needed, solver)

    def __str__(self) -> str:
        return (
            f"{self.cells:,} quadratic cells, {self.unknowns:,} unknowns, "
            f"up to {self.memory / 1e9:.1f} GB"
        )


def chosen_fineness(given: float | None, run: Snapshot) -> float:
    """By default that of the finishing, so that its verdict is found again."""
    if given is None:
        return float(run.finished.record.get("fineness", 1.0)) if run.finished else 1.0
    return float(valid.number("fineness", given, least=_LEAST_FINENESS))


def check_before_meshing(part: Part, fineness: float, present: Memory) -> None:
    """The mesher itself would run out of memory on a mesh that is far too fine."""
    cells = fewest_cells(part, fineness * part.fineness)
    needed = cells * _LEAST_BYTES_A_CELL[part.layout.dim]
    _require(f"over {np.floor(cells):,.0f} cells, which need over", needed, present)


def _require(size: str, needed: float, present: Memory) -> None:
    if needed > present.bytes:
        raise InputError(
            f"fineness: the part's mesh has {size} {needed / 1e9:,.1f} GB of memory. "
            f"That is more than {present}. Lower it, to no less than {_LEAST_FINENESS:g}, or use "
            "a symmetry plane or larger cells in the run"
        )
