"""An estimate of a run's peak memory. `benchmarks/memory.py` sets it beside measured peaks."""

from fx_ica._design.filter import filter_memory
from fx_ica._errors import InputError
from fx_ica._problem.machine import memory_present
from fx_ica._problem.setup import Setup
from fx_ica._problem.sizes import factor_size, matrix_entries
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
    each = _BYTES_AN_ENTRY_EACH * entries + _BYTES_A_FACTOR_ENTRY * factor_size(domain)[0]
    return fixed + _BYTES_AN_UNKNOWN * unknowns + _BYTES_AN_ENTRY * entries + analyses * each
