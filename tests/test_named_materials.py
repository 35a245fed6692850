"""Named materials, in each system of units."""

from mpi4py import MPI

import pytest

import fx_ica as fx
from fx_ica._files.material_table import MaterialReader
from fx_ica._files.problem_file import read_problem
from fx_ica._problem.named_materials import NAMED


def test_steel_has_the_values_of_a_handbook_in_each_unit():
    found = {unit: vars(fx.named_material("steel", unit=unit)) for unit in ("mm", "m", "in")}
    assert found["mm"] == {"young": 210e3, "poisson": 0.3, "density": 7.8e-9, "strength": 235}
    assert found["m"] == {"young": 210e9, "poisson": 0.3, "density": 7800, "strength": 235e6}
    # 30.5 Msi, 34.1 ksi, and 0.282 lb/in³ under a gravity of 386.1 in/s².
    inches = {"young": 30.5e6, "poisson": 0.3, "density": 0.282 / 386.1, "strength": 34.1e3}
    assert found["in"] == pytest.approx(inches, rel=2e-3)


@pytest.mark.parametrize("name", NAMED)
def test_the_manual_gives_the_values_that_are_used(name, pytestconfig):
    page = (pytestconfig.rootpath / "docs/materials.md").read_text("utf-8")
    (row,) = (line for line in page.splitlines() if line.startswith(f'| `"{name}"`'))
    shown = [float(cell.split(", ")[0].replace(",", "")) for cell in row.split("|")[3:7]]
    own = fx.named_material(name, unit="mm")
    assert shown == pytest.approx([own.young, own.poisson, 1e12 * own.density, own.strength])


def test_a_file_may_spell_a_name_freely_and_replace_a_value(tmp_path):
    text = '[domain]\nsize = [2, 1]\ncells = [2, 1]\n[material]\nName = "Ti6Al4V"\nunit = "MM"\n'
    (tmp_path / "a.toml").write_text(text + "strength = 828")
    material = read_problem(tmp_path / "a.toml", MPI.COMM_WORLD).problem.material
    assert material == fx.SimoCiarlet(young=114e3, poisson=0.33, density=4.43e-9, strength=828)
    assert MaterialReader("part.STP").read("material", {"name": "Aluminum"}).young == 68900


@pytest.mark.parametrize(
    ("geometry", "table", "message"),
    [
        (None, {"name": "steel"}, "unit: a named material needs the problem's unit"),
        ("a.brep", {"name": "steel"}, "unit: a named material needs the problem's unit"),
        ("a.step", {"name": "steel", "unit": "m"}, "'m' contradicts the geometry"),
        (None, {"name": "stele", "unit": "m"}, "Did you mean 'steel'"),
        (None, {"name": "steel", "unit": "cm"}, "unit: 'cm' is not known"),
        (None, {"young": 1, "poisson": 0, "unit": "m"}, "it goes with `name`"),
        (None, {"name": "TPU", "unit": "m", "model": "yeoh"}, "c10: it is missing"),
    ],
)
def test_what_would_be_a_guess_is_refused(geometry, table, message):
    with pytest.raises(fx.InputError, match=message):
        MaterialReader(geometry).read("material", table)
