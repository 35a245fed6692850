"""The part apart from the cells: exact regions, fair outlines, and the rules of manufacture."""

from dataclasses import replace

import hypothesis
import hypothesis.strategies as some
import numpy as np
import pytest
import trimesh
from test_results import KINDS, SIZE, block, centres, layout_of, snapshot_of

import fx_ica as fx
from fx_ica._export.export import export_shape
from fx_ica._mesh.nearest import nearest_on
from fx_ica._part.carrying import part_layout
from fx_ica._part.crossings import crossing_pairs
from fx_ica._part.integrity import integrity
from fx_ica._part.part import Part
from fx_ica._part.shape import unit
from fx_ica._storage import store

BORED_BLOCK = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 12, 6, 2}; Cylinder(2) = {9, 3, -1, 0, 0, 4, 1.2};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Physical Surface("bore") = Surface In BoundingBox{7, 1, -1, 11, 5, 3};
Physical Volume("block") = {3};
"""


def part_of(layout, density, **settings):
    return Part.of(snapshot_of(layout, density, summary={"settings": settings}))


def middles(shape, chosen):
    return shape.vertices[shape.facets[chosen]].mean(axis=1)


@pytest.fixture(scope="module")
def bored(tmp_path_factory):
    """A bar that ends on the ring round a bore, on coarse straight cells, as it is stored."""
    folder = tmp_path_factory.mktemp("bored")
    (folder / "block.geo").write_text(BORED_BLOCK)
    domain = fx.read_domain(geometry=folder / "block.geo", cell_size=1, order=2)
    ring, load = (
        fx.near(domain.at("bore"), distance=0.9),
        fx.Load(domain.at("bore"), force=(1, 0, 0)),
    )
    layout = layout_of(block("tetrahedron", mesh=domain.mesh, solid=[ring], loads=[load]))
    x, y = centres(layout).T[:2]
    density = layout.conditions.solid | (np.abs(y - 3) < 1.1) & (x < 9)
    (folder / "design.h5").write_bytes(store.encode(snapshot_of(layout, density)))
    return store.read(folder / "design.h5")


@pytest.mark.slow
def test_a_bore_and_its_ring_are_exact_in_the_file(bored, tmp_path):
    export_shape(bored, tmp_path / "part.stl")
    mesh = trimesh.load(tmp_path / "part.stl")
    walls = mesh.triangles_center[np.abs(mesh.face_normals[:, 2]) < 0.5]
    radii = np.linalg.norm(walls[walls[:, 0] > 9, :2] - (9, 3), axis=1)
    np.testing.assert_allclose(radii, np.where(radii < 1.5, 1.2, 2.1), rtol=0.002)
    assert mesh.is_watertight
    assert mesh.volume == pytest.approx(bored.density @ bored.layout.volumes, rel=0.002)


@pytest.mark.slow
def test_the_fitted_cells_are_curved_on_a_bore_and_take_its_load(bored):
    part = Part.of(bored)
    layout = part_layout(part, integrity(part))
    radii, force = (
        np.linalg.norm(layout.points[:, :2] - (9, 3), axis=1),
        layout.conditions.cases[0].force,
    )
    assert radii.min() == pytest.approx(1.2, rel=0.003)
    assert layout.volumes.sum() == pytest.approx(part.shape.measures().sum(), rel=0.005)
    assert force[radii < 1.21, 0].sum() == pytest.approx(1, abs=0.03)
    corners = layout.points[layout.cells]
    edges = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    assert (layout.volumes / edges**3).min() > 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_regions_that_cut_through_cells_have_their_own_faces(kind):
    centre, box = (3.1, 3.2, 2.0)[: 2 + (kind in KINDS[2:])], fx.at(x=(8.3, 10.6), y=(1.4, 4.7))
    regions = {"void": [fx.sphere(centre=centre, radius=1.6)], "solid": [box]}
    layout = layout_of(block(kind, cells=(12, 6, 4), **regions))
    density = layout.conditions.solid | (centres(layout)[:, 0] < 6) & ~layout.conditions.void
    shape = part_of(layout, density).shape
    radii = np.linalg.norm(middles(shape, slice(None)) - centre, axis=1)
    np.testing.assert_allclose(radii[radii < 1.9], 1.6, rtol=0.002)
    pad = shape.vertices[shape.vertices[:, 0] > 7.5, :2]
    np.testing.assert_allclose(
        [pad.min(axis=0), pad.max(axis=0)], [(8.3, 1.4), (10.6, 4.7)], atol=1e-4
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_layer_near_a_face_has_its_thickness(kind):
    face = fx.near(lambda x: (x[1] < 1e-9) & (np.abs(x[0] - 6) < 3.1), distance=1.3)
    layout = layout_of(block(kind, cells=(12, 6, 2), solid=[face]))
    shape = part_of(layout, layout.conditions.solid).shape
    x, y = middles(shape, shape.free).T[:2]
    np.testing.assert_allclose(np.hypot((np.abs(x - 6) - 3).clip(0), y), 1.3, atol=0.03)


@pytest.mark.parametrize(
    ("degrees", "grey_width", "most"),
    [*((each, 1e-9, 0.03) for each in (3, 8, 14, 22, 33, 58)), (3, 1, 0.01), (26, 1, 0.01)],
)
def test_the_steps_of_a_slanted_member_leave_no_waves(degrees, grey_width, most):
    layout = layout_of(block("quadrilateral", mesh=fx.rectangle((60, 60), (60, 60))))
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([(cosine, -sine), (sine, cosine)])
    depths = 2.6 - np.abs((centres(layout) - 30.2) @ turn[:, 1])
    shape = part_of(layout, (0.5 + depths / grey_width).clip(0, 1)).shape
    along, across = ((shape.vertices - 30.2) @ turn).T
    edge = (np.abs(along) < 20) & (across > 0)
    line = np.polyval(np.polyfit(along[edge], across[edge], 1), along[edge])
    assert np.abs(across[edge] - line).max() < most
    assert line.mean() == pytest.approx(2.6, abs=0.1)


@pytest.mark.parametrize(("half_width", "added"), [(1, True), (2, False)])
def test_a_member_meets_a_solid_region_with_a_fillet_and_no_bulge(half_width, added):
    layout = layout_of(block("quadrilateral", cells=(24, 12), solid=[fx.at(x=(8, 12), y=(1, 5))]))
    density = layout.conditions.solid | (np.abs(centres(layout)[:, 1] - 3) < half_width)
    shape = part_of(layout, density).shape
    assert np.abs(shape.vertices[:, 1] - 3).max() < 2.02
    gap = np.linalg.norm(shape.vertices - (8, 3 + half_width), axis=1).min()
    assert (gap > 0.15) == added


def test_a_stray_cell_on_a_solid_region_leaves_no_wart():
    layout = layout_of(block("quadrilateral", cells=(24, 12), solid=[fx.at(y=(0, 2))]))
    x, y = centres(layout).T
    shape = part_of(layout, (y < 2) | (x < 3) | (y < 2.5) & (np.abs(x - 8) < 0.5)).shape
    assert shape.vertices[shape.vertices[:, 0] > 5, 1].max() == pytest.approx(2)


@pytest.mark.parametrize("kind", KINDS[::2])
def test_a_mirrored_design_is_its_own_image_on_a_lopsided_mesh(kind):
    layout = layout_of(block(kind, cells=(11, 7, 3)))
    x, y = centres(layout).T[:2]
    shape = part_of(layout, np.abs(np.abs(y - 3) - x / 6) < 1, mirror={"y": 3}).shape
    image = shape.vertices.copy()
    image[:, 1] = 6 - image[:, 1]
    feet = nearest_on(shape.vertices[shape.facets], image, 60)[1]
    assert np.linalg.norm(feet - image, axis=1).max() < 0.005


def test_an_extruded_design_has_straight_walls_on_tetrahedra():
    layout, along = layout_of(block("tetrahedron", cells=(12, 6, 4))), unit(np.array([1, 0, 4.0]))
    x, y, z = centres(layout).T
    shape = part_of(layout, np.hypot(x - z / 4 - 5, y - 3) > 2, extrude=along.tolist()).shape
    assert shape.free.any() and np.abs(shape.areas()[shape.free] @ along).max() < 1e-4


@pytest.mark.parametrize("kind", KINDS[1::2])
def test_the_roof_of_a_round_hole_is_cut_to_the_overhang_s_angle(kind):
    layout = layout_of(block(kind, cells=(24, 12, 2)))
    x, y = centres(layout).T[:2]
    part = part_of(layout, np.hypot(x - 6, y - 2.5) > 1.5, overhang=[0, 1, 0][: layout.dim])
    areas = part.shape.areas()[part.shape.free]
    hangs = -unit(areas)[:, 1] > np.sin(np.radians(50))
    assert np.linalg.norm(areas[hangs], axis=1).sum() < 0.05 * np.linalg.norm(areas, axis=1).sum()


def test_a_flat_ledge_is_not_passed_off_as_printable():
    layout = layout_of(block("quadrilateral", cells=(48, 24)))
    x, y = centres(layout).T
    part = part_of(layout, (x < 2) | (y > 4), overhang=[0, 1])
    assert part.printer.findings(part.shape)["overhang_share"] > 0.2


def test_an_island_is_left_out_of_the_file_and_that_is_said(tmp_path):
    layout = layout_of(block("quadrilateral", cells=(24, 12)))
    x, y = centres(layout).T
    density = (y < 3) | (np.abs(x - 6) < 2) & (np.abs(y - 5) < 0.5)
    line = export_shape(snapshot_of(layout, density), tmp_path / "part.stl")
    assert "1 piece" in line and "Left out as loose: 1 island with" in line
    assert trimesh.load(tmp_path / "part.stl").volume == pytest.approx(36, rel=0.02)


def random_snapshot(kind, seed):
    """Any field, in any domain, with any regions and rule."""
    random, dim = np.random.default_rng(seed), 2 + (kind in KINDS[2:])
    places = random.uniform(0.25, 0.75, (3, dim)) * SIZE[:dim]
    rod = fx.cylinder(
        start=places[0], end=places[0] + 9 * unit(random.normal(size=dim)), radius=1.5
    )
    regions = [
        rod,
        fx.sphere(centre=places[1], radius=1.9),
        fx.at(x=(places[2, 0], 11), y=(0, 2.2)),
    ]
    void, *solid = random.permutation(np.array(regions))
    layout = layout_of(block(kind, cells=(8, 4, 3), symmetry={"y": 0}, solid=solid))
    other = layout_of(block(kind, cells=(8, 4, 3), solid=[void]))
    conditions = replace(layout.conditions, void=other.conditions.solid)
    exact = replace(
        layout.exact, void=other.exact.solid, replaced=layout.exact.replaced | conditions.void
    )
    # Half the domains are bent and tapered, but keep their plane of symmetry.
    waves = np.sin(layout.points @ random.normal(0, 0.3, (dim, dim)) + random.uniform(0, 6, dim))
    waves[:, 1] *= layout.points[:, 1] / SIZE[1]
    points = layout.points + 0.7 * (seed % 2) * waves
    layout = replace(layout, points=points, conditions=conditions, exact=exact)
    density = np.where(conditions.solid, 1, random.random(len(layout.cells)) ** 0.7)
    rules = [{}, {"mirror": {"x": 6}}, {"overhang": [1, 0, 0][:dim]}][seed % 3]
    return snapshot_of(layout, density, summary={"settings": rules})


@pytest.mark.slow
@hypothesis.settings(max_examples=16, deadline=None, derandomize=True, database=None)
@hypothesis.example(kind="triangle", seed=1)
@hypothesis.given(kind=some.sampled_from(KINDS), seed=some.integers(0, 10**6))
def test_any_field_in_any_domain_is_watertight_and_uncrossed(kind, seed, tmp_path_factory):
    file = tmp_path_factory.mktemp("any") / "part.stl"
    export_shape(random_snapshot(kind, seed), file)
    mesh = trimesh.load(file)
    assert mesh.is_watertight and mesh.is_winding_consistent
    assert not len(crossing_pairs(np.array(mesh.vertices), np.array(mesh.faces)))


def test_a_support_over_a_block_holds_all_of_it_on_the_fitted_mesh():
    supports = [fx.Support(fx.at(x=(0, 3)))]
    layout = layout_of(block("quadrilateral", cells=(12, 6), supports=supports))
    part = Part(layout, np.ones(len(layout.cells)))
    fitted = part_layout(part, integrity(part))
    np.testing.assert_array_equal(fitted.conditions.fixed[:, 0], fitted.points[:, 0] < 3 + 1e-5)
