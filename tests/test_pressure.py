"""Pressure on faces, against closed forms and CalculiX, and in chambers, against that."""

import json
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from conftest import COMMAND
from parts import column, displacement_at
from scipy.integrate import quad
from scipy.optimize import brentq
from test_deck import largest_by_both, needs_ccx
from test_results import KINDS, block, centres, layout_of, snapshot_of
from test_verify import curve

import fx_ica as fx
from fx_ica._cli.main import main
from fx_ica._storage.folder import write_results

RUBBER = fx.MooneyRivlin(c10=0.5, c01=0, bulk=1000)


@pytest.mark.parametrize(("kind", "order"), [*zip(KINDS, (2, 1, 1, 2), strict=True)])
def test_a_block_under_all_round_pressure(kind, order):
    """St Venant–Kirchhoff's Cauchy stress is 3K (λ² − 1) / 2λ, or in plane strain has no λ."""
    dim = 2 + (kind in KINDS[2:])
    ends = dict(zip("xyz", (12, 6, 4)[:dim], strict=False))
    problem = block(
        kind,
        cells=(2, 2, 1),
        order=order,
        plane="strain",
        material=fx.StVenantKirchhoff(young=100, poisson=0.25),
        supports=[],
        symmetry=dict.fromkeys(ends, 0),
        loads=[],
        pressures=[fx.Pressure(fx.at(**{axis: end}), pressure=20) for axis, end in ends.items()],
    )
    result = fx.solve(problem)
    stretch = brentq(lambda s: (40 * dim + 80) * (s**2 - 1) / 2 / s ** (dim - 2) + 20, 0.6, 1)
    corner = np.array(list(ends.values()))
    np.testing.assert_allclose(displacement_at(result, *corner), (stretch - 1) * corner, rtol=1e-6)
    assert result.objective == pytest.approx(20 * corner.prod() * (1 - stretch**dim), rel=1e-6)


def quarter_ring(inner, outer, cells, pressure, at, **given):
    kind = dolfinx.mesh.CellType.quadrilateral
    corners = [(inner, 0), (outer, np.pi / 2)]
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, corners, cells, kind)
    radius, angle = mesh.geometry.x.T[:2].copy()
    mesh.geometry.x[:, :2] = (radius * [np.cos(angle), np.sin(angle)]).T
    wall = fx.Pressure(lambda x: np.isclose(np.hypot(x[0], x[1]), at), pressure=pressure)
    return fx.Problem(mesh=mesh, symmetry={"x": 0, "y": 0}, pressures=[wall], **given)


def test_a_thick_rubber_tube_that_is_blown_to_twice_its_bore():
    """Incompressible and neo-Hookean: dσᵣ/dr = μ (λ² − λ⁻²) / r, with r² = R² + 3."""
    pressure = quad(lambda r: (r**2 / (r**2 - 3) - (r**2 - 3) / r**2) / r, 2, 7**0.5)[0]
    tube = quarter_ring(1, 2, (12, 24), pressure, 1, material=RUBBER, plane="strain", thickness=3)
    result = fx.solve(tube)
    assert 1 + displacement_at(result, 1, 0)[0] == pytest.approx(2, rel=0.01)
    assert result.summary["stable"]


def test_a_ring_buckles_at_three_ei_over_r_cubed():
    """A load that kept its direction would need four."""
    material = fx.SimoCiarlet(young=12e6, poisson=0)
    ring = quarter_ring(99.5, 100.5, (1, 60), 1, 100.5, material=material, order=2)
    factor = fx.solve(ring, buckling=True).summary["buckling_factor"]
    assert factor == pytest.approx(3, rel=0.02)


def test_becks_column_stays_straight_far_past_eulers_load():
    """The load turns with the end. The tangent's symmetric part is indefinite there."""
    dead = column(6)
    pressure = fx.Pressure(fx.at(x=100), pressure=-dead.loads[0].force[0] / 4)
    result = fx.solve(replace(dead, loads=[], pressures=[pressure]))
    assert result.summary["stable"] and abs(displacement_at(result, 100, 2)[1]) < 1e-6


