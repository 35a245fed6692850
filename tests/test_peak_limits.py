"""Limits on the safety factor and on the strain, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from gradient_cases import triangles
from parts import PLASTIC, cantilever, optimize
from test_finish import as_run

import fx_ica as fx
from fx_ica._meter import Meter
from fx_ica._physics.model import Model
from fx_ica._problem.setup import Setup
from fx_ica._responses.surface_stress import StressPoints
from fx_ica.forms.strain import _extremes, relaxed_strain

STRONG = replace(PLASTIC, strength=60)


def demands(run):
    return {row["name"]: row for row in fx.verify(run)["demands"]}


@pytest.mark.parametrize("values", [(1, 2, 3), (-3, 1, 1), (2, 2, 2), (0, 0, 0), (-1, -1, 5)])
def test_the_extreme_eigenvalues_are_right_also_where_two_are_equal(values):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    tensor = ufl.as_matrix((turn * values @ turn.T).tolist())
    found = [float(each(())) for each in _extremes(tensor)]
    assert found == pytest.approx([min(values), max(values)], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("linear", "stretches", "degrees", "strain"),
    [
        (False, (1.3, 0.9), 70, 0.3),
        (False, (1.1, 0.6), 20, 0.4),
        # In plane stress λ₃² = (λ + 2μ) / (λ J² + 2μ), and ε₃ = −ν (ε₁ + ε₂) / (1 − ν).
        (False, (0.8, 0.8), 0, (3 / (2 * 0.8**4 + 1)) ** 0.5 - 1),
        (True, (1.1, 1.1), 0, 0.4 / 0.6 * 0.2),
        (True, (1.1, 0.7), 0, 0.3),
    ],
)
def test_a_uniform_strain_is_read_at_any_rotation(linear, stretches, degrees, strain):
    model = Model(
        Setup.from_problem(cantilever(order=2, mesh=triangles())),
        Meter(),
        linear=linear,
        interpolate=False,
    )
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    gradient = np.array([[c, -s], [s, c]]) * stretches - np.eye(2)
    model.place(model.owned(model.domain.points @ gradient.T), np.ones(96), 1.0, 1.0)
    assert StressPoints(model, relaxed_strain)._stress() == pytest.approx(strain, rel=1e-4)


def test_a_safety_factor_gives_the_design_of_its_stress():
    design = {"minimize": "volume", "volume_fraction": None, "iterations": 4, "projection": True}
    by_factor = optimize(cantilever(load=0.2, material=STRONG), min_safety_factor=1.5, **design)
    by_stress = optimize(cantilever(load=0.2), max_stress=40, **design)
    assert by_factor.density.x.array == pytest.approx(by_stress.density.x.array, abs=1e-5)


def test_a_safety_factor_needs_a_strength():
    with pytest.raises(fx.InputError, match="min_safety_factor: material has no `strength`"):
        optimize(cantilever(), min_safety_factor=2)


@pytest.mark.slow
def test_verify_reads_the_factor_and_the_strain_of_a_tie():
    tie = fx.Problem(
        mesh=fx.rectangle((12, 3), (12, 3)),
        material=fx.SimoCiarlet(young=1000, poisson=0, strength=25),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=12), force=(30, 0))],
    )
    found = demands(as_run(tie, 1.0, min_safety_factor=3, max_strain=0.02))
    factor, strain = found["min_safety_factor"], found["max_strain"]
    assert (factor["relation"], factor["wanted"], factor["met"]) == ("at least", 3, False)
    assert factor["reached"] == pytest.approx(2.5)
    assert strain["met"] and strain["reached"] == pytest.approx(0.01)
