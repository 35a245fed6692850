"""Weight from the material's density, and the pressure of a liquid: closed forms and CalculiX."""

import pytest
from parts import displacement_at
from test_deck import largest_by_both, needs_ccx
from test_results import block, layout_of, snapshot_of

import fx_ica as fx
from fx_ica._files.problem_file import read_problem
from fx_ica._storage.folder import read_snapshot, write_results

YOUNG, DENSITY = 3000, 0.002
HEAVY = fx.SimoCiarlet(young=YOUNG, poisson=0, density=DENSITY)
DOWN = fx.Gravity((0, -10))


def liquid(at, level=12, **more):
    """It stands on the clamp at x = 0."""
    return fx.Pressure(at, **{"gradient": (-0.01, 0), "surface": (level, 0)} | more)


def test_a_hanging_bar_stretches_by_the_sum_of_each_case_s_accelerations():
    gravity = [
        fx.Gravity((10, 0)),
        fx.Gravity((20, 0), case="bump"),
        fx.Gravity((-5, 0), case="drop"),
    ]
    result = fx.solve(
        block("quadrilateral", material=HEAVY, loads=[], gravity=gravity), linear=True
    )
    ends = {name: each.x.array.max() for name, each in result.displacements.items()}
    stretch = DENSITY * 12**2 / (2 * YOUNG)
    assert ends == pytest.approx({"bump": 30 * stretch, "drop": 5 * stretch}, rel=1e-6)


def test_an_insert_weighs_by_its_own_density():
    lead = fx.Insert(
        fx.at(x=(8, 12)), material=fx.SimoCiarlet(young=YOUNG, poisson=0, density=0.02)
    )
    problem = block("quadrilateral", material=HEAVY, loads=[], gravity=[DOWN], inserts=[lead])
    (support,) = fx.solve(problem, linear=True).summary["supports"]
    assert support["force"][1] == pytest.approx(10 * 6 * (8 * DENSITY + 4 * 0.02), rel=1e-6)


@pytest.mark.parametrize("level", [100, 62.5])
def test_a_wall_bends_under_a_liquid_as_a_beam_does(level):
    problem = fx.Problem(
        mesh=fx.rectangle((100, 2), (40, 1)),
        order=2,
        material=HEAVY,
        supports=[fx.Support(fx.at(x=0))],
        pressures=[liquid(fx.at(y=2), level)],
    )
    result, foot, stiffness = fx.solve(problem, linear=True), 0.01 * level, YOUNG * 2**3 / 12
    sag = foot * level**3 / stiffness * (level / 30 + (100 - level) / 24)
    assert displacement_at(result, 100, 0)[1] == pytest.approx(-sag, rel=0.005)
    assert result.summary["supports"][0]["force"][1] == pytest.approx(foot * level / 2, rel=1e-6)


@pytest.mark.slow
@needs_ccx
def test_calculix_agrees_with_a_liquid_a_weight_and_a_body_force_together(tmp_path):
    problem = block(
        "quadrilateral",
        (24, 12),
        material=fx.StVenantKirchhoff(young=YOUNG, poisson=0.3, density=0.2),
        loads=[],
        gravity=[DOWN],
        body_force=(0, -2),
        pressures=[liquid(fx.at(y=6), 9, gradient=(-1, 0), pressure=1)],
    )
    theirs, ours = largest_by_both(problem, [(0, 6, 12, 6, 2)], tmp_path)
    assert ours > 3 and theirs == pytest.approx(ours, rel=0.02)


def test_both_are_read_from_a_file_and_stored(tmp_path):
    (tmp_path / "a.toml").write_text(
        """
        domain = { size = [12, 6], cells = [6, 3] }
        material = { young = 1, poisson = 0, density = 2 }
        support = [{ at = { x = 0 } }]
        gravity = [{ acceleration = [0, -3], case = "a" }]
        pressure = [{ at = { y = 6 }, gradient = [-1, 0], surface = [7, 0], case = "b" }]
        """
    )
    layout = layout_of(read_problem(tmp_path / "a.toml", fx.rectangle((1, 1), (1, 1)).comm).problem)
    write_results(snapshot_of(layout), tmp_path, pictures=False)
    weight, wall = read_snapshot(tmp_path).layout.conditions.terms
    assert (weight.acceleration, weight.density) == ([0, -3], 2)
    assert (wall.gradient, wall.surface, wall.faces.sum()) == ([-1, 0], [7, 0], 4)
    assert {weight.case, wall.case} == {0, 1}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"gravity": [DOWN], "material": fx.SimoCiarlet(young=1, poisson=0)}, "no `density`"),
        ({"gravity": [fx.Gravity((0, 0, 1))]}, "gravity 1, acceleration: give 2 numbers"),
        ({"gravity": [DOWN], "symmetry": {"y": 0}}, "gravity.* along y.*symmetry"),
        ({"pressures": [fx.Pressure(fx.at(y=6))]}, "pressure 1, pressure: it is missing"),
        ({"pressures": [liquid(fx.at(y=6), surface=None)]}, "both `gradient` and `surface`"),
        ({"pressures": [liquid(fx.at(y=6), -1)]}, "above the `surface`"),
        ({"pressures": [liquid(fx.at(y=6), outside=fx.at(y=0))]}, "cannot go with `outside`"),
        (
            {"pressures": [liquid(fx.at(x=12), gradient=(0, 1))], "symmetry": {"y": 0}},
            "`gradient` has a part along y",
        ),
    ],
)
def test_a_slip_is_named(given, message):
    with pytest.raises(fx.InputError, match=message):
        layout_of(block("quadrilateral", **{"material": HEAVY} | given))
