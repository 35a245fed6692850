"""The pieces of finishing that need no analysis, against closed forms and another solver."""

import numpy as np
import pytest
from scipy.optimize import minimize

from fx_ica._finish.correction import corrected
from fx_ica._finish.step import multipliers
from fx_ica._finish.warp import Warp
from fx_ica._mesh.grid import Grid
from fx_ica._part.booleans import outline_of
from fx_ica._part.field import Field
from fx_ica._part.gauges import gap_gauges, hollow_gauges, slope_gauges, width_gauges
from fx_ica._part.printing import Printer
from fx_ica._part.shape import Shape, unit
from fx_ica._responses.buckling import MinBucklingFactor
from fx_ica._responses.demand import Check
from fx_ica._responses.stress import MaxStress
from fx_ica._responses.stroke import ForceTarget


def ring(inner=2.0, outer=6.0):
    grid = Grid.centred(np.full(2, -10.0), np.full(2, 10.0), np.full(2, 1 / 3))
    radii = np.linalg.norm(grid.points(), axis=1).reshape(grid.shape)
    values = np.minimum(radii - inner, outer - radii)
    return Field(grid=grid, values=values, frame=np.eye(2), cell=1.0)


def shape_of(field):
    vertices, facets = outline_of(field.loops())
    designed, nodes = np.full(len(facets), -1), np.zeros(len(vertices), dtype=int)
    keys = {"origins": designed, "faces": designed, "sizes": nodes + 1.0, "nodes": nodes}
    return Shape(vertices=vertices, facets=facets, level=0.5, **keys)


def change(gauges, motion):
    return np.einsum("rea,rea->r", gauges.pulls, motion(gauges.ends))


@pytest.mark.parametrize("seed", range(4))
def test_the_step_is_that_of_a_general_solver(seed):
    random, size, objectives = np.random.default_rng(seed), 6, 2
    rows, levels = random.normal(size=(9, size)), random.normal(size=9) - 0.5
    prices = np.array([10, 10, *random.uniform(0.3, 3, 7)])
    found = multipliers(rows @ rows.T, levels, prices, objectives, np.zeros(9))

    # The variables are the step, the worst objective, and each limit's excess.
    slacks = np.eye(9)[:, 1:]
    slacks[0, 0] = 1
    costs = np.append(1, prices[objectives:])
    exact = minimize(
        lambda x: x[:size] @ x[:size] / 2 + costs @ x[size:],
        np.zeros(size + 8),
        bounds=[(None, None)] * (size + 1) + [(0, None)] * 7,
        constraints={"type": "ineq", "fun": lambda x: slacks @ x[size:] - levels - rows @ x[:size]},
        options={"ftol": 1e-12},
    )
    assert exact.success and -found @ rows == pytest.approx(exact.x[:size], abs=0.01)


@pytest.mark.parametrize("planes", [{}, {"x": 0.0}])
def test_a_carried_field_has_its_surface_where_the_motion_says(planes):
    field = ring()
    points = shape_of(field).vertices
    warp = Warp(field, planes, points)
    variables = 0.25 * np.random.default_rng(0).normal(size=len(warp.weights))
    motion = np.column_stack([warp.along(points, 0 * points + e) @ variables for e in np.eye(2)])
    carried = warp.carried(variables)
    assert np.abs(carried.at(points)).max() > 0.15
    assert np.abs(carried.at(points + motion)).max() < 0.03
    is_mirrored = np.abs(carried.values - carried.values[::-1]).max() < 1e-9
    assert is_mirrored == bool(planes)


def test_gauges_read_a_rings_wall_and_hole_and_how_swelling_changes_them():
    field = ring()
    shape, every = shape_of(field), np.ones(len(shape_of(field).facets), dtype=bool)
    walls, gaps = width_gauges(shape, {}, 5.0, every, every), gap_gauges(shape, {}, 3.0)
    hollows = hollow_gauges(shape, field, 1.25)
    assert walls.excess == pytest.approx(1 - 4 / 5, abs=0.005)
    assert gaps.excess == pytest.approx(1 - 4 / 3, abs=0.01)
    assert hollows.excess == pytest.approx(1.25 / 2 - 1, abs=0.06)
    assert np.linalg.norm(hollows.ends, axis=2) == pytest.approx(2, abs=0.03)
    for gauges, ratio in ((walls, 4 / 5), (gaps, 4 / 3), (hollows, 1.25 / 2)):
        assert change(gauges, lambda x: 0.1 * x) == pytest.approx(-0.1 * ratio, rel=0.1)


def test_slope_gauges_read_how_a_turn_tips_a_roof():
    shape, up = shape_of(ring()), np.array([0.0, 1.0])
    gauges = slope_gauges(shape, Printer(up, 45))
    normals = unit(gauges.pulls[:, 0])
    assert len(normals) > 20 and (-normals @ up > np.sin(np.radians(28))).all()
    # A turn by a small angle adds that angle times the normal's x to its y.
    turned = change(gauges, lambda x: 0.01 * x[..., ::-1] * [-1, 1])
    assert turned == pytest.approx(-0.01 * normals[:, 0], abs=1e-6)


def test_demands_are_corrected_by_model_over_real():
    def check(name, relation, wanted, reached):
        return Check(name=name, relation=relation, wanted=wanted, reached=reached)

    summary = {
        "limit_excesses": {"max_stress": 0.0},
        "targets": [{"name": "force_target 1", "reached": [30, 30]}],
    }
    checks = [
        check("max_stress", "at most", 40, 50),
        check("min_buckling_factor", "at least", 5, 4),
        *(
            check(f"force_target 1 [x] at stroke {s}", "about", 30, f)
            for s, f in ((1, 40), (2, 300))
        ),
    ]
    curve = ForceTarget(strokes=[1, 2], forces=[30, 30])
    assert corrected("max_stress", MaxStress(40), summary, checks).limit == 32
    assert corrected("min_buckling_factor", MinBucklingFactor(5), summary, checks).limit == 6.25
    assert corrected("force_target 1", curve, summary, checks).forces == [22.5, 15]
    safe, limit = [check("max_stress", "at most", 40, 30)], MaxStress(40)
    assert corrected("max_stress", limit, summary, safe) is limit
