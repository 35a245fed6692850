"""A second density run, for a layout that finishing alone cannot bring to its demands."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from fx_ica._api.subject import Subject
from fx_ica._design.base import DESIGN_MAPS
from fx_ica._errors import InputError, SolveError
from fx_ica._finish.correction import corrected
from fx_ica._meter import Meter
from fx_ica._parallel import together
from fx_ica._problem.settings import Settings
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.base import RESPONSES, Response
from fx_ica._responses.formulation import Formulation
from fx_ica._run.levels import last_level, mesh_levels
from fx_ica._run.options import Options
from fx_ica._run.run import Run
from fx_ica._run.summary import result_of
from fx_ica._verify.stages import Stages
from fx_ica._verify.verification import verify_shape

_KEPT = ("volume_fraction", "filter_radius", "projection", "min_feature", "robust", "minimize")


def second_layout(subject: Subject, stages: Stages, check: Callable[[], None]) -> Snapshot | None:
    """The run, carried on with its demands corrected by model over real. Nothing of it is saved.

    It is None if the model was right, or if that run fails. Collective.
    """
    run, comm = replace(subject.run, finished=None), subject.comm
    responses = [(key, each) for key, each in subject.demands() if isinstance(each, Response)]
    if not responses:
        return None
    try:
        with together(comm):
            checks = verify_shape(run, responses, comm, Stages(shown=False)).findings.checks
            changed = [corrected(key, each, run.summary, checks) for key, each in responses]
            if all(new is old for new, (_, old) in zip(changed, responses, strict=True)):
                return None
            stages("The layout is too far off. Resuming the density run with corrected demands")
            setup = Setup.from_layout(run.layout, comm)
            settings = run.settings
            options = Options(
                linear=settings.linear, solver=settings.solver, voxels=settings.voxels
            )
            finest = partial(last_level, setup, options=options)
            formulation = Formulation.from_keywords(_keywords(settings, changed), setup, finest)
            setups = mesh_levels(setup, formulation, options, coarsen=False)
            again = Run(setups, formulation, options, Meter())
        with together(comm, again.close):
            again.begin(run)
            for row in again.iterate():
                check()
                stages.step(f"iteration {row['iteration']:.0f}")
            again.finish()
            return result_of(again)
    except (InputError, SolveError) as error:
        stages.line(f"A second density run failed: {error}")
        return None


def _keywords(settings: Settings, responses: list[Response]) -> dict[str, Any]:
    design = {name: getattr(settings, name) for name in (*_KEPT, "filter_kernel")}
    design |= {key: settings.others[key] for key in DESIGN_MAPS.keys() & settings.others.keys()}
    for key, kind in RESPONSES.items():
        if own := [each for each in responses if type(each) is kind]:
            design[key] = own if kind._table else own[0]
    return design
