"""The examples in the manual's pages on files and commands work as they are written."""

import dataclasses
import json
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import trimesh
from test_results_paraview import last, sizes

from fx_ica._cli.main import main
from fx_ica._files.material_table import material_keys
from fx_ica._files.problem_file import KEYS, _listed, _tables, design_keys, read_problem
from fx_ica._files.templates import template_path
from fx_ica._problem.setup import Setup
from fx_ica._problem.term import TERMS
from fx_ica.forms.material import MATERIALS

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def follow(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        assert program == "fx-ica"
        main([*arguments, "--iterations", "30"] if arguments[0] == "run" else arguments)


def layout_of(text):
    Path("part.toml").write_text(text, "utf-8")
    return Setup.from_problem(read_problem("part.toml", MPI.COMM_WORLD).problem).layout()


@pytest.mark.slow
def test_the_tutorial_ends_with_a_solid_of_the_right_size(capsys):
    shutil.copy(DOCS.parent / "demos/meshes/bracket.step", ".")
    # Verifying a 3D shape takes half a minute, and has tests of its own.
    new, run, _, export = (shlex.split(line)[1:] for line in blocks("tutorial.md", "sh"))
    main(new)
    listed = re.findall(r"(?m)^face .*", (DOCS / "tutorial.md").read_text("utf-8"))
    assert listed and set(listed) <= set(capsys.readouterr().out.splitlines())
    (shown,) = blocks("tutorial.md", "toml")
    Path("bracket.toml").write_text(shown.replace("cell_size = 3", "cell_size = 6"), "utf-8")
    main([*run, "--iterations", "30"])
    assert sizes(last("results/bracket/design.xdmf")).sum() == pytest.approx(81222, rel=5e-3)
    main([word.replace(".3mf", ".stl") for word in export])
    shape = trimesh.load("bracket.stl")
    assert shape.body_count == 1 and shape.volume == pytest.approx(0.3 * 81222, rel=0.02)
    hangs = shape.face_normals[:, 2] < -np.sin(np.radians(50))
    assert shape.area_faces[hangs & (shape.triangles_center[:, 2] > 1e-3)].sum() < 0.01 * shape.area


@pytest.mark.slow
def test_the_commands_of_the_command_line_page():
    follow("command-line.md")
    assert json.loads(Path("results/cantilever_solve/summary.json").read_text())["objective"] > 0
    assert "<svg" in Path("outline.svg").read_text("utf-8")


def test_the_script_of_the_command_line_page(monkeypatch):
    Path("mine.py").write_text(*blocks("command-line.md", "python"))
    monkeypatch.setattr(sys, "argv", ["mine.py", "--cells", "30x10", "--iterations", "2"])
    runpy.run_path("mine.py")
    assert json.loads(Path("results/mine/summary.json").read_text())["iterations"] == 2


def test_the_examples_of_the_problem_file_page():
    cases = layout_of("\n".join(blocks("problem-file.md", "toml"))).conditions.cases
    assert [(case.name, case.weight) for case in cases] == [("top", 1), ("pull", 2)]
    assert cases[1].force.sum(axis=0) == pytest.approx([60, -120])


def test_the_problem_file_pages_name_every_key():
    first = (DOCS / "problem-file.md").read_text("utf-8")
    topics = set(re.findall(r"\]\(([\w-]+\.md)\)", first))
    page = first + "".join((DOCS / name).read_text("utf-8") for name in topics)
    kinds = [*(kind for _, kind in _listed().values()), *MATERIALS.values()]
    keys = {field.name for kind in kinds for field in dataclasses.fields(kind)}
    keys |= {key for kind in TERMS.values() if not kind.item for key in kind.table_keys()}
    names = keys.union(*KEYS.values(), _tables(), design_keys(), MATERIALS, material_keys())
    assert names <= set(re.findall(r'`[\["]*([\w-]+)[\]"]*`', page))


def test_the_starter_works_with_everything_uncommented():
    text = template_path("starter").read_text("utf-8")
    conditions = layout_of(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", text)).conditions
    assert (
        conditions.void.any()
        and conditions.terms[-1].key == "springs"
        and conditions.cases[0].weight == 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", ["python.md", "../README.md"])
def test_the_python_examples_run(page):
    script = "\n".join(blocks(page, "python")).replace("(400, 100)", "(48, 12)")
    exec(script, {})
    assert json.loads(Path("cantilever/summary.json").read_text())["objective"] > 0
