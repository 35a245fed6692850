"""The scoreboard's jobs are valid, and it judges them by what `verify` found."""

import json
from dataclasses import fields
from importlib import import_module
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

from fx_ica._api.calls import prepare
from fx_ica._files.problem_file import read_problem
from fx_ica._search.tuning import Tuning

SMALL_JOB = """
domain = { size = [24, 12], cells = [24, 12] }
material = { young = 3000, poisson = 0.4 }
support = [{ at = { x = 0 } }]
load = [{ at = { x = 24, y = [4, 8] }, force = [0, -10] }]
design = { volume_fraction = 0.6, filter_radius = 3, finish = true }
"""


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return import_module


def prepared(jobs, seed, folder):
    file = read_problem(jobs.write_job(seed, folder), MPI.COMM_WORLD)
    return prepare(file.problem, file.design)[0]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7, 8, 15, 18])
def test_each_kind_of_job_on_a_grid_is_valid_and_gets_no_warning(module, seed, tmp_path):
    assert 2500 < prepared(module("jobs"), seed, tmp_path).domain.cell_count < 8500


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 9])
def test_a_job_from_cad_is_held_by_its_two_bores(module, seed, tmp_path):
    layout = prepared(module("jobs"), seed, tmp_path).layout()
    height, held = layout.points[:, 1].max(), layout.points[layout.conditions.fixed.any(axis=1)]
    bore, upper = round(height / 12, 1), held[:, 1] > height / 2
    from_edges = np.column_stack([held[:, 0], np.where(upper, height - held[:, 1], held[:, 1])])
    assert np.linalg.norm(from_edges - 2.5 * bore, axis=1) == pytest.approx(bore, rel=0.02)
    assert 0.3 < upper.mean() < 0.7


def test_a_fifth_of_the_report_is_in_3d_and_none_of_it_is_tuned_on(module):
    seeds = module("scoreboard").SEEDS
    kinds = [module("jobs").kind_of(seed) for seed in seeds["report"]]
    assert (len(kinds), sum(kind.endswith("3d") for kind in kinds)) == (40, 8)
    assert not set(seeds["report"]) & set(seeds["tuning"])


def test_a_part_is_sound_only_if_it_has_converged_in_one_piece_with_no_hinge_or_island(module):
    def is_sound(converged=True, missed="max_stress", dropped=()):
        row = {"name": missed, "met": False, "reached": 2, "wanted": 1}
        verified = {"demands": [row], "dropped": dropped}
        return module("scoreboard").judged({"converged": converged}, verified)["sound"]

    assert is_sound()
    assert not any([is_sound(converged=False), is_sound(dropped=[{"share": 0.001}])])
    assert not any(is_sound(missed=name) for name in ("pieces", "hinges"))
    assert not module("scoreboard").judged({"converged": True}, {})["sound"]
    hinged = {"converged": True, "flaws": [{"kind": "hinges"}]}
    assert not module("scoreboard").judged(hinged, {"demands": [], "dropped": []})["sound"]


def test_each_rule_of_the_ablation_is_switched_off_in_a_run(module):
    ablation = module("ablation")
    for rule in ablation.OFF:
        with ablation.switched_off(rule):
            tuning = Tuning.choose(geometric=False)
        changed = [f.name for f in fields(Tuning) if getattr(tuning, f.name) != f.default]
        assert changed == [rule]


@pytest.mark.slow
def test_an_outcome_is_kept_until_its_job_changes(module, tmp_path):
    job, outcome = tmp_path / "job.toml", module("scoreboard").outcome
    job.write_text(SMALL_JOB)
    record = outcome(job, tmp_path, 300)
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert record["sound"] and record["objective"] == summary["objective"]
    assert outcome(job, tmp_path, 300) == record
    job.write_text(SMALL_JOB.replace("0.6", "6"))
    refused = outcome(job, tmp_path, 300)
    assert not refused["sound"] and "volume_fraction" in refused["misses"][0]
