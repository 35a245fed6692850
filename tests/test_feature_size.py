"""`min_feature` by a limit on the geometry: what it measures, and the runs that it leads to."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from parts import cantilever, optimize
from scipy import ndimage
from test_manufacturing import KINDS, block

import fx_ica as fx
from fx_ica._design.feature_chain import FeatureChain, FeatureTuning
from fx_ica._meter import Meter
from fx_ica._part.part import Part
from fx_ica._part.thickness import thinnest_member
from fx_ica._problem.setup import Setup
from fx_ica._responses.formulation import Formulation

LAST = 64


def chain_on(setup, length, **design):
    """With no allowance for the staircase, so that widths are those of the theory."""
    keywords = {"volume_fraction": 0.5, "min_feature": length} | design
    maps, exact = Formulation.from_keywords(keywords, setup).maps, FeatureTuning(extra_width=(0, 0))
    return FeatureChain(setup, length, maps, Meter(), erodes=False, tuning=exact)


def meets(chain, solid):
    return chain.limit(np.clip(1.0 * solid, 1e-3, 1)[chain.free], LAST)[0] <= 1


def sheet(**changes):
    return Setup.from_problem(cantilever((120, 60), **changes))


@pytest.fixture(scope="module")
def plain():
    """The cells are 1 by 0.5, and the length is 6."""
    setup = sheet()
    return chain_on(setup, 6), *setup.domain.centres.T


@pytest.mark.parametrize("angle", [0, 7, 45, 90])
@pytest.mark.parametrize("is_gap", [False, True])
def test_a_member_or_gap_passes_only_if_it_is_wide_enough(plain, angle, is_gap):
    """A filtered strip of width 1.02 l has the thinnest member's peak, and a width of l."""
    chain, x, y = plain
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    across, along = cosine * (y - 15) - sine * (x - 60), cosine * (x - 60) + sine * (y - 15)
    cell = abs(cosine) / 2 + abs(sine)
    for width, passes in ((5.2, False), (7, True)):
        distance = np.hypot(across, np.maximum(np.abs(along) - 3, 0))
        strip = np.clip((width / 2 - distance) / cell + 0.5, 0, 1)
        assert meets(chain, 1 - strip if is_gap else strip) == passes


def test_a_thin_solid_region_needs_no_material_round_it():
    setup = sheet(solid=[fx.at(x=(30, 90), y=(13.5, 16.5))])
    chain, (x, y) = chain_on(setup, 6), setup.domain.centres.T
    assert meets(chain, 0 * x)
    assert not meets(chain, (np.abs(x - 60) < 2) & (y > 15) & (y < 28))


def test_half_a_member_is_too_thin_at_a_free_edge_but_not_on_a_symmetry_plane(plain):
    chain, x, y = plain
    middle = np.abs(x - 60) < 20
    assert meets(chain, middle & (y < 7)) and not meets(chain, middle & (y < 5))
    mirrored = chain_on(sheet(symmetry={"y": 0}), 6)
    assert meets(mirrored, middle & (y < 3.5)) and not meets(mirrored, middle & (y < 2.5))


def test_a_hinge_fails_and_is_widened_not_cut(plain):
    chain, x, y = plain
    hinged = (np.abs(x - 60) > np.abs(y - 15) - 0.6) & (np.abs(y - 15) < 9)
    assert not meets(chain, hinged)
    mended = np.clip(1.0 * hinged, 1e-3, 1)
    for _ in range(10):
        mended = chain.repaired(mended, LAST, 1)
    neck = chain.fields(mended, LAST)[0].density[np.abs(x - 60) < 1]
    assert neck.sum() / 4 > 0.97 * 6


def test_a_part_may_not_hang_on_the_last_node_of_a_support():
    setup = sheet(supports=[fx.Support(fx.at(x=0, y=(15, 30)))])
    chain, (x, y) = chain_on(setup, 6), setup.domain.centres.T
    assert meets(chain, (x < 40) & (np.abs(y - 22) < 5))
    assert not meets(chain, (x < 40) & (np.abs(y - 11) < 5))


def test_a_flare_at_a_support_leaves_no_tab_on_a_free_edge(plain):
    """The filter alone would keep the first two cells of the top row."""
    chain, x, y = plain
    for reach, kept in ((4, 0), (20, 1)):
        part = (y > 18) & ((y < 27.5) | (x < reach))
        density = chain.fields(np.clip(1.0 * part, 1e-3, 1), LAST)[0].density
        assert density[(y > 29.5) & (x < 6)] == pytest.approx(kept, abs=0.1)


def test_islands_and_stubs_are_cleared_and_the_part_is_kept(plain):
    chain, x, y = plain
    part = np.abs(y - 20) < 4
    island, stub = np.hypot(x - 60, y - 5) < 4, (x < 6) & (y < 8)
    kept = chain.repaired(np.clip(1.0 * (part | island | stub), 1e-3, 1), LAST, np.inf)
    assert np.array_equal(kept > 0.5, part)


@pytest.mark.parametrize("kind", KINDS)
def test_on_any_cells_a_thin_plate_fails_and_the_gradient_is_right(kind):
    setup = block(kind, symmetry={"y": 12})
    chain, x = chain_on(setup, 3), setup.domain.centres[:, 0]
    for half, stays in ((2.5, True), (0.9, False)):
        # On simplices a crisp plate is jagged, which a repair smooths at no change of its width.
        plate = np.clip(1.0 * (np.abs(x - 12) < half), 1e-3, 1)
        mended = chain.repaired(plate, LAST, 1)
        assert (mended.sum() == pytest.approx(plate.sum(), rel=0.02)) == stays
        assert meets(chain, mended) or not stays
    chain = chain_on(setup, 3, overhang={"direction": np.eye(setup.domain.dim)[0]})
    random = np.random.default_rng(0)
    design = 0.5 + 0.4 * np.sin(x / 2) * random.random(len(x))
    step = 1e-6 * random.random(len(x))
    difference = chain.limit(design + step, LAST)[0] - chain.limit(design - step, LAST)[0]
    assert chain.limit(design, LAST)[1]() @ step == pytest.approx(difference / 2, rel=1e-4)


