"""STEP and 3MF, read back, and the overhang of an exported shape, measured on its file."""

import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import trimesh
from test_export import ball
from test_results import block, centres, layout_of, snapshot_of

import fx_ica as fx
from fx_ica._child import ChildFailure
from fx_ica._export import step
from fx_ica._export.export import export_shape
from fx_ica._export.patches import patchwork
from fx_ica._files.cad import CadFile


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "depth"), [("triangle", 2.5), ("hexahedron", 4)])
def test_a_section_comes_back_from_step_as_a_solid_with_a_spline_wall(kind, depth, tmp_path):
    more = {"thickness": depth} if kind == "triangle" else {}
    layout = layout_of(block(kind, cells=(36, 18, 2), **more))
    x, y = centres(layout).T[:2]
    density = np.clip(0.5 + 2 * (np.hypot((x - 6) / 2, y - 3) - 2), 0, 1)
    export_shape(snapshot_of(layout, density), tmp_path / "part.step")
    survey = CadFile(tmp_path / "part.step").survey(sketch=True)
    assert survey.measures[0] == pytest.approx(depth * (72 - np.pi * 4 * 2), rel=0.01)
    assert survey.notes == ["its unit is the millimetre"]
    assert [each["dim"] for each in survey.entities].count(3) == 1 and len(survey.entities) < 12
    text = (tmp_path / "part.step").read_text("latin-1")
    assert "B_SPLINE_CURVE" in text and "PRODUCT('part" in text
    assert re.findall(r"FILE_(\w+)\(", text) == ["DESCRIPTION", "NAME", "SCHEMA"]


def test_a_free_shape_goes_to_3mf(tmp_path):
    layout = layout_of(block("hexahedron", cells=(18, 9, 6)))
    snapshot = snapshot_of(layout, 1 - ball(layout, (6, 3, 4), 2))
    export_shape(snapshot, tmp_path / "part.3mf")
    model = ElementTree.fromstring(zipfile.ZipFile(tmp_path / "part.3mf").read("3D/3dmodel.model"))
    vertices, facets = (
        [[*map(kind, each.attrib.values())] for each in model.iterfind(f".//{{*}}{tag}")]
        for tag, kind in (("vertex", float), ("triangle", int))
    )
    mesh = trimesh.Trimesh(vertices, facets, process=False)
    assert model.get("unit") == "millimeter" and mesh.is_watertight
    assert mesh.volume == pytest.approx(288 * snapshot.density.mean(), rel=0.01)


@pytest.mark.slow
def test_the_overhang_holds_on_the_exported_file_as_verify_says(tmp_path):
    bridge = fx.Problem(
        mesh=fx.rectangle((48, 24), (48, 24)),
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=48, y=0), force=(0, -1))],
    )
    shares = []
    for rule in (None, {"direction": (0, 1), "angle": 45}):
        design = {"volume_fraction": 0.5, "filter_radius": 3, "projection": True, "overhang": rule}
        result = fx.optimize(bridge, **design, iterations=100, progress=False)
        result.export(tmp_path / "part.stl", overwrite=True)
        mesh = trimesh.load(tmp_path / "part.stl")
        walls = np.abs(mesh.face_normals[:, 2]) < 0.5
        hangs = (-mesh.face_normals[:, 1] > np.sin(np.radians(50))) & (
            mesh.triangles_center[:, 1] > 1e-3
        )
        shares.append(mesh.area_faces[hangs].sum() / mesh.area_faces[walls].sum())
    assert shares[1] < 0.01 and shares[0] > 0.05
    result.save(tmp_path / "run")
    assert fx.verify(tmp_path / "run")["overhang_share"] == pytest.approx(shares[1], abs=1e-4)


def kinds_of_faces(path):
    survey = CadFile(path).survey()
    kinds = [each["kind"] for each in survey.entities if each["dim"] == 2]
    return kinds, [each["dim"] for each in survey.entities].count(3), survey.measures[0]


def rod_to_a_boss():
    """Half of a drilled rod that ends on a boss, and an island beside it."""
    boss, hole = (
        fx.cylinder(start=(x, 0, 0), end=(x, 0, 4), radius=r) for x, r in ((9, 2.5), (3, 0.6))
    )
    regions = {"solid": [boss], "void": [hole]}
    layout = layout_of(block("hexahedron", cells=(18, 9, 6), symmetry={"y": 0}, **regions))
    x, y, z = centres(layout).T
    rod = np.clip(0.5 + 2 * (1.3 - np.hypot(y, z - 2)), 0, 1) * (x < 9) + ball(
        layout, (4, 4.5, 2), 1
    )
    return snapshot_of(layout, np.maximum(rod, layout.conditions.solid) * ~layout.conditions.void)


