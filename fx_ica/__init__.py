"""Topology optimisation of structures and compliant mechanisms at large deformation.

The names in `__all__` are the whole public interface.
"""

from fx_ica import _environment, _parallel  # noqa: F401  The check must run first.
from fx_ica._api.calls import optimize, solve
from fx_ica._api.finishing import finish
from fx_ica._api.functions import DesignFunctions, check_gradient
from fx_ica._api.problem import Problem
from fx_ica._api.result import Iteration, Result, read_result
from fx_ica._api.verifying import verify
from fx_ica._cli.script import command_line
from fx_ica._design.base import DesignMap
from fx_ica._errors import InputError, Interrupted, SolveError
from fx_ica._files.geometry import read_domain
from fx_ica._physics.contact.obstacle import Obstacle
from fx_ica._physics.gravity import Gravity
from fx_ica._physics.pressure.term import Pressure
from fx_ica._physics.rigid import Rigid
from fx_ica._physics.springs import Spring
from fx_ica._problem.conditions import Load, Output, Support
from fx_ica._problem.inserts import Insert
from fx_ica._problem.meshes import box, rectangle
from fx_ica._problem.named_materials import named_material
from fx_ica._problem.regions import at, cylinder, near, sphere, tagged
from fx_ica._reanalysis.standalone import ReanalysisSolver
from fx_ica._responses.contact_force import ContactLimit, ContactTarget
from fx_ica._responses.displacements import DisplacementLimit, Target
from fx_ica._responses.integrals import Limit
from fx_ica._responses.reaction_limit import ReactionLimit
from fx_ica._responses.stiffness import Stiffness
from fx_ica._responses.stress_limit import StressLimit
from fx_ica._responses.stroke import ForceTarget
from fx_ica._run.report import own_version as _own_version
from fx_ica.forms.material import MATERIALS as _MATERIALS
from fx_ica.forms.material import Hyperelastic, Material
from fx_ica.forms.materials import MooneyRivlin, SimoCiarlet, StVenantKirchhoff
from fx_ica.forms.yeoh import Yeoh as Yeoh

__all__ = [
    "ContactLimit",
    "ContactTarget",
    "DesignFunctions",
    "DesignMap",
    "DisplacementLimit",
    "ForceTarget",
    "Hyperelastic",
    "Gravity",
    "InputError",
    "Insert",
    "Interrupted",
    "Iteration",
    "Limit",
    "Load",
    "Material",
    "MooneyRivlin",
    "Obstacle",
    "Output",
    "Pressure",
    "Problem",
    "ReactionLimit",
    "ReanalysisSolver",
    "Result",
    "Rigid",
    "SimoCiarlet",
    "SolveError",
    "Spring",
    "StVenantKirchhoff",
    "Stiffness",
    "StressLimit",
    "Support",
    "Target",
    "at",
    "box",
    "check_gradient",
    "command_line",
    "cylinder",
    "finish",
    "named_material",
    "near",
    "optimize",
    "read_domain",
    "read_result",
    "rectangle",
    "solve",
    "sphere",
    "tagged",
    "verify",
]
__all__ += [kind.__name__ for kind in _MATERIALS.values() if kind.__name__ not in __all__]
__version__ = _own_version()

_parallel.abort_on_uncaught_errors()
