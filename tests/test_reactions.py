"""The supports' forces and moments, against statics and beam theory."""

import numpy as np
import pytest
from test_results import block

import fx_ica as fx
from fx_ica._mesh.geometry import in_3d


def total_about_origin(entries):
    forces, places = (in_3d(np.array([e[key] for e in entries])) for key in ("force", "about"))
    moments = [np.pad(np.ravel(e["moment"]), (3 - np.size(e["moment"]), 0)) for e in entries]
    return forces.sum(axis=0), (moments + np.cross(places, forces)).sum(axis=0)


def moved(result, point, case=0):
    snapshot = result._snapshot
    node = np.linalg.norm(snapshot.layout.points - point, axis=1).argmin()
    return snapshot.layout.points[node] + snapshot.displacements[case, node]


@pytest.mark.parametrize("linear", [False, True])
def test_a_clamp_takes_the_load_times_its_arm_which_shortens_as_the_beam_bends(linear):
    beam = block(
        "quadrilateral",
        mesh=fx.rectangle((60, 4), (30, 2)),
        loads=[fx.Load(fx.at(x=60, y=2), force=(0, -10))],
    )
    result = fx.solve(beam, linear=linear)
    arm = 60 if linear else moved(result, (60, 2))[0]
    (clamp,) = result.summary["supports"]
    assert linear or arm < 52
    assert (clamp["name"], clamp["about"]) == ("support 1", [0, 2])
    assert [*clamp["force"], clamp["moment"]] == pytest.approx([0, 10, 10 * arm], abs=1e-3)


def test_a_propped_cantilever_shares_its_load_as_beam_theory_says():
    beam = block(
        "quadrilateral",
        mesh=fx.rectangle((80, 2), (160, 2)),
        supports=[fx.Support(fx.at(x=0)), fx.Support(fx.at(x=80, y=1), fix=["y"])],
        loads=[fx.Load(fx.at(x=40), force=(0, -16))],
    )
    clamp, prop = fx.solve(beam, linear=True).summary["supports"]
    found = clamp["force"][1], prop["force"][1], clamp["moment"], prop["moment"]
    assert found == pytest.approx([11, 5, 3 * 80, 0], rel=5e-3)


@pytest.mark.parametrize("kind", ["quadrilateral", "hexahedron"])
def test_supports_springs_and_planes_balance_each_case_in_its_deformed_position(kind):
    dim = 2 + (kind == "hexahedron")
    corner = (12, 6, 4)[:dim]
    forces = {"bend": np.array([10, 60, -30][:dim]), "push": np.array([-90, 20, 25][:dim])}
    place = fx.at(**dict(zip("xyz", corner, strict=False)))
    problem = block(
        kind,
        symmetry={"x": 0},
        supports=[fx.Support(fx.at(x=(2, 4), y=0), displacement=(0.4, 0.5, 0)[:dim])],
        springs=[fx.Spring(fx.at(x=12, y=0), stiffness=(30, 20, 10)[:dim])],
        loads=[fx.Load(place, force=force, case=name) for name, force in forces.items()],
    )
    result = fx.solve(problem)
    for index, (case, force) in enumerate(forces.items()):
        entries = [each for each in result.summary["supports"] if each["case"] == case]
        names = ["support 1", "symmetry plane x = 0", f"spring at {(12, 0, 2)[:dim]}"]
        assert [each["name"] for each in entries] == names
        assert entries[0]["about"] == pytest.approx([3.4, 0.5, 2][:dim])
        load, at, at_rest = in_3d(np.array([force, moved(result, corner, index), corner]))
        held, moment = total_about_origin(entries)
        assert held == pytest.approx(-load, abs=1e-3)
        assert moment == pytest.approx(-np.cross(at, load), abs=1e-2)
        assert moment != pytest.approx(-np.cross(at_rest, load), abs=1)
