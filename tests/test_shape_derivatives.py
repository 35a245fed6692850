"""Each measure's derivative by the places of the nodes, against central differences."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl

import fx_ica as fx
from fx_ica._finish.fitted import FittedAnalysis
from fx_ica._meter import Meter
from fx_ica._part.singular import Singularities
from fx_ica._problem.settings import Settings
from fx_ica._problem.setup import Setup
from fx_ica._responses.buckling import MinBucklingFactor
from fx_ica._responses.frequency import MinFrequency
from fx_ica._responses.strain import MaxStrain
from fx_ica._responses.stress import MaxStress

NO_SINGULARITIES = Singularities(*np.zeros((3, 0)))
SOLID = fx.SimoCiarlet(young=100, poisson=0.3)
CLAMP, TIP = fx.Support(fx.at(x=0)), fx.at(x=6)
# As the coordinates of the run's mesh are to the part's.
ELSEWHERE = ufl.SpatialCoordinate(fx.rectangle((1, 1), (1, 1)))


def plate(**more):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (6, 2)], (6, 2))
    return {"mesh": mesh, "material": SOLID, "supports": [CLAMP]} | more


def bar(**more):
    return plate(
        mesh=dolfinx.mesh.create_box(MPI.COMM_WORLD, [(0, 0, 0), (6, 2, 2)], (3, 1, 1)), **more
    )


CASES = {
    "stress, buckling, a spring, weight and a limit of the user's": lambda: (
        plate(
            loads=[fx.Load(TIP, force=(-1, -1))],
            springs=[fx.Spring(TIP, stiffness=(0, 0.5))],
            body_force=(0, -0.1),
        ),
        [
            MaxStress(1),
            MaxStrain(0.01),
            MinBucklingFactor(2),
            fx.Limit("swing", lambda u, _: ELSEWHERE[0] * ufl.dot(u, u), at_most=1),
        ],
    ),
    "a frequency, and gravity": lambda: (
        plate(material=replace(SOLID, density=0.01), gravity=[fx.Gravity((0, -10))]),
        [MinFrequency(1)],
    ),
    "a moved support's force": lambda: (
        plate(supports=[CLAMP, fx.Support(TIP, displacement=(0, 1))]),
        [
            fx.ForceTarget(strokes=[0.5, 1], forces=[1, 3]),
            fx.Stiffness(TIP, direction=(0, 1), at_least=2),
            fx.ReactionLimit(support=1, limit=1),
        ],
    ),
    "a moved support's work, and a pressure": lambda: (
        plate(
            supports=[CLAMP, fx.Support(TIP, displacement=(0, 0.5))],
            pressures=[fx.Pressure(fx.at(y=2), pressure=2)],
        ),
        [],
    ),
    "a moved obstacle's work and force": lambda: (
        plate(
            obstacles=[fx.Obstacle(sphere={"centre": (5, 4.2), "radius": 2}, displacement=(0, -1))]
        ),
        [fx.ContactLimit(along=(1, 1), at_most=1), MinBucklingFactor(2)],
    ),
    "a pressure with a free rim, in 3D": lambda: (
        bar(pressures=[fx.Pressure(fx.at(y=2), pressure=0.3)]),
        [MaxStress(1)],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_shape_derivatives_match_central_differences(name):
    given, responses = CASES[name]()
    layout = Setup.from_problem(fx.Problem(**given, order=2)).layout()
    demands = [(f"demand {index}", each) for index, each in enumerate(responses)]
    analysis = FittedAnalysis(
        layout, NO_SINGULARITIES, demands, Settings(tolerance=1e-11), MPI.COMM_WORLD, Meter()
    )
    random = np.random.default_rng(0)
    # Curved cells, and a motion of every node.
    points = layout.points + random.uniform(-0.03, 0.03, layout.points.shape)
    motion, step = random.uniform(-1, 1, points.shape), 1e-5
    analysis.read_from_rest(points)
    slopes = np.tensordot(analysis.gradients(), motion)
    ahead, behind = (analysis.read(points + s * motion).values for s in (step, -step))
    analysis.close()
    is_solved = slopes != 0
    assert {row.name for row, solved in zip(analysis.rows, is_solved, strict=True) if solved} == {
        row.name for row in analysis.rows
    }
    differences = ((ahead - behind) / (2 * step))[is_solved]
    assert slopes[is_solved] == pytest.approx(differences, rel=1e-4, abs=1e-6)
