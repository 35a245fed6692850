"""Problem files: every key, every way of saving them, and every kind of mistake."""

import shutil
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import fx_ica as fx
from fx_ica._files.problem_file import naming_file, read_problem
from fx_ica._problem.setup import Setup

BEAM = """\
# Maße in µm
[domain]
size = [8, 2]
cells = [4, 2]
plane = "strain"

[material]
young = 100
poisson = 0.3

[[support]]
at = { x = 0 }
fix = ["x", "y"]

[[load]]
at = { x = 8, y = 1 }
force = [0, -1]

[design]
volume_fraction = 0.5
filter_radius = 3
"""
EVERYTHING = """
domain = { size = [8, 2], cells = [4, 2], thickness = 3, plane = "strain", symmetry = { y = 0 } }
material = { model = "Mooney–Rivlin", c10 = 1, c01 = 2, bulk = 30 }
body = { force = [0, -2] }
case = [{ name = "a", weight = 2 }, { name = "b" }]
support = [{ at = { x = 0 }, fix = "x", displacement = [0.1, 0] }]
load = [{ at = { x = 8 }, force = [1, 0], case = "a" }, { at = {}, force = [2, 0], case = "b" }]
spring = [{ at = { x = [6, inf] }, stiffness = [1, 2] }]
output = [{ at = { x = 8, y = 2 }, direction = [0, 1], case = "a" }]
solid = [{ at = { x = [0, 2] } }]
void = [{ at = { x = [2, 4], y = [1, 2] } }]
displacement_limit = [{ at = { x = 8 }, direction = [1, 0], limit = 2, name = "tip", case = "b" }]
target = [{ at = { x = 8 }, direction = [1, 0], load_factors = [0.5, 1], displacements = [1, 3] }]
solver = { tolerance = 1e-7, energy_interpolation = false }
design = { minimize = "volume", min_feature = 2, projection = true, max_stress = 4 }
"""


def read(folder, text, encoding="utf-8", newline="\n", **options):
    path = folder / "my pièce.toml"
    path.write_text(text, encoding, newline=newline)
    file = read_problem(path, MPI.COMM_WORLD, **options)
    with naming_file(path):
        return file, Setup.from_problem(file.problem).layout()


def check_is_the_beam(file, layout):
    assert file.design == {"volume_fraction": 0.5, "filter_radius": 3}
    assert file.problem.material == fx.SimoCiarlet(young=100, poisson=0.3)
    assert not layout.conditions.plane_stress
    assert np.array_equal(layout.conditions.fixed.all(axis=1), layout.points[:, 0] == 0)
    assert layout.points.T @ layout.conditions.cases[0].force[:, 1] == pytest.approx([-8, -1])


def test_every_key_reaches_the_problem(tmp_path):
    file, _ = read(tmp_path, EVERYTHING)
    end = fx.at(x=8)
    assert file.problem == fx.Problem(
        mesh=file.problem.mesh,
        material=fx.MooneyRivlin(c10=1, c01=2, bulk=30),
        supports=[fx.Support(fx.at(x=0), fix=["x"], displacement=[0.1, 0])],
        loads=[fx.Load(end, force=[1, 0], case="a"), fx.Load(fx.at(), force=[2, 0], case="b")],
        springs=[fx.Spring(fx.at(x=(6, np.inf)), stiffness=[1, 2])],
        outputs=[fx.Output(fx.at(x=8, y=2), direction=[0, 1], case="a")],
        pressures=[],
        inserts=[],
        obstacles=[],
        gravity=[],
        solid=[fx.at(x=(0, 2))],
        void=[fx.at(x=(2, 4), y=(1, 2))],
        body_force=[0, -2],
        cases={"a": 2, "b": 1},
        symmetry={"y": 0},
        thickness=3,
        plane="strain",
    )
    assert file.design == {
        "minimize": "volume",
        "min_feature": 2,
        "projection": True,
        "max_stress": 4,
        "displacement_limits": [
            fx.DisplacementLimit(end, direction=[1, 0], limit=2, name="tip", case="b")
        ],
        "targets": [fx.Target(end, direction=[1, 0], load_factors=[0.5, 1], displacements=[1, 3])],
    }
    assert file.solver == {"tolerance": 1e-7, "energy_interpolation": False}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end(tmp_path, encoding, newline):
    check_is_the_beam(*read(tmp_path, BEAM, encoding, newline))


@pytest.mark.parametrize("respell", [str.upper, str.title, lambda text: text.replace("_", "-")])
def test_any_spelling_of_keys_and_choices(tmp_path, respell):
    check_is_the_beam(*read(tmp_path, respell(BEAM)))


