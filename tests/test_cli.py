"""The `fx-ica` command, as a user runs it."""

import json
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from conftest import COMMAND

from fx_ica._cli.main import main
from fx_ica._files.templates import template_names, template_path

ROOT = Path(__file__).parents[1]
COARSE = ("beam.toml", "--cells", "40x10")


@pytest.fixture(autouse=True)
def beam(tmp_path, monkeypatch):
    """An empty folder but for the cantilever, with a filter that suits a coarse mesh."""
    monkeypatch.chdir(tmp_path)
    text = template_path("cantilever").read_text("utf-8")
    Path("beam.toml").write_text(text.replace("filter_radius = 3", "filter_radius = 6"), "utf-8")


@pytest.fixture
def refusal(capsys):
    def message(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        assert stop.value.code == 2
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return message


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def edit(old, new):
    Path("beam.toml").write_text(Path("beam.toml").read_text("utf-8").replace(old, new), "utf-8")


@pytest.mark.parametrize("name", ["starter", "bracket", "block", "mechanism"])
def test_a_new_file_passes_its_check(name, capsys):
    main(["new", "mes pièces/part", "--template", name])
    main(["check", "mes pièces/part.toml"])
    assert Path("results/part/setup.png").read_bytes().startswith(b"\x89PNG")
    assert "warning" not in capsys.readouterr().err


def test_new_takes_the_template_from_the_name_and_keeps_what_exists(refusal):
    main(["new", "gripper"])
    assert Path("gripper.toml").read_bytes() == template_path("gripper").read_bytes()
    assert "--overwrite" in refusal("new", "beam")
    assert ", ".join(template_names()) in refusal("new", "part", "--template", "none")
    main(["new", "beam.toml", "--overwrite"])
    assert Path("beam.toml").read_bytes() == template_path("starter").read_bytes()


@pytest.mark.parametrize(("options", "expected"), [([], 1270.09181), (["--linear"], 1278.61998)])
@pytest.mark.slow
def test_solve_gives_the_reference_objective(options, expected, refusal, no_run_pictures):
    main(["solve", *COARSE, *options])
    assert summary("results/beam_solve")["objective"] == pytest.approx(expected, rel=1e-6)
    assert "overwrite" in refusal("solve", *COARSE)


@pytest.mark.slow
def test_a_run_is_kept_and_can_be_analysed_again(refusal):
    main(["check", *COARSE])
    main(["run", *COARSE, "--iterations", "3", "--strategy", "n"])
    first = summary("results/beam")
    assert first["iterations"] == 3
    assert "overwrite" in refusal("run", *COARSE, "--iterations", "1")
    assert "design itself" in refusal(
        "solve", *COARSE, "--design", "results/beam", "--out", "results/beam", "--overwrite"
    )
    assert "another mesh" in refusal(
        "solve", "beam.toml", "--cells", "20x20", "--design", "results/beam"
    )
    assert summary("results/beam") == first
    main(["solve", *COARSE, "--design", "results/beam", "--out", "again"])
    assert summary("again")["volume_fraction"] == pytest.approx(first["volume_fraction"])
    assert summary("again")["objective"] > 1.5 * 1270.09  # The solid beam's.
    Path("shape.svg").write_text("mine")
    assert "--overwrite" in refusal("export", "results/beam", "shape.svg")
    assert Path("shape.svg").read_text() == "mine"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volume_fraction = 0.5", "volume_fraction = 50", "design, volume_fraction: "),
        ("volume_fraction = 0.5", "volume_fraction = nan", "design, volume_fraction: "),
        ("volume_fraction = 0.5", "", "design, volume_fraction: "),
        ("filter_radius = 6", 'filter_radius = ""', "design, filter_radius: "),
        ("filter_radius = 6", "", "design, filter_radius: "),
        ("[design]", "[[solid]]\nat = { x = [0, 90] }\n[design]", "design, volume_fraction: "),
        ("[design]", "[design]\nprojection = 1", "design, projection: "),
        ("x = 120", "x = 121", "load 1, at: "),
    ],
)
@pytest.mark.parametrize("command", ["check", "run"])
def test_a_bad_file_is_refused_before_anything_is_written(refusal, command, old, new, message):
    edit(old, new)
    assert refusal(command, *COARSE).startswith(f"error: beam.toml: {message}")
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required"),
        (["run", "absent.toml"], "error: absent.toml: cannot read"),
        (["run", *COARSE, "--iterations", "-1"], "error: iterations: "),
        (["run", *COARSE, "--levels", "0"], "error: levels: "),
        (["run", *COARSE, "--strategy", "fast"], "error: strategy: "),
        (["run", *COARSE, "--out", "beam.toml/a"], "error: beam.toml/a: cannot write"),
        (["check", *COARSE, "--out", "beam.toml"], "error: --out: "),
        (["verify", "absent"], "no such folder"),
        (["export", "absent", "shape.stl"], "no such folder"),
    ],
)
def test_bad_arguments_are_refused(refusal, arguments, message):
    assert message in refusal(*arguments)


def test_a_small_filter_radius_gets_one_warning(capsys):
    edit("filter_radius = 6", "filter_radius = 1")
    main(["check", *COARSE])
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: ") and "filter_radius" in line


@pytest.mark.slow
def test_two_ranks_give_the_reference_objective(mpirun, tmp_path):
    done = mpirun(2, *COMMAND, "solve", *COARSE, "--out", "two", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Objective") == 1
    assert summary("two")["objective"] == pytest.approx(1270.09181, rel=1e-6)


@pytest.mark.slow
def test_two_ranks_give_one_message(mpirun, tmp_path):
    edit("[domain]", "[domain")
    done = mpirun(2, *COMMAND, "run", *COARSE, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("beam.toml") == 1 and "Traceback" not in done.stderr


@pytest.mark.slow
def test_sigterm_gives_status_143():
    arguments = [sys.executable, "-u", *COMMAND, "run", *COARSE, "--iterations", "100000"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            next(line for line in process.stdout if b"objective" in line)
            process.send_signal(signal.SIGTERM)
            output = process.communicate(timeout=120)[0]
        finally:
            process.kill()
    assert process.returncode == 143
    assert b"resume" in output and b"Traceback" not in output


def test_without_dolfinx_the_command_says_what_to_install():
    script = "import sys; sys.modules['dolfinx'] = None; import launcher; sys.exit(launcher.main())"
    paths = [str(ROOT / "fx_ica/_cli"), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "pip install" in done.stderr and "Traceback" not in done.stderr


def test_the_wheel_lists_every_package():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    folders = settings["package-dir"]
    listed = {ROOT / folders.get(name, name.replace(".", "/")) for name in settings["packages"]}
    assert {path.parent for path in (ROOT / "fx_ica").rglob("*.py")} <= listed


@pytest.mark.skipif(not (ROOT / ".venv/bin/activate").exists(), reason="needs `make install`")
def test_activate_keeps_the_command_on_the_path_in_another_folder(tmp_path):
    script = '. .venv/bin/activate && cd "$0" && command -v fx-ica'
    found = subprocess.check_output(["sh", "-c", script, tmp_path], cwd=ROOT, text=True)
    assert Path(found.strip()).samefile(ROOT / ".venv/bin/fx-ica")
