"""CAD files: their faces, units and meshes, and what is refused before any meshing."""

import json
import re
import shutil
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from conftest import COMMAND, run_gmsh
from test_mesh_files import check_geometry

import fx_ica as fx
from fx_ica._cli.main import main
from fx_ica._files.cad import CadFile
from fx_ica._files.geometry import read_domain
from fx_ica._files.problem_file import read_problem
from fx_ica._problem.setup import Setup

PARTS = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 100, 10, 10}; Save "beam.step"; Delete { Volume{1}; } Delete Model;
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 20, 12, 4}; Cylinder(2) = {6, 6, 0, 0, 0, 4, 3};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Save "lug.step"; Save "lug.iges"; Save "lug.brep";
Box(4) = {20, 0, 0, 10, 6, 4}; Save "pair.step";
Recursive Delete { Volume{4}; } Delete { Volume{3}; }
Delete { Surface{Surface In BoundingBox{19, -1, -1, 21, 13, 5}}; }
Save "open.step"; Delete Model;
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 20, 12}; Disk(2) = {6, 6, 0, 3};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Save "flat.step";
"""
AREA = 240 - 9 * np.pi
PROBLEM = """
[domain]
geometry = "{file}"
cell_size = {size}
[material]
young = 1000
poisson = 0.3
[[support]]
at = {held}
[[load]]
at = {{ x = 20 }}
force = [0, -1]
[design]
volume_fraction = 0.5
filter_radius = 4
"""


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    (folder / "parts.geo").write_text(PARTS)
    run_gmsh(folder / "parts.geo")
    return folder


@pytest.fixture
def here(parts, tmp_path, monkeypatch):
    shutil.copytree(parts, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def write(file="flat.step", size=2, held=5):
    Path("part.toml").write_text(PROBLEM.format(file=file, size=size, held=held))


@pytest.mark.slow
def test_a_block_with_one_cell_across_bends_as_beam_theory_says(parts):
    part = read_domain(geometry=parts / "beam.step", cell_size=10)
    problem = fx.Problem(
        mesh=part.mesh,
        material=fx.SimoCiarlet(young=1000, poisson=0.3),
        supports=[fx.Support(part.at(1))],
        loads=[fx.Load(part.at("Face2"), force=(0, -1, 0))],
    )
    bending, shear = 100**3 / (3 * 1000 * 10**4 / 12), 1.2 * 100 / (1000 / 2.6 * 100)
    assert fx.solve(problem, linear=True).objective == pytest.approx(bending + shear, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lug.iges", "lug.brep"])
def test_each_format_gives_the_solid_and_its_bore(parts, name):
    part = read_domain(geometry=parts / name, cell_size=4)
    check_geometry(part, 4 * AREA, {7: (6, 6, 2)}, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "old", "new"), [("lug.iges", "Filename", "Größenbä"), ("lug.brep", "\n", " \r\n")]
)
def test_accents_and_trailing_spaces_change_nothing(parts, tmp_path, name, old, new):
    (tmp_path / name).write_bytes((parts / name).read_text().replace(old, new).encode())
    survey = CadFile(tmp_path / name).survey()
    assert survey.measures[0] == pytest.approx(4 * AREA) and "inch" not in survey.notes[0]


@pytest.mark.slow
def test_an_assembly_in_inches_with_named_faces_and_bodies(parts, tmp_path):
    text = (parts / "pair.step").read_text()
    names = iter(["NONE"] * 6 + [r"Bohrung \X2\00E4\X0\ ''1''", *["NONE"] * 5, "lid"])
    text = re.sub(r"ADVANCED_FACE\(''", lambda _: f"ADVANCED_FACE('{next(names)}'", text)
    text = text.replace("MANIFOLD_SOLID_BREP(''", "MANIFOLD_SOLID_BREP('lug'", 1)
    text = re.sub(r"'Open CASCADE STEP translator [\d. ]*\.2'", "'arm'", text)
    inch = "CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(*)"
    text = text.replace("LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.)", inch).replace(
        "DATA;",
        "DATA; #9001=LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);"
        "#9002=(LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.));",
    )
    (tmp_path / "my pièce.STP").write_text(text, "utf-16", newline="\r\n")
    part = read_domain(geometry=tmp_path / "my pièce.STP", cell_size=100)
    assert "its unit is the inch, and its lengths are converted to millimetres" in part.notes[0]
    places = {"bohrung ä '1'": (6, 6, 2), "lid": (25, 3, 4), "arm": (25, 3, 2)}
    places |= {
        6: (20, 6, 2),
        8: (20, 3, 2),
        "body 2": (25, 3, 2),
        "lug": ((2400 - 54 * np.pi) / AREA, 6, 2),
    }
    places = {name: 25.4 * np.array(place) for name, place in places.items()}
    _, domain = check_geometry(part, (4 * AREA + 240) * 25.4**3, places, rel=1e-3)
    assert len(np.unique(domain.all_points.round(3), axis=0)) == domain.node_count


@pytest.mark.slow
def test_a_script_keeps_its_groups_and_its_includes(tmp_path):
    (tmp_path / "sizes.geo").write_text("w = 4;\n")
    (tmp_path / "part.geo").write_text(
        'Include "sizes.geo";\nPoint(1) = {0, 0, 0}; Point(2) = {w, 0, 0}; Line(1) = {1, 2};\n'
        'Extrude {0, 2, 0} { Curve{1}; } Physical Curve("floor") = {1}; Physical Point(7) = {2};'
    )
    part = read_domain(geometry=tmp_path / "part.geo", cell_size=1)
    check_geometry(part, 8, {"floor": (2, 0), 7: (4, 0), "edge 2": (2, 2)})


@pytest.mark.slow
def test_from_new_to_a_run_that_resumes_with_no_cad_file(here, capsys, mpirun):
    main(["new", "--from", "flat.step"])
    listing = capsys.readouterr().out
    assert re.search(r"edge 5 +circle ⌀6 +length 18.85 +.* at \(6, 6\)", listing)
    assert "its unit is the millimetre" in listing and Path("results/flat/faces.png").exists()
    with pytest.raises(SystemExit):
        main(["run", "flat.toml"])
    assert "support 1, at: the list is empty" in capsys.readouterr().err
    text = re.sub(r"cell_size = .*", "cell_size = 1.5", Path("flat.toml").read_text("utf-8"))
    for faces in ("[5]", "[3]", "[5]"):
        text = re.sub(r"(?m)^(at = (\{ near = )?)\[\]", rf"\1{faces}", text, count=1)
    text = re.sub(r"radius = \S+", "radius = 3", text).replace("-100", "-1")
    Path("flat.toml").write_text(text, "utf-8")
    main(["check", "flat.toml"])
    assert re.search(r"load: .* \(0, 12\) and \(20, 12\), is free to", capsys.readouterr().err)
    main(["run", "flat.toml", "--iterations", "2"])
    Path("flat.toml").write_text(text.replace("size = 1.5", "size = 1"), "utf-8")
    with pytest.raises(SystemExit):
        main(["run", "flat.toml", "--resume"])
    assert "cell_size: it has changed" in capsys.readouterr().err
    Path("flat.toml").write_text(text, "utf-8")
    Path("flat.step").unlink()
    done = mpirun(2, *COMMAND, "run", "flat.toml", "--resume", "--iterations", "3")
    assert done.returncode == 0, done.stderr
    assert json.loads(Path("results/flat/summary.json").read_text())["iterations"] == 3


@pytest.mark.parametrize(
    ("keys", "change", "message"),
    [
        ({}, lambda text: "\n", "it is empty"),
        ({}, lambda text: text[: len(text) // 2], "cut short"),
        ({}, lambda text: re.sub(r"(?m)^#23 = .*\n", "", text), "refers to #23"),
        ({}, lambda text: 'SystemCall "touch ran";\n', "not a STEP file"),
        ({"file": "open.step"}, None, "it is open: .* 4 edges"),
        ({"held": 99}, None, "has no edge 99. Its edges are numbered from 1 to 5"),
        ({"size": 1e-4}, None, "cell_size: a mesh of .* GB .* The part is 20 × 12"),
    ],
)
def test_faults_are_named_before_any_meshing(here, capsys, monkeypatch, keys, change, message):
    monkeypatch.delattr(CadFile, "mesh")
    if change:
        Path("flat.step").write_text(change(Path("flat.step").read_text()))
    write(**keys)
    with pytest.raises(SystemExit, match="2"):
        main(["run", "part.toml"])
    assert re.search(message, capsys.readouterr().err) and not Path("ran").exists()


@pytest.mark.slow
def test_neither_a_step_file_nor_its_names_run_commands(here):
    command = f'SystemCall "touch {Path.cwd()}/ran";\n'
    text = Path("flat.step").read_text().replace("FACE(''", f"FACE('\";{command}'")
    Path("flat.step").write_text(command + text)
    Path("flat.step.opt").write_text(command)
    check_geometry(read_domain(geometry="flat.step", cell_size=4), AREA, {}, rel=1e-3)
    assert not Path("ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "bore", "depth"), [("flat.step", 5, 1), ("lug.step", 7, 4)])
def test_the_cells_follow_a_solid_ring_round_a_bore(here, name, bore, depth):
    write(name, size=3, held=bore)
    text = Path("part.toml").read_text().replace("[0, -1]", str([0, -1, 0][: 2 + (depth > 1)]))
    Path("part.toml").write_text(f"{text}[[solid]]\nat = {{ near = {bore}, distance = 2 }}")
    setup = Setup.from_problem(read_problem("part.toml", MPI.COMM_WORLD).problem)
    ring = setup.domain.volumes[setup.layout().conditions.solid].sum()
    assert ring == pytest.approx(np.pi * (5**2 - 3**2) * depth, rel=2e-3)