def test_repeated_tables_in_two_spellings_are_all_kept(tmp_path):
    _, layout = read(tmp_path, BEAM + "[[Load]]\nat = { x = 8 }\nforce = [5, 0]")
    assert layout.conditions.cases[0].force.sum(axis=0) == pytest.approx([5, -1])


def test_cells_can_be_replaced(tmp_path):
    _, layout = read(tmp_path, BEAM, cells=(6, 3))
    assert len(layout.cells) == 18


def test_a_mesh_is_found_beside_the_problem_file(tmp_path):
    (tmp_path / "mes maillages").mkdir()
    shutil.copy(Path(__file__).parent / "data/strip_41.msh", tmp_path / "mes maillages/é.msh")
    text = BEAM.replace("size = [8, 2]\ncells = [4, 2]", r"mesh = 'mes maillages\é.msh'")
    text = text.replace("{ x = 0 }", '"Wall"').replace("{ x = 8, y = 1 }", '"Stirnfläche"')
    _, layout = read(tmp_path, text)
    assert layout.points.T @ layout.conditions.cases[0].force[:, 1] == pytest.approx([-4, -1])
    with pytest.raises(fx.InputError, match="domain, mesh: .*Save the file as UTF-8"):
        read(tmp_path, text, "cp1252")
    with pytest.raises(fx.InputError, match="--cells cannot change a mesh file"):
        read(tmp_path, text, cells=(2, 2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[[load]]", "[[loads]]", "loads: unknown key. Did you mean 'load'"),
        ("young", "yuong", "material, yuong: unknown key. Did you mean 'young'"),
        ("force", "froce", "load 1, froce: unknown key. Did you mean 'force'"),
        ("x = 0", "w = 0", "support 1, at, w: unknown key"),
        ("young = 100", "", "material, young: it is missing"),
        ("force = [0, -1]", "", "load 1, force: it is missing"),
        ("cells = [4, 2]", "", "domain, cells: it is missing"),
        ("[material]\nyoung = 100\npoisson = 0.3", "", r"material: it is missing. Add a \["),
        ("young = 100", "young = 100\nYoung = 5", "material, young: it is given twice"),
        ("young = 100", "young = nan", "material, young: give a finite number"),
        ("young = 100", 'young = "100"', "material, young: give a finite number"),
        ("young = 100", "c10 = 1", "material, c10: the model simo-ciarlet takes young, poisson"),
        ("young", 'model = "money-rivlin"\nyoung', "material, model: .*mean 'mooney-rivlin'"),
        ("100", "1" + "0" * 400, "material, young: the number is too long"),
        ("0.3", "0.5", "material, poisson: .*below 0.5"),
        ("0.3", "0,3", "not valid TOML.*line 9.*decimal point"),
        ('"strain"', "strain", "not valid TOML.*in quotes"),
        ('"strain"', "“strain”", "not valid TOML.*straight quotes"),
        ('"strain"', '"strian"', "domain, plane: .*Did you mean 'strain'"),
        ("[8, 2]", "[8]", "domain, size: give 2 numbers"),
        ("[4, 2]", "[4.5, 2]", "domain, cells: give a whole number"),
        ("[4, 2]", "[40000, 20000]", "domain, cells: .*GB of memory"),
        ("[domain]", '[domain]\nmesh = "a.msh"', "domain: give either"),
        ("size = [8, 2]\ncells = [4, 2]", 'mesh = "a.msh"', "domain, mesh: .*a.msh: cannot read"),
        ("[design]", "[[design]]", "design: give one table"),
        ("{ x = 0 }", '"wall"', "support 1, at: .*generated mesh has none"),
        ("{ x = 0 }", "[0.5, 0]", "support 1, at: give a box"),
        ("x = 0", "x = [2, 1]", "support 1, at, x: the range is empty"),
        ("x = 8", "x = 9", "load 1, at: .*selects no"),
        ("x = 8", "x = 0", "load: it acts only on nodes that a support holds"),
        ('"x", "y"', '"x"', "support: the part is free to move along y"),
        ("[0, -1]", "[0, 0]", "load: nothing loads the part"),
        ("[0, -1]", "[0, -1]\ncase = 1", "load 1, case: give a name"),
        ("[design]", "[[void]]\nat = { x = [6, 8] }\n[design]", "load: it acts in a void"),
        ("[design]", "[body]\nforce = [1]\n[design]", "body, force: give 2 numbers"),
        ("[design]", '[[case]]\nname = "up"\n[design]', "case, name: 'up' is not known"),
        ("[design]", "[solver]\ntolerance = 0\n[design]", "solver, tolerance: .*above 0"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, old, new, message):
    with pytest.raises(fx.InputError, match=f"my pièce.toml: {message}"):
        read(tmp_path, BEAM.replace(old, new))
