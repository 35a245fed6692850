import csv
import json
import os
import re
import shlex
import signal
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from conftest import COMMAND
from PIL import Image

import fx_ica as fx
from fx_ica._cli.main import main
from fx_ica._files.problem_file import read_problem
from fx_ica._files.templates import template_path
from fx_ica._storage.folder import read_snapshot
from fx_ica._studies import contraction, study
from fx_ica._studies.refinement import slopes

pytestmark = pytest.mark.filterwarnings("ignore:design, filter_radius")

CANTILEVER = template_path("cantilever").read_text("utf-8")
PART = CANTILEVER.replace("[400, 100]", "[16, 4]").replace("radius = 3 ", "radius = 12 ")
PROBED = "contraction part.toml --iterations 9 --strategies upK03K100g"


@pytest.fixture(autouse=True)
def folder_with_a_problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("part.toml").write_text(PART, "utf-8")


def conduct(words):
    return main(["study", *words.split()])


def table(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def numbers(path, name):
    return np.array([float(row[name]) for row in table(path)])


def part():
    return read_problem("part.toml", MPI.COMM_WORLD)


def optimize(**options):
    file = part()
    return fx.optimize(file.problem, **file.design, **file.solver, progress=False, **options)


def is_picture(path):
    return np.asarray(Image.open(path).convert("L")).std() > 5


def test_the_manuals_example_tabulates_its_runs(no_run_pictures):
    page = (Path(__file__).parents[1] / "docs" / "studies.md").read_text("utf-8")
    (command,) = re.findall(r"```sh\nfx-ica (.*)\n```", page)
    main(shlex.split(command))
    out = Path("results/cantilever_strategies")
    newton, reused, auto = table(out / "strategies.csv")
    assert [row["strategy"] for row in (newton, reused, auto)] == ["N", "upK1g", "auto"]
    file = read_problem(template_path("cantilever"), MPI.COMM_WORLD, cells=(48, 12))
    alone = fx.optimize(file.problem, **file.design, **file.solver, strategy="N", iterations=8)
    assert float(newton["objective"]) == pytest.approx(alone.objective, rel=1e-9)
    assert int(newton["factorizations"]) == alone.summary["factorizations"]
    assert int(reused["factorizations"]) < int(newton["factorizations"])
    assert len(table(out / "strategies_iterations.csv")) == 3 * 8
    assert f"| objective | {alone.objective:.6g} |" in (out / "strategies.md").read_text()
    assert is_picture(out / "strategies.png") and is_picture(out / "strategies_iterations.png")


def test_finished_runs_are_skipped_but_not_those_of_another_problem(no_run_pictures, capsys):
    command = "strategies part.toml --iterations 2 --out out --strategies "
    conduct(command + "N")
    before = Path("out/16x4/N-2/summary.json").read_text()
    conduct(command + "N,MN")
    assert Path("out/16x4/N-2/summary.json").read_text() == before
    assert [row["strategy"] for row in table("out/strategies.csv")] == ["N", "MN"]
    Path("part.toml").write_text(PART.replace("-120]", "-100]"), "utf-8")
    with pytest.raises(SystemExit, match="2"):
        conduct(command + "N")
    assert "what differs: loads" in capsys.readouterr().err


def test_a_failed_run_leaves_the_others_and_sets_the_status(no_run_pictures, monkeypatch, capsys):
    run_to_end = study.run_to_end

    def fail_newton(run, **more):
        if run.options.strategy == "N":
            raise fx.SolveError("it broke")
        run_to_end(run, **more)

    monkeypatch.setattr(study, "run_to_end", fail_newton)
    with pytest.raises(SystemExit, match="1"):
        conduct("strategies part.toml --iterations 2 --strategies N,MN --out out")
    reasons = [row["stop_reason"] for row in table("out/strategies.csv")]
    assert reasons == ["failed", "iteration limit"]
    assert "N-2: it broke" in capsys.readouterr().err


def test_refinement_counts_unknowns_and_savings(no_run_pictures):
    conduct("refinement part.toml --iterations 2 --strategies N,auto --out out")
    unknowns = numbers("out/refinement.csv", "unknowns")
    assert unknowns.tolist() == np.repeat([2 * 9 * 3, 2 * 13 * 4, 2 * 17 * 5], 2).tolist()
    newton, auto = (
        json.loads(Path(f"out/16x4/{name}-2/summary.json").read_text())["seconds"]["objective"]
        for name in ("N", "auto")
    )
    savings = numbers("out/refinement.csv", "objective_saving_percent")
    assert savings[-2:] == pytest.approx([0, 100 * (newton - auto) / newton])
    assert [row["strategy"] for row in table("out/refinement_slopes.csv")] == ["N", "auto"]
    assert is_picture("out/refinement.png")


def test_slopes_recover_a_power_law_and_a_line():
    def fitted(law):
        return slopes([{"unknowns": n, "objective_seconds": law(n)} for n in (1e3, 4e3, 9e3)])

    assert fitted(lambda n: 2e-4 * n**1.5)["log_log_slope"] == pytest.approx(1.5)
    assert fitted(lambda n: 7 + 0.003 * n)["seconds_per_1000_unknowns"] == pytest.approx(3)


def test_contraction_matches_dense_algebra_and_leaves_the_run_alone(no_run_pictures, monkeypatch):
    from fx_ica._reanalysis import strategies
    from fx_ica._reanalysis.factor import HeldFactor

    def dense(factor):
        return factor.multiply(np.eye(factor.matrix.getSize()[0]))

    conduct(f"{PROBED} --out out")

    # The same run with no probe, in which both matrices of every ICA solve are written out.
    refresh, ica, held, sizes, largest = HeldFactor.refresh, strategies.ica, [], [], []

    def noting_refresh(factor):
        held[:] = [dense(factor)]
        refresh(factor)

    def noting_ica(factor, *rest):
        B = np.linalg.solve(held[0], dense(factor) - held[0])
        sizes.append([np.linalg.svd(B, compute_uv=False)[0], np.abs(np.linalg.eigvals(B)).max()])
        return ica(factor, *rest)

    def end_iteration(_):
        largest.append(np.max([[0, 0], *sizes], axis=0))
        sizes.clear()

    monkeypatch.setattr(HeldFactor, "refresh", noting_refresh)
    monkeypatch.setattr(strategies, "ica", noting_ica)
    plain = optimize(strategy="upK03K100g", iterations=9, callback=end_iteration)
    norms, radii = np.transpose(largest)
    assert (norms > 0).sum() == 4 and (norms[5:] > 1.05 * radii[5:]).all()
    found = "out/contraction_iterations.csv"
    assert numbers(found, "norm") == pytest.approx(norms, rel=2e-3)
    assert numbers(found, "spectral_radius") == pytest.approx(radii, rel=5e-3)
    share = numbers("out/contraction.csv", "norm_below_1_percent")
    assert share == pytest.approx([100 * np.mean(norms[5:] < 1)])
    probed = read_snapshot("out/16x4/upK03K100g-9-probed").summary
    for key in ("objective", "back_solves", "factorizations"):
        assert probed[key] == pytest.approx(plain.summary[key], rel=1e-12)
    assert is_picture("out/contraction.png")


def test_an_interrupted_study_resumes_with_its_norms(no_run_pictures, monkeypatch):
    measure = contraction.norm_and_radius

    def interrupting(factor):
        os.kill(os.getpid(), signal.SIGTERM)
        monkeypatch.setattr(contraction, "norm_and_radius", measure)
        return measure(factor)

    monkeypatch.setattr(contraction, "norm_and_radius", interrupting)
    with pytest.raises(SystemExit, match="143"):
        conduct(f"{PROBED} --out out")
    early = read_snapshot("out/16x4/upK03K100g-9-probed").history
    assert len(early) == 6 and early[-1]["norm"] > 0
    conduct(f"{PROBED} --out out")
    history = read_snapshot("out/16x4/upK03K100g-9-probed").history
    assert len(history) == 9 and history[:6] == early


def test_contraction_is_the_same_on_two_ranks(no_run_pictures, mpirun):
    conduct(f"{PROBED} --out one")
    done = mpirun(2, *COMMAND, "study", *PROBED.split(), "--out", "two")
    assert done.returncode == 0, done.stderr
    for name in ("norm", "spectral_radius", "newton_iterations"):
        one, two = (numbers(f"{out}/contraction_iterations.csv", name) for out in ("one", "two"))
        assert two == pytest.approx(one, rel=5e-3)


def test_linearity_analyses_each_design_both_ways():
    Path("part.toml").write_text(PART.replace("-120]", "-240]"), "utf-8")
    conduct("linearity part.toml --iterations 12 --out out")
    for row, linear in zip(table("out/linearity.csv"), (True, False), strict=True):
        design = optimize(iterations=12, linear=linear)
        assert float(row["objective"]) == pytest.approx(design.objective)
        density = design.density.x.array[
            np.argsort(design.density.function_space.mesh.topology.original_cell_index)
        ]
        for model in ("small", "large"):
            alone = fx.solve(part().problem, density=density, linear=model == "small")
            assert float(row[f"{model}_analysis_objective"]) == pytest.approx(alone.objective)
        assert row["small_analysis_objective"][:3] != row["large_analysis_objective"][:3]
    assert is_picture("out/linearity.png")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("strategy cantilever", "KIND.*strategies"),
        ("strategies cantiliver", "PROBLEM.*cantilever"),
        ("strategies missing.toml", "missing.toml"),
        ("strategies part.toml --strategies N,upK2", "--strategies.*upK1"),
        ("strategies part.toml --iterations 0", "--iterations"),
        ("strategies part.toml --cells 8x2 --cells 16x4", "--cells: give it once"),
        ("refinement part.toml --cells 8x2 --cells 8x2", "--cells.*two sizes"),
        ("refinement part.toml --cells 8x2 --cells 8x2x2", "cells"),
        ("contraction part.toml --strategies MN", "solve by ICA"),
        ("linearity part.toml --strategies N,auto", "one strategy"),
    ],
)
def test_bad_input_is_refused_before_any_run(words, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        conduct(words)
    assert re.search(message, capsys.readouterr().err)
    assert not Path("results").exists()
