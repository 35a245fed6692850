"""Regions of another material, against closed forms and CalculiX."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from bores import bush, ring, wall
from parts import cantilever, displacement_at, optimize
from test_deck import needs_ccx
from test_finish import as_run
from test_moments import by_verify_and_calculix, strip

import fx_ica as fx
from fx_ica._files.problem_file import read_problem
from fx_ica._part.carrying import part_layout
from fx_ica._part.integrity import integrity
from fx_ica._part.part import Part
from fx_ica._problem.setup import Setup
from fx_ica._problem.voxels import on_voxels
from fx_ica._report.evidence import read_verified
from fx_ica._report.figures import key_figures
from fx_ica._report.setup import setup_table
from fx_ica._storage.folder import write_results

SOFT = fx.SimoCiarlet(young=1000, poisson=0, density=2, strength=40)
HARD = fx.SimoCiarlet(young=4000, poisson=0, density=8, strength=30)
STEEL = fx.named_material("steel", unit="mm")
RUBBER = fx.MooneyRivlin(c10=0.32, c01=0.08, bulk=400)


def tie(at, cells=(12, 3), material=HARD, **changes):
    """12 long, with a section of 3 or of 9, and pulled by a stress of 10."""
    dim = len(cells)
    parts = {
        "mesh": (fx.rectangle if dim == 2 else fx.box)((12, 3, 3)[:dim], cells),
        "material": SOFT,
        "inserts": [fx.Insert(at, material)],
        "supports": [fx.Support(fx.at(x=0))],
        "loads": [fx.Load(fx.at(x=12), force=(10 * 3 ** (dim - 1), 0, 0)[:dim])],
    }
    return fx.Problem(**parts | changes)


def fitted(problem):
    part = Part(
        Setup.from_problem(problem).layout(), np.ones(len(problem.mesh.geometry.dofmaps[0]))
    )
    return part_layout(part, integrity(part))


def test_an_insert_stays_full_and_stretches_by_its_own_modulus():
    result = fx.solve(tie(fx.at(x=(4, 8))), density=0.5, penalty=1, linear=True)
    assert displacement_at(result, 12, 0)[0] == pytest.approx(10 * (8 / 500 + 4 / 4000))


@pytest.mark.slow
def test_a_bimetal_strip_bends_as_timoshenko_says():
    """With equal layers and moduli in the ratio n, κ = 24 Δα ΔT / (h (14 + n + 1/n))."""
    upper = fx.Insert(fx.at(y=(1, 2)), HARD, expansion=1e-5)
    thermal = {"expansion": 3e-5, "change": 50}
    mesh = fx.rectangle((60, 2), (30, 2))
    result = fx.solve(
        strip(mesh=mesh, material=SOFT, inserts=[upper], thermal=thermal), linear=True
    )
    tip, middle, root = (displacement_at(result, x, 1)[1] for x in (50, 30, 10))
    assert (tip - 2 * middle + root) / 20**2 == pytest.approx(24e-3 / (2 * 18.25), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "at", "volume"),
    [
        ((12, 3), fx.sphere(centre=(5.2, 1.4), radius=0.9), np.pi * 0.81),
        ((12, 3), fx.at(y=(1.35, 1.65)), 3.6),
        ((12, 3), lambda x: x[0] + x[1] < 3.9, 6),
        ((8, 2, 2), fx.cylinder(start=(6, 1.5, -1), end=(6, 1.5, 4), radius=1.1), np.pi * 3.63),
    ],
)
def test_the_parts_cells_follow_an_inserts_true_shape(cells, at, volume):
    layout = fitted(tie(at, cells))
    assert layout.volumes.min() > 0
    assert layout.volumes.sum() == pytest.approx(12 * 3 ** (len(cells) - 1))
    assert layout.volumes @ layout.conditions.inserts[0].cells == pytest.approx(volume, rel=0.02)


@pytest.mark.slow
def test_each_material_has_its_own_mass_and_strength_in_verify_and_the_report(tmp_path):
    """The insert ends within a cell. It is the stiffer material, and the weaker."""
    run = as_run(tie(fx.at(x=(4, 8.3))), 1.0, min_safety_factor=2)
    write_results(run._snapshot, tmp_path, pictures=False)
    found = fx.verify(tmp_path)
    assert found["objective"] == pytest.approx(30 * 10 * (7.7 / 1000 + 4.3 / 4000), rel=1e-5)
    assert found["demands"][0]["reached"] == pytest.approx(3)
    figures = key_figures(read_verified(tmp_path), 36)
    assert float(figures["Mass"].value) == pytest.approx(3 * (2 * 7.7 + 8 * 4.3), rel=1e-3)
    assert figures["Safety factor"].note == "strength 30 / stress 10, in insert 1"
    table = setup_table(read_verified(tmp_path))
    assert table["Material"][1].startswith("insert 1: simo") and len(table["Loads"]) == 1


@pytest.mark.slow
@needs_ccx
def test_a_steel_sleeve_in_rubber_by_the_closed_form_and_by_calculix(tmp_path):
    """Between the radii a and b, the torsional rate is 4π μ a² b² / (b² − a²)."""
    problem = bush(
        mesh=ring(48, 4),
        material=RUBBER,
        plane="strain",
        inserts=[fx.Insert(fx.sphere(centre=(0, 0), radius=8), STEEL)],
        loads=[fx.Load(wall(5), moment=30)],
    )
    miss, curve = by_verify_and_calculix(problem, tmp_path)
    rate = 4 * np.pi * 0.8 * 64 * 225 / (225 - 64)
    assert np.radians(curve["angle"][-1]) == pytest.approx(30 / rate, rel=0.01)
    assert miss < 0.01


@pytest.mark.slow
@needs_ccx
def test_an_insert_spins_and_swells_with_its_own_constants(tmp_path):
    """A bar that spins about its root is pulled there by ω² ∫ ϱ x dV."""
    problem = tie(
        fx.at(x=(8, 12)),
        inserts=[fx.Insert(fx.at(x=(8, 12)), HARD, expansion=0)],
        loads=[],
        spin={"speed": 0.1, "density": 2, "centre": (0, 1.5)},
        thermal={"expansion": 1e-5, "change": 50},
    )
    pull = -fx.solve(problem, linear=True).summary["reactions"]["support 1"][0]
    assert pull == pytest.approx(0.01 * 3 * (2 * 32 + 8 * 40))
    assert by_verify_and_calculix(problem, tmp_path, linear=True)[0] < 0.01


def test_voxels_get_the_insert_and_its_density():
    conditions = on_voxels(Setup.from_problem(tie(fx.at(x=(3, 6)))), 1.5).conditions
    assert sorted(conditions.mass_densities()) == [2] * 12 + [8] * 4
    assert np.array_equal(conditions.solid, conditions.inserts[0].cells)


@pytest.mark.slow
def test_a_run_resumes_only_with_the_same_insert(tmp_path, no_run_pictures):
    def run(material, **keywords):
        problem = cantilever(load=0.1, inserts=[fx.Insert(fx.at(x=(0, 20)), material)])
        return optimize(problem, out=tmp_path, linear=True, **keywords)

    run(HARD, iterations=1)
    with pytest.raises(fx.InputError, match="what differs: inserts"):
        run(SOFT, iterations=2, resume=True)
    assert run(HARD, iterations=2, resume=True).summary["iterations"] == 2


def test_a_file_gives_an_insert_the_keys_of_a_material(tmp_path):
    text = '[domain]\nsize = [2, 1]\ncells = [2, 1]\n[material]\nname = "TPU"\nunit = "mm"\n'
    text += '[[insert]]\nat = { x = [0, 1] }\nname = "steel"\nexpansion = 1e-5\n'
    (tmp_path / "a.toml").write_text(text)
    (insert,) = read_problem(tmp_path / "a.toml", MPI.COMM_WORLD).problem.inserts
    assert insert == fx.Insert(fx.at(x=(0, 1)), STEEL, expansion=1e-5)
    (tmp_path / "a.toml").write_text(text.replace("[insert]", "[inserts]"))
    with pytest.raises(fx.InputError, match="inserts: unknown key. Did you mean 'insert'"):
        read_problem(tmp_path / "a.toml", MPI.COMM_WORLD)
    (tmp_path / "a.toml").write_text(text + 'unit = "m"')
    with pytest.raises(fx.InputError, match="insert 1, unit: 'm' contradicts material"):
        read_problem(tmp_path / "a.toml", MPI.COMM_WORLD)


MIDDLE = fx.at(x=(4, 8))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"void": [fx.at(x=(7, 9), y=(0, 1))]}, "insert 1: it shares cells with a void region"),
        ({"inserts": [fx.Insert(MIDDLE, HARD)] * 2}, "insert 2: it shares cells with insert 1"),
        ({"inserts": [fx.Insert(fx.at(x=20), HARD)]}, "insert 1, at: .* selects no cell"),
        ({"inserts": [MIDDLE]}, "insert 1: give an fx_ica.Insert"),
        ({"material": replace(HARD, young=-1)}, "insert 1, young: give a number above 0"),
        ({"material": fx.Hyperelastic(lambda F: F[0, 0])}, "insert 1, material: give one that"),
        ({"thermal": {"expansion": 1e-5, "change": 1}}, "insert 1, expansion: it is missing"),
        (
            {"material": RUBBER, "spin": {"speed": 1, "density": 1, "centre": (0, 0)}},
            "insert 1, density: it is missing",
        ),
    ],
)
def test_what_contradicts_or_lacks_something_is_refused_by_name(changes, message):
    with pytest.raises(fx.InputError, match=message):
        Setup.from_problem(tie(MIDDLE, **changes))


def test_a_safety_factor_needs_the_inserts_strength_too():
    with pytest.raises(fx.InputError, match="insert 1 has no `strength`"):
        optimize(tie(MIDDLE, material=RUBBER), min_safety_factor=2)