@pytest.mark.parametrize(("depth", "thinnest"), [(0.5, 8), (4, 2)])
def test_a_tab_is_a_member_but_a_low_step_is_not(depth, thinnest):
    """Both are 2 wide, and reach from a bar to the domain's edge, which they meet squarely."""
    setup = sheet()
    x, y = setup.domain.centres.T
    part = (y < depth + 8) & ((y > depth) | (np.abs(x - 60) < 1))
    shape = Part(setup.layout(), np.clip(1.0 * part, 1e-3, 1)).shape
    assert thinnest_member(shape, {})[0] == pytest.approx(thinnest, rel=0.2)


def test_a_length_that_the_cells_cannot_resolve_names_the_size_that_would_do():
    setup = Setup.from_problem(cantilever())

    def formulate(**design):
        return Formulation.from_keywords({"volume_fraction": 0.5} | design, setup)

    with pytest.raises(fx.InputError, match="cells of 5 cannot resolve 4. Use cells of 2 or less"):
        formulate(min_feature=4)
    with pytest.raises(fx.InputError, match="Use cells of 4 or less"):
        formulate(min_feature=8, robust=False)
    with pytest.warns(UserWarning, match="Use cells of 4 or less.*robust = true"):
        assert len(formulate(min_feature=8).thresholds) == 3
    assert formulate(min_feature=10).thresholds == (0.5,)
    assert len(formulate(min_feature=4, robust=True).thresholds) == 3
    with pytest.raises(fx.InputError, match="robust: it needs a `min_feature`"):
        formulate(filter_radius=10, robust=True)


STORED = {"filter_radius": None, "min_feature": 10, "linear": True}


@pytest.mark.slow
def test_a_stored_run_goes_on_by_the_method_that_it_began_with(tmp_path):
    """The fixture is four iterations of release 0.2.0."""
    old, new = tmp_path / "old", tmp_path / "new"
    shutil.copytree(Path(__file__).parent / "fixtures" / "checkpoint_v2_robust", old)
    resumed = optimize(cantilever(), **STORED, iterations=6, out=old, resume=True)
    unbroken = optimize(cantilever(), **STORED, iterations=6, robust=True)
    assert resumed.summary["settings"]["robust"]
    assert resumed.objective == pytest.approx(unbroken.objective, rel=1e-3)

    assert not optimize(cantilever(), **STORED, iterations=1, out=new).summary["settings"]["robust"]
    radius = resumed.summary["settings"]["filter_radius"]
    for other in ({"robust": True}, {"min_feature": None, "projection": True}):
        with pytest.raises(fx.InputError, match="different problem.*min_feature"):
            keywords = STORED | {"filter_radius": radius} | other
            optimize(cantilever(), **keywords, iterations=2, out=new, resume=True)


def test_a_published_strategy_keeps_its_three_designs():
    result = optimize(cantilever(), **STORED, iterations=1, strategy="N")
    assert len(result.summary["settings"]["thresholds"]) == 3


@pytest.mark.slow
def test_a_run_ends_in_one_piece_that_a_disc_of_the_length_can_sweep():
    problem = replace(
        cantilever((72, 18)), loads=[fx.Load(fx.at(x=120, y=(12, 18)), force=(0, -9))]
    )
    result = optimize(problem, filter_radius=None, min_feature=6.5, volume_fraction=0.6)
    assert result.converged and not result.summary["flaws"]
    assert result.summary["evaluations"] < 200
    solid = np.zeros((72, 18), dtype=bool)
    solid[tuple((result.arrays["centres"] * 0.6).astype(int).T)] = result.arrays["density"] > 0.5
    # The length is 3.9 cells, so every member has cells that are two from any void one.
    core = ndimage.distance_transform_edt(np.pad(solid, 1)) >= 2
    assert ndimage.label(core, np.ones((3, 3)))[1] == 1
    assert ndimage.distance_transform_edt(~core)[1:-1, 1:-1][solid].max() < 2.5


@pytest.mark.slow
def test_a_run_that_cannot_pay_for_its_members_starts_again_with_three_designs():
    """Two chords of that width would take more than the volume."""
    design = {"filter_radius": None, "min_feature": 8, "volume_fraction": 0.42, "linear": True}
    with pytest.warns(UserWarning, match="starts again with `robust = true`"):
        result = optimize(cantilever((32, 8), load=0.01), **design)
    assert (
        result.summary["settings"]["robust"] and len(result.summary["settings"]["thresholds"]) == 3
    )


@pytest.mark.slow
def test_two_ranks_take_the_same_steps_on_triangles(mpirun):
    script = """
from mpi4py import MPI
import dolfinx, pytest
from parts import *
found = []
for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
    mesh = dolfinx.mesh.create_rectangle(comm, [(0, 0), (120, 30)], (36, 10))
    problem = cantilever(mesh=mesh, symmetry={"y": 0})
    design = dict(filter_radius=None, min_feature=9, linear=True, iterations=4, continuation=False)
    found.append(optimize(problem, **design).history[-1])
for name in ("objective", "excess"):
    assert found[0][name] == pytest.approx(found[1][name], rel=1e-3), found
"""
    run = mpirun(2, "-c", script)
    assert run.returncode == 0, run.stderr
