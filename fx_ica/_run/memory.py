"""An estimate of a run's peak memory. `benchmarks/memory.py` sets it beside measured peaks."""

import functools

import numpy as np

from fx_ica._design.filter import filter_memory
from fx_ica._errors import InputError
from fx_ica._problem.domain import Domain
from fx_ica._problem.machine import memory_present
from fx_ica._problem.setup import Setup
from fx_ica._responses.formulation import Formulation

_BYTES_A_RANK = 2.3e8
_BYTES_AN_UNKNOWN = 900
_BYTES_AN_ENTRY = 40
_BYTES_AN_ENTRY_EACH = 50
_BYTES_A_FACTOR_ENTRY = 12


def check_memory(setup: Setup, formulation: Formulation | None = None) -> None:
    needed, present = memory_needed(setup, formulation), memory_present(setup.domain.comm)
    if needed <= present.bytes:
        return
    if formulation and 2 * filter_memory(setup.domain, formulation.radius) > needed:
        key, cure = "design, filter_radius", "Use a smaller radius, or larger cells"
    else:
        key, cure = "mesh", "Use fewer cells or load cases, or a symmetry plane"
    raise InputError(
        f"{key}: this would need about {needed / 1e9:,.1f} GB of memory, which is more than "
        f"{present}. {cure}"
    )


def memory_needed(setup: Setup, formulation: Formulation | None = None) -> float:
    """Bytes on all ranks together, for a run or, with no formulation, for one analysis."""
    domain, analyses = setup.domain, len(setup.conditions.cases)
    fixed = _BYTES_A_RANK * domain.comm.size
    if formulation is not None:
        levels = {1.0, *(factor for each in formulation.targets for factor in each.load_factors)}
        analyses *= max(len(formulation.thresholds), 1) * len(levels)
        fixed += filter_memory(domain, formulation.radius)
    unknowns, entries = domain.dim * domain.node_count, matrix_entries(domain)
    each = _BYTES_AN_ENTRY_EACH * entries + _BYTES_A_FACTOR_ENTRY * factor_entries(domain)
    return fixed + _BYTES_AN_UNKNOWN * unknowns + _BYTES_AN_ENTRY * entries + analyses * each


def matrix_entries(domain: Domain) -> float:
    """From the neighbours of a sample of nodes."""
    cells = domain.all_cell_nodes
    sampled = np.zeros(domain.node_count, dtype=bool)
    sampled[np.random.default_rng(0).integers(domain.node_count, size=300)] = True
    cell, corner = np.nonzero(sampled[cells])
    pairs = np.unique(cells[cell] + domain.node_count * cells[cell, corner, None])
    return len(pairs) / sampled.sum() * domain.node_count * domain.dim**2


def factor_entries(domain: Domain) -> float:
    """By nested dissection of a block that has the part's nodes and proportions."""
    spread = np.sqrt(
        np.linalg.eigvalsh(np.cov(domain.centres.T, aweights=domain.volumes, ddof=0)).clip(0)
    )
    spread = np.hypot(spread, domain.cell_size / 2)
    sides = spread * (domain.node_count / spread.prod()) ** (1 / domain.dim)
    return domain.dim**2 * _dissected(tuple(sides.round(1)), (0,) * domain.dim)


@functools.lru_cache(maxsize=10_000)
def _dissected(sides: tuple[float, ...], walls: tuple[int, ...]) -> float:
    """Entries between the nodes of a block, with `walls` cuts already made across each axis."""
    nodes, longest = float(np.prod(sides)), int(np.argmax(sides))
    border = sum(count * nodes / side for count, side in zip(walls, sides, strict=True))
    cut = nodes / sides[longest]
    if sides[longest] < 3:
        return nodes * (nodes / 2 + border)
    half = (*sides[:longest], (sides[longest] - 1) / 2, *sides[longest + 1 :])
    ends = [
        (*walls[:longest], 1 + far, *walls[longest + 1 :])
        for far in (walls[longest] > 0, walls[longest] > 1)
    ]
    return cut * (cut / 2 + border) + sum(_dissected(half, each) for each in ends)
