"""`optimize` and `solve`: the layers, put together."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from mpi4py import MPI

import numpy as np

from fx_ica import _validation as valid
from fx_ica._api.densities import Density, whole_density
from fx_ica._api.driver import Callback, is_ripe, run_to_end
from fx_ica._api.finishing import finish_run, finishing_keywords
from fx_ica._api.problem import Problem
from fx_ica._api.result import Result
from fx_ica._api.spare_ranks import on_ranks_with_cores
from fx_ica._design.base import LEAST_DENSITY
from fx_ica._errors import InputError
from fx_ica._meter import Meter
from fx_ica._parallel import on_root, together, warn
from fx_ica._part.self_contact import passage
from fx_ica._problem.checks import unbacked_places
from fx_ica._problem.settings import LAST_PENALTY
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.controls import MOST_PENALTY
from fx_ica._responses.formulation import Formulation
from fx_ica._run.analysis import load_path
from fx_ica._run.buckling import with_buckling
from fx_ica._run.carry_on import check_overlap
from fx_ica._run.levels import last_level, mesh_levels
from fx_ica._run.memory import check_cases, check_memory
from fx_ica._run.options import Options
from fx_ica._run.run import Run
from fx_ica._storage.checkpoint import CHECKPOINT, read_checkpoint

P = ParamSpec("P")
T = TypeVar("T")


def collective(function: Callable[P, T]) -> Callable[P, T]:
    """For a function that takes a problem: an error on only some of its ranks ends the job."""

    @functools.wraps(function)
    def guarded(*arguments: P.args, **keywords: P.kwargs) -> T:
        given = [*arguments, *keywords.values()]
        meshes = [each.mesh for each in given if isinstance(each, Problem)]
        with together(getattr(meshes and meshes[0], "comm", MPI.COMM_SELF)):
            return function(*arguments, **keywords)

    return guarded


@collective
def optimize(
    problem: Problem,
    *,
    strategy: str = "auto",
    iterations: int | None = None,
    levels: int | None = None,
    voxels: bool | None = None,
    linear: bool = False,
    energy_interpolation: bool | None = None,
    tolerance: float | None = None,
    continuation: bool = True,
    solver: str = "auto",
    finish: bool = False,
    start: Result | Density | None = None,
    callback: Callback | None = None,
    out: Path | str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **design: Any,
) -> Result:
    """Find the best layout of material. Call it on every rank.

    Args:
        problem: The part, and what acts on it.
        strategy: "auto", or one of the published N, MN, upK1, upK1g, upK100, upK100g, upK03K100g.
        iterations: Run exactly this many. By default the run goes on until it converges or stalls.
        levels: The number of meshes, coarse to fine. By default `auto` chooses it.
        voxels: Whether the last mesh is one of voxels, whose result is carried to the problem's
            mesh. By default it is for a 3D CAD file, if voxels can stand for the part.
        linear: Assume small displacements.
        energy_interpolation: Blend void cells to small strain. By default only `auto` does.
        tolerance: A bound on the residual's ∞-norm; by default 1e-7 of the total load.
        continuation: False starts at the last penalty and sharpness, which preserves a density.
        solver: The held operator: "direct", "multigrid", or "auto" to choose by cost.
        finish: Then optimise the real shape, as `finish` does. It implies `projection`.
        start: A `Result` to carry on from, at its penalty and sharpness, also from another mesh.
            Or a physical density, as for `solve`, to which the design variables are fitted.
        callback: Called on every rank after each iteration. Returning True on any ends the run.
        out: A folder for checkpoints and results.
        resume: Go on from the checkpoint in `out`.
        overwrite: Replace a result in `out`.
        progress: Print the progress and a closing report.
        **design: The keys of a problem file's `[design]`, of which `volume_fraction` and
            `filter_radius` are usually needed. Also the lists `displacement_limits`, `targets`,
            `force_targets`, `limits` and `design_maps`; and `objective`, an integrand as for a
            `Limit`, whose integral is minimised.

    Raises:
        InputError: Before any long work.
        SolveError: On a numerical failure, or a limit that cannot be met. With `finish`, the
            error's `result` has the best shape.
        Interrupted: On Ctrl-C or SIGTERM, once the step is finished and saved.
    """
    meter = Meter()
    options = Options(
        strategy=strategy,
        iterations=iterations,
        levels=levels,
        voxels=voxels,
        linear=linear,
        energy_interpolation=energy_interpolation,
        tolerance=tolerance,
        continuation=continuation,
        solver=solver,
    )
    if resume and out is None:
        raise InputError("resume: give the folder of the run to go on with, as `out`")
    if not (callback is None or callable(callback)):
        raise InputError(f"callback: give a function, not {callback!r}")
    design["finish"] = finish
    stored = None
    if resume and out and isinstance(problem, Problem):
        stored = on_root(problem.mesh.comm, lambda: _stored_record(Path(out) / CHECKPOINT))
    if design.get("min_feature") and design.get("robust") is None:
        was_robust = isinstance(start, Result) and start._snapshot.settings.robust
        # A run that began with three designs must go on with them.
        was_robust |= bool(stored and len(stored["identity"].get("thresholds", ())) > 1)
        if options.method.strategy or was_robust:
            design["robust"] = True
    if voxels is None and stored:
        options = replace(options, voxels=stored.get("voxels", False))
    elif voxels is None and isinstance(start, Result) and start._snapshot.voxels is None:
        options = replace(options, voxels=False)
    setup, formulation = prepare(problem, design, options)
    first: np.ndarray | Snapshot | None = None
    if isinstance(start, Result):
        first = start._snapshot
        check_overlap(first.layout, setup.domain)
    elif start is not None:
        first = whole_density("start", start, setup.domain)
    coarsen = bool(options.levels or (options.method.strategy is None and start is None))

    def run(formulation: Formulation, *, overwrite: bool) -> Snapshot:
        def run_on(own: Setup) -> Snapshot:
            setups = mesh_levels(own, formulation, options, coarsen=coarsen)
            return run_to_end(
                Run(setups, formulation, options, meter),
                start=first,
                callback=callback,
                out=out,
                resume=resume,
                overwrite=overwrite,
                progress=progress,
                is_finished_next=finish,
            )

        return on_ranks_with_cores(setup, run_on, (formulation, callback), progress=progress)

    snapshot = run(formulation, overwrite=overwrite)
    may_switch = formulation.geometric_length and design.get("robust") is None and not resume
    if may_switch and (flaw := _lack_of_width(snapshot, is_finished_next=finish)):
        warn(
            setup.domain.comm,
            f"design, min_feature: the run has ended, and {flaw}. It starts again with `robust = "
            "true`, which is slower but drops members that the volume cannot pay for. To keep the "
            "first result instead, set `robust = false`",
        )
        design |= {"robust": True, "min_feature": formulation.min_feature}
        formulation = Formulation.from_keywords(finishing_keywords(design, setup), setup)
        check_memory(setup, formulation, options.method.solver)
        snapshot = run(formulation, overwrite=True)
    if snapshot.summary["continuation_finished"]:
        _warn_of_passage(snapshot, setup)
    limits, objective = formulation.others.get("limits", ()), formulation.others.get("objective")
    result = Result(setup.domain, snapshot, limits, objective)
    if not (finish and is_ripe(snapshot.summary)):
        if finish:
            warn(setup.domain.comm, "design, finish: the run was cut short, so it is not finished")
        return result
    return finish_run(result, out, progress=progress)


def _lack_of_width(snapshot: Snapshot, *, is_finished_next: bool) -> str | None:
    """The flaw of a run that came to its own end in pieces, or with members that stay thin."""
    kinds = ("pieces",) if is_finished_next else ("thin", "pieces")
    summary = snapshot.summary
    if snapshot.settings.iterations or summary["stop_reason"] not in ("converged", "stalled"):
        return None
    return next((f["text"] for f in summary["flaws"] if f["kind"] in kinds), None)


def _stored_record(checkpoint: Path) -> dict[str, Any] | None:
    return read_checkpoint(checkpoint).record if checkpoint.exists() else None


@collective
def solve(
    problem: Problem,
    *,
    density: Density | None = None,
    penalty: float = LAST_PENALTY,
    linear: bool = False,
    tolerance: float | None = None,
    solver: str = "auto",
    buckling: bool = False,
) -> Result:
    """Analyse one design, with no filter. Call it on every rank.

    Args:
        problem: The part, and what acts on it.
        density: A number, a DG0 function, or an array over all cells in the mesh's input order.
            By default the domain is solid but for its void regions.
        penalty: The SIMP exponent.
        linear: Assume small displacements.
        tolerance: As for `optimize`.
        solver: As for `optimize`.
        buckling: Also find the lowest `buckling_factor`, for the summary, and its mode.
    """
    Options(linear=linear, tolerance=tolerance, solver=solver)
    valid.flag("buckling", buckling)
    penalty = valid.number("penalty", penalty, least=1, most=MOST_PENALTY)
    setup = Setup.from_problem(problem, functools.partial(check_cases, solver=solver))
    return analyse(
        setup,
        density=density,
        penalty=penalty,
        linear=linear,
        tolerance=tolerance,
        solver=solver,
        buckling=buckling,
    )


def analyse(
    setup: Setup,
    *,
    density: Density | None,
    penalty: float = LAST_PENALTY,
    linear: bool,
    tolerance: float | None,
    solver: str = "auto",
    buckling: bool = False,
) -> Result:
    values = whole_density("density", 1.0 if density is None else density, setup.domain)
    values[setup.conditions.solid], values[setup.conditions.void] = 1, LEAST_DENSITY
    solver = Options(solver=solver).solver
    with load_path(
        setup, values, penalty=penalty, linear=linear, tolerance=tolerance, solver=solver
    ) as load_to:
        snapshot = load_to(1.0)
    if buckling:
        snapshot = with_buckling(snapshot, setup, linear=linear, solver=solver)
    _warn_of_passage(snapshot, setup)
    return Result(setup.domain, snapshot)


def _warn_of_passage(snapshot: Snapshot, setup: Setup) -> None:
    comm = setup.domain.comm
    if finding := on_root(comm, lambda: passage(snapshot)):
        warn(comm, f"self_contact: {finding}. Set `self_contact = true`")


def prepare(
    problem: Problem,
    design: dict[str, Any],
    options: Options = Options(),  # noqa: B008
) -> tuple[Setup, Formulation]:
    """Validate everything that does not need an analysis."""
    solver = options.method.solver
    setup = Setup.from_problem(problem, functools.partial(check_cases, solver=solver))
    finest = functools.partial(last_level, setup, options=options)
    formulation = Formulation.from_keywords(finishing_keywords(design, setup), setup, finest)
    if formulation.radius <= setup.domain.cell_size:
        warn(
            setup.domain.comm,
            f"design, filter_radius: {formulation.radius:g} does not exceed the cell size, "
            f"{setup.domain.cell_size:.3g}, so expect checkerboards. Use at least two cells",
        )
    check_memory(setup, formulation, solver)
    layout = setup.layout()
    is_mechanism = any(case.output.any() for case in layout.conditions.cases)
    is_stiffened = not (
        is_mechanism or any(each._is_objective for _, each in formulation.responses)
    )
    is_grid = setup.domain.grid is not None
    for finding in unbacked_places(layout, is_grid=is_grid, is_stiffened=is_stiffened):
        warn(setup.domain.comm, finding)
    return setup, formulation