@pytest.mark.slow
def test_a_free_shape_is_one_solid_of_cylinders_planes_and_patches(tmp_path):
    for name in ("part.stl", "part.step"):
        line = export_shape(rod_to_a_boss(), tmp_path / name)
    kinds, solids, volume = kinds_of_faces(tmp_path / "part.step")
    assert solids == 1 and "1 island" in line and "could not" not in line
    assert volume == pytest.approx(trimesh.load(tmp_path / "part.stl").volume, rel=0.01)
    assert {"Cylinder", "Plane"} < set(kinds) and 20 < len(kinds) < 3000


@pytest.mark.slow
def test_if_the_faces_do_not_join_the_bodies_are_apart_and_that_is_said(tmp_path, monkeypatch):
    def only_splines(shape, numbers, *others):
        if numbers.max() >= 0:
            raise ChildFailure("its exact faces do not meet")
        return patchwork(shape, numbers, *others)

    monkeypatch.setattr(step, "patchwork", only_splines)
    line = export_shape(rod_to_a_boss(), tmp_path / "part.step")
    kinds, solids, _ = kinds_of_faces(tmp_path / "part.step")
    assert solids == 2 and "Cylinder" in kinds and "separate solids" in line


@pytest.mark.slow
def test_an_extruded_part_keeps_a_bore_across_its_extrusion(tmp_path):
    bore = fx.cylinder(start=(10, 0, 2), end=(10, 6, 2), radius=1)
    layout = layout_of(block("tetrahedron", cells=(12, 6, 4), void=[bore]))
    x, y, _ = centres(layout).T
    density = (np.hypot(x - 5, y - 3) > 1.8) & ~layout.conditions.void
    snapshot = snapshot_of(layout, density, summary={"settings": {"extrude": [0, 0, 1]}})
    export_shape(snapshot, tmp_path / "part.step")
    kinds, solids, volume = kinds_of_faces(tmp_path / "part.step")
    assert solids == 1 and "Cylinder" in kinds and len(kinds) < 30
    assert volume == pytest.approx(288 * density.mean(), rel=0.01)


COUNTERSUNK = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 12, 8, 6}; Cylinder(2) = {9, 4, -1, 0, 0, 8, 1.2};
Cone(3) = {9, 4, 4.8, 0, 0, 2, 1, 3};
BooleanDifference(4) = {Volume{1}; Delete;}{Volume{2, 3}; Delete;};
"""


@pytest.mark.slow
def test_a_countersunk_bore_keeps_its_radii_and_a_cavity_is_a_void(tmp_path):
    (tmp_path / "block.geo").write_text(COUNTERSUNK)
    domain = fx.read_domain(geometry=tmp_path / "block.geo", cell_size=1.2, order=1)
    layout = layout_of(block("tetrahedron", mesh=domain.mesh))
    snapshot = snapshot_of(layout, np.linalg.norm(centres(layout) - (3.5, 4, 3), axis=1) > 1.9)
    line = export_shape(snapshot, tmp_path / "part.step")
    kinds, solids, volume = kinds_of_faces(tmp_path / "part.step")
    assert solids == 1 and "1 closed void" in line and "could not" not in line
    assert [kinds.count(each) for each in ("Plane", "Cylinder", "Cone")] == [6, 1, 1]
    assert volume == pytest.approx(snapshot.density @ layout.volumes, rel=0.003)
    text = re.sub(r"\s", "", (tmp_path / "part.step").read_text("latin-1"))
    radii = np.unique(np.round([*map(float, re.findall(r"CIRCLE\('',#\d+,([^)]+)", text))], 5))
    assert radii.tolist() == [1.2, 2.2] and "BREP_WITH_VOIDS" in text


def test_a_failed_export_names_its_cause_and_changes_no_file(tmp_path, monkeypatch):
    (tmp_path / "writer.py").write_text("raise Exception('a face is inside out')")
    (tmp_path / "part.step").write_text("former")
    monkeypatch.setattr(step, "_WRITER", tmp_path / "writer.py")
    monkeypatch.setattr(step, "_WALL_TOLERANCES", [0])
    layout = layout_of(block("quadrilateral"))
    with pytest.raises(fx.SolveError, match="part.step: .*a face is inside out.*as .3mf"):
        export_shape(snapshot_of(layout, np.ones(18)), tmp_path / "part.step")
    assert (tmp_path / "part.step").read_text() == "former" and len([*tmp_path.iterdir()]) == 2
