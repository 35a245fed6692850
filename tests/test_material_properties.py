"""A material's `density` and `strength` are checked and stored, and change no answer."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
import pytest
from test_materials import FIELDS, _restore_models, neo_hooke, stored, twice  # noqa: F401
from test_results import block

import fx_ica as fx
from fx_ica._files.problem_file import read_problem
from fx_ica._files.templates import template_path
from fx_ica._storage.folder import read_snapshot, write_results

STEEL = {"density": 7.85e-9, "strength": 235.0}
MATERIALS = [*(kind(**fields) for kind, fields in FIELDS.items()), fx.Hyperelastic(neo_hooke)]


@pytest.mark.parametrize("material", MATERIALS)
@pytest.mark.parametrize("key", STEEL)
@pytest.mark.parametrize("value", [0, -1, float("nan"), "steel", True, [1]])
def test_a_value_that_is_no_positive_number_is_refused(material, key, value):
    with pytest.raises(fx.InputError, match=f"material, {key}: give a"):
        replace(material, **{key: value}).check()


@pytest.mark.parametrize("material", [*MATERIALS, twice(fx.Yeoh)])
def test_they_are_stored_even_where_the_energy_cannot_be(material, tmp_path):
    for given in ({}, {"strength": 235.0}, STEEL):
        write_results(stored(replace(material, **given), tmp_path), tmp_path, pictures=False)
        found = read_snapshot(tmp_path).layout.conditions.material
        assert found._properties() == given
        assert found == replace(material, **given) or type(material) not in FIELDS


def test_a_problem_file_gives_them(tmp_path):
    text = template_path("cantilever").read_text("utf-8")
    (tmp_path / "a.toml").write_text(text.replace("[material]", "[material]\nDensity = 2"), "utf-8")
    material = read_problem(tmp_path / "a.toml", MPI.COMM_WORLD).problem.material
    assert (material.density, material.strength) == (2, None)


def test_a_class_takes_them_by_a_default_of_none_and_else_they_are_its_parameters(tmp_path):
    @dataclass
    class Foam(fx.Material, model="foam"):
        density: float
        strength: float | None = None

        def energy(self, F):
            return self.density**2 * neo_hooke(F)

    found = stored(Foam(0.3, 5), tmp_path).layout.conditions.material
    assert found == Foam(0.3, 5)
    assert (found._identity(), found._properties()) == ([0.3], {"strength": 5})


def test_a_run_resumes_with_them_added_and_ends_on_the_same_design(tmp_path, monkeypatch):
    monkeypatch.setattr("fx_ica._pictures.results.draw_results", lambda *arguments: None)
    plain = block("quadrilateral")
    keys = {"volume_fraction": 0.5, "filter_radius": 3, "iterations": 2, "progress": False}
    first = fx.optimize(plain, out=tmp_path, **keys)
    steel = replace(plain, material=replace(plain.material, **STEEL))
    assert np.array_equal(fx.optimize(steel, **keys).variables, first.variables)
    fx.optimize(steel, out=tmp_path, resume=True, **keys)
    found = read_snapshot(tmp_path)
    assert found.layout.conditions.material == steel.material
    assert np.array_equal(found.variables, first.variables)
