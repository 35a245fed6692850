"""What `verify` and `finish` spend: load steps, factors, cells and memory."""

import json

from mpi4py import MPI

import numpy as np
import pytest
from test_verify import curve, stored_bar

import fx_ica as fx
from fx_ica._cli.main import main
from fx_ica._problem.machine import Memory
from fx_ica._reanalysis.factor import HeldFactor

LINEAR = {"objective": 1e3, "max_stress": 3.0, "settings": {"linear": True}}


def tip(force, case=None):
    return fx.Load(fx.at(x=12, y=(0, 2)), force=force, **({"case": case} if case else {}))


@pytest.mark.slow
def test_a_linear_run_is_solved_once_for_all_its_cases_and_its_buckling(tmp_path, monkeypatch):
    loads = [tip((0, -1), "bent"), tip((-1, 0), "light"), tip((-2, 0), "heavy")]
    stored_bar(tmp_path, LINEAR, loads=loads)
    factors, refresh = [], HeldFactor.refresh
    monkeypatch.setattr(HeldFactor, "refresh", lambda self: (factors.append(1), refresh(self)))
    outcome = fx.verify(tmp_path, MPI.COMM_SELF)
    assert len(factors) == 1 and curve(tmp_path)["load_factor"].tolist() == [0, 1]
    euler = np.pi**2 * 3000 * 2**3 / 12 / (2 * 12) ** 2
    assert outcome["buckling_case"] == "heavy"
    assert outcome["buckling_factor"] == pytest.approx(euler / 2, rel=0.03)


@pytest.mark.slow
def test_a_mild_run_takes_few_steps_and_finds_the_same(tmp_path):
    bar = stored_bar(tmp_path, {"objective": 1.0}, loads=[tip((-0.3, -0.1))])
    outcome = fx.verify(tmp_path, MPI.COMM_SELF)
    assert curve(tmp_path)["load_factor"].tolist() == [0, 0.1, 0.2, 1]
    assert outcome["objective"] == pytest.approx(fx.solve(bar).objective, rel=0.01)
    euler = np.pi**2 * 3000 * 2**3 / 12 / (2 * 12) ** 2
    assert outcome["buckling_factor"] == pytest.approx(euler / 0.3, rel=0.05)


@pytest.mark.slow
def test_a_path_that_begins_straight_and_then_buckles_is_followed_in_steps(tmp_path):
    euler = np.pi**2 * 3000 * 2**3 / 12 / (2 * 12) ** 2
    stored_bar(tmp_path, {"objective": 1e4}, loads=[tip((-1.15 * euler, 0))])
    outcome = fx.verify(tmp_path, MPI.COMM_SELF)
    assert len(curve(tmp_path)["load_factor"]) > 10
    assert outcome["buckling_factor"] == pytest.approx(1 / 1.15, rel=0.05)


@pytest.mark.slow
def test_the_fineness_sets_the_mesh_whose_size_is_said_first(tmp_path, capsys):
    stored_bar(tmp_path, LINEAR, loads=[tip((0, -1))])
    coarse = fx.verify(tmp_path, MPI.COMM_SELF)
    main(["verify", str(tmp_path), "--fineness", "2"])
    fine, text = json.loads((tmp_path / "verify.json").read_text()), capsys.readouterr().out
    assert fine["cells"] == pytest.approx(4 * coarse["cells"], rel=0.2) and fine["fineness"] == 2
    assert text.index(f"{fine['cells']:,} quadratic cells") < text.index("Raising the load")


@pytest.mark.parametrize(
    ("fineness", "memory", "message"),
    [(0, 1e12, "fineness"), (1e4, 1e10, "has over [0-9,]+ cells"), (1, 1e8, "need up to 0.3 GB")],
)
def test_a_mesh_that_would_not_fit_is_refused(fineness, memory, message, tmp_path, monkeypatch):
    stored_bar(tmp_path, LINEAR, loads=[tip((0, -1))])
    for module in ("budget", "verification"):
        name = f"fx_ica._verify.{module}.memory_present"
        monkeypatch.setattr(name, lambda comm: Memory(memory, "it has"))
    for command in (fx.verify, fx.finish):
        with pytest.raises(fx.InputError, match=message):
            command(tmp_path, MPI.COMM_SELF, fineness=fineness)
    assert not (tmp_path / "verify.json").exists() and not (tmp_path / "finished.h5").exists()
