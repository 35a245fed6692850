"""What keeps a design from hiding its stress in the cells: wide edges, and the first penalty."""

import numpy as np
import pytest
from parts import cantilever, optimize
from test_manufacturing import KINDS, block

import fx_ica as fx
from fx_ica._design.base import gather_cells
from fx_ica._design.chain import Field, prepared
from fx_ica._design.subcell import NodalMean, SubcellProjection
from fx_ica._problem.setup import Setup


@pytest.fixture(scope="module")
def squares():
    """Cells of 2.5."""
    return gather_cells(Setup.from_problem(cantilever((48, 12))))


def projected(cells, values):
    return Field(values).through(prepared([SubcellProjection(0.5, 64)], cells)).density


@pytest.mark.parametrize("shift", [0, 0.3, 0.5, 0.9])
def test_an_edge_between_the_centres_keeps_its_place(squares, shift):
    """A sharp step would round it to a whole cell."""
    edge = 15 + 2.5 * shift
    density = projected(squares, np.clip(0.5 + (edge - squares.centres[:, 1]) / 15, 1e-3, 1))
    assert density.mean() * 30 == pytest.approx(edge, abs=0.1)
    assert np.count_nonzero(np.abs(density - 0.5) < 0.4) in (48, 2 * 48)


@pytest.mark.parametrize("steepness", [0.002, 0.02, 0.06])
def test_two_cells_cannot_meet_at_a_bare_corner(squares, steepness):
    x, y = (squares.centres - (60, 15)).T
    density = projected(squares, np.clip(0.5 + steepness * x * y, 1e-3, 1))
    assert density[np.hypot(x, y) < 2].min() > 0.15


@pytest.mark.parametrize("kind", KINDS)
def test_the_maps_have_the_slopes_of_finite_differences(kind):
    maps = prepared([NodalMean(), SubcellProjection(0.55, 20)], cells := gather_cells(block(kind)))
    values, step, weights = np.random.default_rng(0).uniform(0.1, 0.9, (3, len(cells.centres)))
    ahead, behind = (Field(values + s * step).through(maps).density for s in (1e-6, -1e-6))
    gradient = weights
    for each, given in reversed(Field(values).through(maps).steps):
        gradient = each.transpose(given, gradient)
    assert gradient @ step == pytest.approx(weights @ (ahead - behind) / 2e-6, rel=1e-6)


def test_least_weight_under_stress_begins_at_the_last_penalty_unless_one_is_given():
    design = {"minimize": "volume", "volume_fraction": None, "max_stress": 500, "iterations": 1}
    design |= {"projection": True, "linear": True}
    assert optimize(cantilever(), **design).history[0]["penalty"] == 3
    assert optimize(cantilever(), **design, penalty=3).history[0]["penalty"] < 1.3


@pytest.mark.slow
def test_the_real_shape_of_a_light_bracket_is_within_a_quarter_of_its_limit():
    tip = fx.at(x=(95, 100), y=(25, 40))
    problem = fx.Problem(
        mesh=fx.rectangle((100, 100), (40, 40)),
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(x=(0, 40), y=100))],
        loads=[fx.Load(tip, force=(0, -25))],
        solid=[tip],
        void=[fx.at(x=(40, 100), y=(40, 100))],
    )
    design = {"minimize": "volume", "volume_fraction": None, "filter_radius": 7.5, "linear": True}
    result = optimize(problem, max_stress=25, projection=True, **design)
    (stress,) = (row for row in fx.verify(result)["demands"] if row["name"] == "max_stress")
    assert stress["reached"] == pytest.approx(25, rel=0.25)
    assert result.volume_fraction < 0.25
