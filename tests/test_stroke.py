"""Force against stroke: the reaction, the curve that a run reaches, and what is refused."""

import json
from pathlib import Path

import numpy as np
import pytest
from conftest import COMMAND
from gradient_cases import FORCES, driven
from parts import cantilever

import fx_ica as fx
from fx_ica._cli.main import main
from fx_ica._design.chain import Chain, Field
from fx_ica._design.material_price import MaterialPrice
from fx_ica._design.projection import Projection
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup

SPRING = """
[domain]
size = [48, 18]
cells = [32, 12]
symmetry = { x = 48 }
[material]
young = 1000
poisson = 0.35
[[support]]
at = { x = 0 }
[[support]]
at = { x = [45, 48], y = [15, 18] }
displacement = [0, -10]
[[solid]]
at = { x = [45, 48], y = [15, 18] }
[[force_target]]
strokes = [5, 10]
forces = [8, 8]
[design]
volume_fraction = 0.3
filter_radius = 3
"""


def bar(*supports):
    """10 long, and solid. Only the cells in its clamp are left to design."""
    return fx.Problem(
        mesh=fx.rectangle((11, 2), (11, 2)),
        material=fx.StVenantKirchhoff(young=100, poisson=0),
        supports=[fx.Support(fx.at(x=(0, 1))), *supports],
        solid=[fx.at(x=(1, 11))],
    )


PULLED = fx.Support(fx.at(x=11), displacement=(5, 0))


def test_the_reaction_of_a_bar_is_that_of_its_law():
    stretches = np.array([1.1, 1.3, 1.5])
    forces = 100 * 2 * stretches * (stretches**2 - 1) / 2
    curve = fx.ForceTarget(strokes=(1, 3, 5), forces=forces)
    design = {"volume_fraction": 1, "filter_radius": 2, "iterations": 1, "progress": False}
    (found,) = fx.optimize(bar(PULLED), force_targets=[curve], **design).summary["targets"]
    assert found["reached"] == pytest.approx(forces, rel=1e-6)


@pytest.mark.slow
def test_a_file_reaches_a_flat_curve_and_resumes_on_two_ranks(tmp_path, monkeypatch, mpirun):
    monkeypatch.chdir(tmp_path)
    Path("spring.toml").write_text(SPRING)
    run, summary = ["run", "spring.toml", "--out", "."], Path("summary.json")
    main([*run, "--iterations", "20"])
    objectives = np.genfromtxt("history.csv", delimiter=",", names=True)["objective"]
    assert objectives[0] > 0.5 and objectives.min() < 0.1 and Path("target.png").exists()
    (before,) = json.loads(summary.read_text())["targets"]
    done = mpirun(2, *COMMAND, *run, "--iterations", "20", "--resume")
    assert done.returncode == 0, done.stderr
    (after,) = json.loads(summary.read_text())["targets"]
    assert after["reached"] == pytest.approx(before["reached"], rel=1e-5)


def test_only_a_member_that_erosion_removes_has_the_high_price():
    setup = Setup.from_problem(cantilever(cells=(120, 30)))
    waste = MaterialPrice(Chain(setup, 4, (), [], Meter()), np.full(3600, 1 / 3600))
    depth = np.abs(setup.domain.centres[:, 1] - 15.5)
    member, core, nothing = (
        Field(np.where(depth < half, 1, 1e-3)).through([Projection(0.5, 64)])
        for half in (1.5, 0.5, 0)
    )
    assert waste.value([member, core]) < 2 * waste.value([member])
    assert waste.value([member, nothing]) > 20 * waste.value([member])


@pytest.mark.parametrize(
    ("supports", "changes", "message"),
    [
        ([PULLED], {"strokes": (3, 1)}, "longer than the one before"),
        ([PULLED], {"strokes": (1, 6)}, "support 2 moves by only 5"),
        ([PULLED], {"forces": (1,)}, "force_target 1, forces"),
        ([PULLED], {"forces": (0, -1)}, "at least one above zero"),
        ([PULLED], {"support": 1}, "a support that is moved: 2"),
        ([PULLED, fx.Support(fx.at(x=5), displacement=(1, 0))], {}, "moved: 2 or 3"),
    ],
)
def test_a_curve_that_cannot_be_meant_is_refused(supports, changes, message):
    curve = fx.ForceTarget(**{"strokes": (1, 5), "forces": (1, 1)} | changes)
    with pytest.raises(fx.InputError, match=message):
        fx.optimize(bar(*supports), force_targets=[curve], volume_fraction=0.5, filter_radius=2)


def test_a_curve_needs_a_moved_support():
    curve = fx.ForceTarget(strokes=[1], forces=[1])
    with pytest.raises(fx.InputError, match="no support is moved"):
        fx.optimize(cantilever(), force_targets=[curve], volume_fraction=0.5, filter_radius=10)


def test_the_gradient_with_an_eroded_design_and_a_price_on_thin_members():
    """The eroded design's slight strain leaves a round-off of 1e-6."""
    design = {"volume_fraction": 0.5, "filter_radius": 12, "min_feature": 8, "tolerance": 1e-10}
    with fx.DesignFunctions(driven(), force_targets=[FORCES], robust=True, **design) as functions:
        coarse, fine = fx.check_gradient(functions, steps=(1e-2, 1e-3))["force_target 1"]
    assert fine < min(coarse / 50, 1e-4)
