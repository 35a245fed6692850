"""Topology optimisation of structures and compliant mechanisms at large deformation.

The names in `__all__` are the whole public interface.
"""

from fx_ica import _environment, _parallel  # noqa: F401  The check must run first.
from fx_ica._api.calls import optimize, solve
from fx_ica._api.functions import DesignFunctions, check_gradient
from fx_ica._api.result import Iteration, Result
from fx_ica._api.verification import verify
from fx_ica._cli.script import command_line
from fx_ica._errors import InputError, Interrupted, SolveError
from fx_ica._problem.conditions import Load, Output, Spring, Support
from fx_ica._problem.meshes import box, rectangle
from fx_ica._problem.problem import Problem
from fx_ica._problem.regions import at, tagged
from fx_ica._reanalysis.standalone import ReanalysisSolver
from fx_ica._responses.displacements import DisplacementLimit, Target
from fx_ica.forms.material import Hyperelastic
from fx_ica.forms.materials import MooneyRivlin, SimoCiarlet, StVenantKirchhoff

__all__ = [
    "DesignFunctions",
    "DisplacementLimit",
    "Hyperelastic",
    "InputError",
    "Interrupted",
    "Iteration",
    "Load",
    "MooneyRivlin",
    "Output",
    "Problem",
    "ReanalysisSolver",
    "Result",
    "SimoCiarlet",
    "SolveError",
    "Spring",
    "StVenantKirchhoff",
    "Support",
    "Target",
    "at",
    "box",
    "check_gradient",
    "command_line",
    "optimize",
    "rectangle",
    "solve",
    "tagged",
    "verify",
]

_parallel.abort_on_uncaught_errors()