def test_a_shortened_column_buckles_though_its_tangent_is_not_symmetric():
    dead = column(1)
    pushed = fx.Support(fx.at(x=100), fix=["x"], displacement=(-0.3, 0))
    side = fx.Pressure(fx.at(x=(50, 100), y=4), pressure=1e-5)
    result = fx.solve(replace(dead, loads=[], supports=[*dead.supports, pushed], pressures=[side]))
    # The elastica's sway, from the shortening beyond the critical strain.
    sway = 4 / np.pi * np.sqrt(100 * (0.3 - 100 * np.pi**2 * 4**2 / 12 / 100**2))
    assert result.summary["stable"]
    assert abs(displacement_at(result, 100, 2)[1]) == pytest.approx(sway, rel=0.1)


def test_a_box_presses_on_its_share_of_a_face_in_its_own_case():
    pressures = [fx.Pressure(fx.at(x=(2.3, 9.1), y=6), pressure=2, case="rain")]
    loads = [fx.Load(fx.at(x=12), force=(5, 0), case="pull")]
    problem = block("quadrilateral", thickness=3, loads=loads, pressures=pressures)
    reactions = fx.solve(problem, linear=True).summary["case_reactions"]
    assert reactions["rain"]["support 1"] == pytest.approx([0, 2 * 3 * 6.8], abs=1e-6)
    assert reactions["pull"]["support 1"] == pytest.approx([-5, 0], abs=1e-6)


@pytest.mark.slow
@needs_ccx
@pytest.mark.parametrize(("kind", "pressure"), [("quadrilateral", 1.2), ("hexahedron", 1.5)])
def test_calculix_bends_a_strip_alike(kind, pressure, tmp_path):
    pressures = [fx.Pressure(fx.at(x=(2, 12), y=0), pressure=pressure)]
    material = fx.StVenantKirchhoff(young=3000, poisson=0.3)
    given = {"plane": "strain", "material": material, "loads": [], "pressures": pressures}
    problem = block(kind, cells=(12, 6, 2), **given)
    theirs, ours = largest_by_both(problem, [(0, 0, 12, 0, 1)], tmp_path, objective=1e3)
    assert ours > 4 and theirs == pytest.approx(ours, rel=0.002)


def box_with_chamber(kind, **given):
    """Walls 1.5 thick round a chamber at the clamp, and a closed cavity beyond it."""
    inlet = fx.Pressure(fx.at(x=0, y=(2.5, 3.5)), pressure=20, outside=fx.at(x=12))
    planes = {"symmetry": {"z": 0}} if kind in KINDS[2:] else {}
    problem = block(kind, **{"loads": [], "pressures": [inlet]} | planes | given)
    x, y, *z = centres(layout_of(problem)).T
    hollow = (abs(y - 3) < 1.5) & ((x < 7) | (abs(x - 9.5) < 1))
    return problem, ~(hollow & (z[0] < 3 if planes else True))


def stored(problem, density, folder):
    write_results(
        snapshot_of(layout_of(problem), density, summary={"objective": 1e3}), folder, pictures=False
    )
    return folder


@pytest.mark.slow
def test_a_chamber_acts_as_a_pressure_on_its_walls(tmp_path):
    problem, density = box_with_chamber("quadrilateral", cells=(96, 48))
    chamber = fx.at(x=(0, 7), y=(1.5, 4.5))
    walls = replace(problem, void=[chamber], pressures=[fx.Pressure(chamber, pressure=20)])
    expected = fx.solve(walls, density=1.0 * density).objective
    assert fx.solve(problem, density=1.0 * density).objective == pytest.approx(expected, rel=0.04)
    for each in (problem, walls, replace(problem, void=[chamber])):
        outcome = fx.verify(stored(each, density, tmp_path), MPI.COMM_SELF)
        assert outcome["objective"] == pytest.approx(expected, rel=0.04)
    table = curve(tmp_path)
    assert table["pressure"][-1] * table["volume"][-1] == pytest.approx(outcome["objective"])


