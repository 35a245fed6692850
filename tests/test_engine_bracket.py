"""The engine bracket's demo states its job, and a pin that could split a part is told."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from test_results import block, layout_of

import fx_ica as fx
from fx_ica._files.problem_file import read_problem
from fx_ica._problem.checks import unbacked_places

DEMO = Path(__file__).parents[1] / "demos" / "engine_bracket.toml"


def is_told(layout):
    found = unbacked_places(layout, is_grid=False, is_stiffened=True)
    return any("rigid: it ties separate solid regions" in each for each in found)


def test_a_rigid_region_that_alone_joins_two_solid_ones_is_told():
    lugs, pin = [fx.at(x=(10, 12), y=(0, 2)), fx.at(x=(10, 12), y=(4, 6))], [fx.Rigid(fx.at(x=12))]
    assert is_told(layout_of(block("quadrilateral", solid=lugs, rigid=pin)))
    assert not is_told(
        layout_of(block("quadrilateral", solid=[*lugs, fx.at(x=(8, 10))], rigid=pin))
    )


@pytest.mark.slow
def test_the_demo_has_a_rigid_pin_in_one_solid_and_four_cases():
    layout = layout_of(read_problem(DEMO, MPI.COMM_WORLD).problem)
    conditions = layout.conditions
    assert not is_told(layout)
    assert [case.name for case in conditions.cases] == [
        "vertical",
        "horizontal",
        "oblique",
        "torque",
    ]
    radii = np.linalg.norm(layout.points[conditions.tied, 1:] - (-20, 45), axis=1)
    assert radii == pytest.approx(9.525, abs=0.01)
