"""An estimate of a run's peak memory. `benchmarks/memory.py` sets it beside measured peaks."""

from mpi4py import MPI

from fx_ica._design.filter import filter_memory
from fx_ica._errors import InputError
from fx_ica._problem.domain import Domain
from fx_ica._problem.machine import memory_present
from fx_ica._problem.setup import Setup
from fx_ica._problem.sizes import factor_size, matrix_entries
from fx_ica._reanalysis.choice import prefers_multigrid
from fx_ica._reanalysis.costs import BYTES_A_FACTOR_ENTRY, direct_cost
from fx_ica._responses.formulation import Formulation
from fx_ica._responses.stroke import ForceTarget

# Fitted to that benchmark. A rank holds the libraries, and arrays over the whole mesh.
_BYTES_A_RANK = 2.9e8
_BYTES_AN_UNKNOWN = 1100
_BYTES_AN_ENTRY = 2
# For each analysis: the matrix with its coarse levels, or with MUMPS's copies and workspace.
_BYTES_AN_ENTRY_EACH = {"multigrid": 9, "direct": 46}
# MPICH and its kin have 2048 communicators, and each MUMPS factor takes five.
_MOST_ANALYSES = 404


def check_memory(
    setup: Setup, formulation: Formulation | None = None, solver: str = "auto"
) -> None:
    """Refuse a run, or with no formulation one analysis, that would not fit. Collective."""
    check_cases(setup.domain, len(setup.conditions.cases), formulation, solver=solver)


def check_cases(
    domain: Domain, cases: int, formulation: Formulation | None = None, *, solver: str = "auto"
) -> None:
    """The same from the count of load cases, before their arrays are made. Collective."""
    analyses = cases * _analyses_a_case(formulation)
    needed, present = _needed(domain, analyses, formulation, solver), memory_present(domain.comm)
    if needed <= present.bytes:
        _check_communicators(analyses)
        return
    if formulation and 2 * filter_memory(domain, formulation.radius) > needed:
        key, cure = "design, filter_radius", "Use a smaller radius, or larger cells"
    elif (
        solver == "direct" and _needed(domain, analyses, formulation, "multigrid") <= present.bytes
    ):
        key, cure = "solver", "Leave the strategy and the solver on auto, which then uses multigrid"
    else:
        key, cure = "mesh", "Use fewer cells or load cases, or a symmetry plane"
    raise InputError(
        f"{key}: this would need about {needed / 1e9:,.1f} GB of memory, which is more than "
        f"{present}. {cure}"
    )


def _check_communicators(analyses: int) -> None:
    if analyses > _MOST_ANALYSES and "Open MPI" not in MPI.Get_library_version():
        raise InputError(
            f"case: this needs {analyses} analyses, each with a factor of its own, and this MPI "
            f"has room for {_MOST_ANALYSES}. Use fewer load cases, or fewer levels of a target"
        )


def memory_needed(
    setup: Setup, formulation: Formulation | None = None, solver: str = "auto"
) -> float:
    """Bytes on all ranks together, for a run or, with no formulation, for one analysis."""
    analyses = len(setup.conditions.cases) * _analyses_a_case(formulation)
    return _needed(setup.domain, analyses, formulation, solver)


def analysis_memory(setup: Setup, solver: str, *, linear: bool) -> float:
    """The same for one analysis, whose linear load cases share a matrix if they are held alike."""
    if linear and not setup.conditions.supports_vary:
        return _needed(setup.domain, 1, None, solver)
    return memory_needed(setup, None, solver)


def _analyses_a_case(formulation: Formulation | None) -> int:
    if formulation is None:
        return 1
    levels = {1.0, *(factor for each in formulation.targets for factor in each.load_factors)}
    curves = [each for _, each in formulation.responses if isinstance(each, ForceTarget)]
    on_path = sum(len(each.strokes) for each in curves)
    return max(len(formulation.thresholds), 1) * len(levels) + on_path


def _needed(domain: Domain, analyses: int, formulation: Formulation | None, solver: str) -> float:
    fixed = _BYTES_A_RANK * domain.comm.size
    if formulation is not None:
        fixed += filter_memory(domain, formulation.radius)
    unknowns, entries = domain.dim * domain.node_count, matrix_entries(domain)
    if solver == "auto":
        solver = "multigrid" if prefers_multigrid(direct_cost(domain)) else "direct"
    if solver == "multigrid":
        each = _BYTES_AN_ENTRY_EACH[solver] * entries
    else:
        each = _BYTES_AN_ENTRY_EACH["direct"] * entries
        each += BYTES_A_FACTOR_ENTRY * factor_size(domain)[0]
    return fixed + _BYTES_AN_UNKNOWN * unknowns + _BYTES_AN_ENTRY * entries + analyses * each
