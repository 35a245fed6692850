"""Design keywords that contradict each other or the part, and what a user's design map can see."""

import inspect
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

import fx_ica as fx
from fx_ica._design.base import DESIGN_MAPS, gather_cells
from fx_ica._problem.machine import Memory
from fx_ica._problem.settings import Settings
from fx_ica._problem.setup import Setup
from fx_ica._responses.base import Response
from fx_ica._responses.formulation import Formulation
from fx_ica._responses.stored import demands_of
from fx_ica._run import memory

TIP = fx.at(x=48, y=(6, 10))
OUTPUT = fx.Output(fx.at(x=48, y=16), direction=(1, 0))
TARGET = fx.Target(TIP, direction=(0, -1), load_factors=[1], displacements=[5])


def beam(**changes):
    problem = fx.Problem(
        mesh=fx.rectangle((48, 16), (24, 8)),
        material=fx.SimoCiarlet(young=2000, poisson=0.35),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(TIP, force=(0, -1))],
    )
    return Setup.from_problem(replace(problem, **changes))


def formulate(setup, **design):
    return Formulation.from_keywords({"volume_fraction": 0.5, "filter_radius": 4} | design, setup)


@pytest.mark.parametrize(
    ("length", "message"), [(10_000, "part, which is 48 long"), (40, "thinner"), (30, "thinner")]
)
def test_a_feature_that_the_part_has_no_room_for_is_refused(length, message):
    with pytest.raises(fx.InputError, match=f"min_feature: .*{message}"):
        formulate(beam(), min_feature=length)


def test_a_mirror_image_counts_as_room():
    assert formulate(beam(symmetry={"y": 0}), min_feature=30).min_feature == 30


def test_a_filter_wider_than_the_part_is_warned_of():
    with pytest.warns(UserWarning, match="filter_radius: 500 reaches across the whole part"):
        formulate(beam(), filter_radius=500)


@pytest.mark.parametrize(
    "design",
    [
        {"objective": lambda u, F, rho: u[1]},
        {"minimize": "volume", "max_compliance": 10},
    ],
)
def test_an_output_beside_another_objective_is_refused(design):
    with pytest.raises(fx.InputError, match="output.*objective"):
        formulate(beam(outputs=[OUTPUT]), **design)


def test_a_load_case_that_nothing_measures_is_warned_of():
    loads = [fx.Load(TIP, force=(0, -1), case="down"), fx.Load(TIP, force=(1, 0), case="pull")]
    with pytest.warns(UserWarning, match="case 'pull' has none"):
        formulate(beam(loads=loads, outputs=[replace(OUTPUT, case="down")]))


def test_a_design_map_cannot_take_any_keyword_of_optimize():
    before = dict(DESIGN_MAPS)
    for key in [*Formulation.keywords(), *list(inspect.signature(fx.optimize).parameters)[:-1]]:
        with pytest.raises(fx.InputError, match=f"key='{key}'"):

            @dataclass
            class Usurper(fx.DesignMap, key=key):
                pass

    assert before == DESIGN_MAPS


def test_a_design_map_sees_where_the_part_is_held_and_loaded():
    cells = gather_cells(beam(springs=[fx.Spring(fx.at(x=24, y=0), stiffness=(1, 0))]))
    assert cells.points[cells.corners].mean(axis=1) == pytest.approx(cells.centres)
    assert cells.grid.points()[cells.grid.nearest(cells.centres)] == pytest.approx(cells.centres)
    assert np.array_equal(cells.supports.all(axis=1), cells.points[:, 0] == 0)
    assert sorted(cells.points[cells.acting["load"]].tolist()) == [[48, 6], [48, 8], [48, 10]]
    assert cells.points[cells.acting["anything"] & ~cells.acting["load"]].tolist() == [[24, 0]]


def test_many_load_cases_are_refused_from_their_count(monkeypatch):
    monkeypatch.setattr(memory, "memory_present", lambda comm: Memory(4e8, "it has"))
    domain = beam().domain
    memory.check_cases(domain, 5)
    with pytest.raises(fx.InputError, match="fewer cells or load cases"):
        memory.check_cases(domain, 5000)


def test_limits_that_share_a_name_stay_apart():
    """Both rows of each pair would otherwise be one entry of `limit_excesses`."""
    names = ("max_stress", "volume_fraction", "mass", "mass", "own")
    limits = [fx.Limit(name, lambda u, rho: rho, at_most=400 + k) for k, name in enumerate(names)]
    setup = beam()
    formulation = formulate(setup, max_stress=50, limits=limits)
    wanted = [*(f"limit {k} ({name})" for k, name in enumerate(names[:4], 1)), "own", "max_stress"]
    assert [each._title(key) for key, each in formulation.responses] == wanted
    stored = [{"name": each.name, "integrand": "f", "at_most": each.at_most} for each in limits]
    summary = {
        "settings": {"max_stress": 50, "limits": stored},
        "limit_excesses": dict.fromkeys([*wanted, "mass"], 0),
    }
    run = SimpleNamespace(summary=summary, settings=Settings.of(summary), layout=setup.layout())
    checked = [(key, each) for key, each in demands_of(run, limits) if isinstance(each, Response)]
    assert sorted(each._title(key) for key, each in checked) == sorted(wanted)
    assert len(demands_of(run, limits)) == len(wanted) + 3