@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
def test_a_hole_in_a_wall_is_found(kind, tmp_path):
    problem, density = box_with_chamber(kind, cells=(24, 12, 8))
    x, y = centres(layout_of(problem)).T[:2]
    density &= (abs(x - 4) > 0.5) | (y < 3)
    with pytest.raises(
        fx.SolveError, match=r"chamber of the pressure leaks, at \([34][.\d]*, [456]"
    ):
        fx.verify(stored(problem, density, tmp_path), MPI.COMM_SELF)
    with pytest.raises(fx.SolveError, match="the chamber leaks"):
        fx.solve(problem, density=1.0 * density)


@pytest.mark.slow
def test_a_vacuum_on_quadratic_cells_is_verified_unless_its_inlet_is_plugged(tmp_path):
    vacuum = fx.Pressure(fx.at(x=0, y=(2.5, 3.5)), pressure=-20, outside=fx.at(x=12))
    problem, density = box_with_chamber(
        "quadrilateral", cells=(24, 12), order=2, pressures=[vacuum]
    )
    outcome = fx.verify(stored(problem, density, tmp_path), MPI.COMM_SELF)
    expected = fx.solve(problem, density=1.0 * density).objective
    assert outcome["objective"] == pytest.approx(expected, rel=0.15)
    with pytest.raises(fx.SolveError, match="inlet of the pressure is plugged"):
        fx.verify(stored(problem, density | True, tmp_path), MPI.COMM_SELF)


def test_a_pressed_face_that_has_vanished_is_a_failure(tmp_path):
    problem = block("quadrilateral", loads=[], pressures=[fx.Pressure(fx.at(y=6), pressure=1)])
    x, y = centres(layout_of(problem)).T[:2]
    with pytest.raises(fx.SolveError, match=r"pressure has lost [456]\d % of its face"):
        fx.verify(stored(problem, (x < 6) | (y < 2), tmp_path), MPI.COMM_SELF)


@pytest.mark.parametrize(
    ("pressure", "void", "message"),
    [
        (fx.Pressure(fx.at(x=6), pressure=1), [], "pressure 1, at: .* holds no face"),
        (fx.Pressure(fx.at(x=0), pressure=1), [], "only on faces that a support holds"),
        (fx.Pressure(fx.at(y=6), pressure="1"), [], "pressure 1, pressure: "),
        (fx.Pressure(fx.at(y=6), pressure=0), [], "nothing loads the part"),
        (fx.Pressure(fx.at(x=0), pressure=1, outside=fx.at(x=99)), [], "1, outside: .* no face"),
        (fx.Pressure(fx.at(x=0), pressure=1, outside=fx.at(x=12)), [fx.at(y=(2, 4))], "for a wall"),
    ],
)
def test_a_pressure_that_cannot_act_is_refused(pressure, void, message):
    with pytest.raises(fx.InputError, match=message):
        fx.solve(block("quadrilateral", loads=[], pressures=[pressure], void=void))


LID = """
[domain]
size = [40, 16]
cells = [30, 12]
[material]
young = 100
poisson = 0.3
[[support]]
at = { x = [0, 4], y = 0 }
[[support]]
at = { x = [36, 40], y = 0 }
[[pressure]]
at = { x = [4, 36], y = 0 }
pressure = 1
outside = { y = 16 }
[design]
volume_fraction = 0.4
filter_radius = 3
"""


@pytest.mark.slow
def test_a_lid_from_a_file_resumes_on_two_ranks_and_becomes_a_closed_arch(
    tmp_path, monkeypatch, mpirun
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lid.toml").write_text(LID)
    main(["check", "lid.toml"])
    for out, count in (("whole", "8"), ("parts", "4")):
        main(["run", "lid.toml", "--out", out, "--iterations", count])
    arguments = "run", "lid.toml", "--out", "parts", "--iterations", "8", "--resume"
    done = mpirun(2, *COMMAND, *arguments)
    assert done.returncode == 0, done.stderr
    whole, parts = (
        json.loads((tmp_path / out / "summary.json").read_text()) for out in ("whole", "parts")
    )
    assert parts["objective"] == pytest.approx(whole["objective"], rel=0.01)

    main(["run", "lid.toml", "--out", "whole", "--resume"])
    assert fx.verify("whole")["pieces"] == 1
    (tmp_path / "lid.toml").write_text(LID.replace("pressure = 1", "pressure = 2"))
    with pytest.raises(SystemExit):
        main(["run", "lid.toml", "--out", "whole", "--resume"])
