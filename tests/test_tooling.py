"""Moulds and mills: the design map, the real shape, and rays on the exported file."""

import numpy as np
import pytest
import test_manufacturing as maps
import trimesh
from test_finish import as_run
from test_results import block, centres, layout_of
from test_shape import part_of
from test_shape_demands import shape_checks
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkStaticCellLocator
from vtkmodules.vtkIOGeometry import vtkSTLReader

import fx_ica as fx
from fx_ica._design.base import gather_cells
from fx_ica._design.chain import Field, prepared
from fx_ica._design.extrude import Extrude
from fx_ica._design.mirror import Mirror
from fx_ica._design.overhang import Overhang
from fx_ica._design.tooling import Draw, Mill
from fx_ica._part.shape import as_solid
from fx_ica._part.tooling import Tools
from fx_ica._problem.meshes import mesh_from_arrays
from fx_ica._problem.setup import Setup


@pytest.fixture(scope="module", params=maps.KINDS)
def setup(request):
    return maps.block(request.param)


def smooth(depths):
    """As a filter leaves an edge."""
    return (0.5 + depths / 4).clip(1e-3, 1)


def wrong_share(setup, values, depths):
    """Of the cells that are clearly in or out of the wanted shape."""
    return ((values > 0.5) != (depths > 0))[np.abs(depths) > 0.4].mean()


@pytest.mark.parametrize("parts", [1, 2])
def test_a_mould_fills_between_two_bars_and_with_one_part_down_to_the_floor(setup, parts):
    x, y = setup.domain.centres.T[:2]
    bars = np.minimum(3 - abs(x - 8), np.maximum(1.4 - abs(y - 9.5), 1.4 - abs(y - 4)))
    wanted = np.minimum(3 - abs(x - 8), 10.9 - y if parts == 1 else 4.15 - abs(y - 6.75))
    filled = maps.apply(setup, [Draw(maps.up(setup), parts=parts)], smooth(bars))
    assert wrong_share(setup, filled, wanted) < 0.002


def test_a_wall_widens_by_the_draft(setup):
    x, y = setup.domain.centres.T[:2]
    filled = maps.apply(setup, [Draw(maps.up(setup), 15, 1)], smooth(3 - abs(x - 12)))
    wanted = 3 + (12 - y) * np.tan(np.radians(15)) - abs(x - 12)
    assert wrong_share(setup, filled, wanted) < 0.002


def test_a_mill_keeps_the_pockets_that_one_of_its_tools_can_reach(setup):
    x, y = setup.domain.centres.T[:2]
    slanted, level = abs(x - y - 2) / 2**0.5 - 2, np.maximum(abs(y - 5) - 2, 16 - x)
    pocket, dim = np.maximum(slanted, 4 - y), setup.domain.dim
    design = smooth(np.minimum(pocket, level))
    for directions, wanted in [
        ([[1, 1, 0], [1, 0, 0]], np.minimum(pocket, level)),
        ([[1, 0, 0]], level),
        ([[-1, 0, 0], [0, -1, 0]], 1 + 0 * x),
    ]:
        filled = maps.apply(setup, [Mill([each[:dim] for each in directions])], design)
        assert wrong_share(setup, filled, wanted) < 0.01


def test_a_uniform_start_stays_and_the_transposes_match_finite_differences(setup):
    dim, random = setup.domain.dim, np.random.default_rng(0)
    values, step, weights = random.uniform(0.4, 0.5, (3, setup.domain.cell_count))
    for rule in (Draw(maps.up(setup), 10), Mill([[1, 2, 3][:dim], [-1, 0, 0][:dim]])):
        (rule,) = prepared([rule], gather_cells(setup))
        assert rule.forward(0 * values + 0.2) == pytest.approx(0.2, abs=1e-6)
        ahead, behind = (rule.forward(values + h * (step - 0.45)) for h in (1e-5, -1e-5))
        found = rule.transpose(values, weights) @ (step - 0.45)
        assert found == pytest.approx(weights @ (ahead - behind) / 2e-5, rel=1e-5)


def test_a_solid_region_casts_a_shadow_and_a_void_one_none():
    setup = maps.block(
        "quadrilateral", solid=[fx.at(x=(4, 6), y=(8, 9))], void=[fx.at(x=(14, 18), y=(8, 9))]
    )
    x, y = setup.domain.centres.T
    filled = maps.apply(setup, [Draw([0, 1], parts=1)], 1.0 * setup.conditions.void)
    assert np.array_equal(filled > 0.5, (abs(x - 5) < 1) & (y < 8))


def test_cells_that_are_absent_are_void():
    whole = maps.block("hexahedron")
    x, y, z = whole.domain.centres.T
    design = smooth(np.minimum(2 - abs(x - 9), 1.5 - abs(abs(y - 6) - 3)))
    kept = (x < 14) | (y < 2)
    used, cells = np.unique(whole.domain.all_cells[kept], return_inverse=True)
    mesh = mesh_from_arrays(whole.domain.comm, whole.domain.all_points[used], cells.reshape(-1, 8))
    part = Setup.from_problem(
        fx.Problem(
            **{k: getattr(whole.problem, k) for k in ("material", "supports", "loads")}, mesh=mesh
        )
    )
    rule = [Draw([0, 1, 0], 5)]
    expected = maps.apply(whole, rule, design)[kept]
    assert maps.apply(part, rule, design[kept]) == pytest.approx(expected, abs=0.01)


def test_the_image_in_a_symmetry_plane_stands_in_a_tool_s_way():
    setup = maps.block("quadrilateral", symmetry={"y": 12})
    x, y = setup.domain.centres.T
    (rule,) = prepared([Draw([0, 1])], gather_cells(setup))
    filled = Field(smooth(np.minimum(3 - abs(x - 8), 2 - abs(y - 4)))).through([rule]).density
    assert wrong_share(setup, filled, np.minimum(3 - abs(x - 8), y - 2)) < 0.002


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([Draw([0, 0, 1])], "2D part is open along z"),
        ([Draw(1)], "give a list"),
        ([Draw([0, 1], 30)], "draft.*at most 20"),
        ([Draw([0, 1], parts=3)], "1 or 2"),
        ([Mill([0, 1])], "list of vectors"),
        ([Mill([])], "list of vectors"),
        ([Overhang([0, 1]), Draw([0, 1])], "draw: it and `overhang`"),
        ([Draw([0, 1]), Mill([[0, 1]])], "mill: it and `draw`"),
        ([Extrude([0, 1]), Draw([0, 1], 2)], "draft.*`extrude`"),
        ([Extrude([0, 1]), Mill([[1, 1]])], "oblique to `extrude`"),
        ([Mirror({"y": 6}), Draw([0, 1], parts=1)], r"`mirror` in y.*\(0, -1\).*parts = 2"),
        ([Mirror({"x": 12}), Mill([[1, 1]])], "`mirror` in x.*Add that direction"),
    ],
)
def test_rules_that_cannot_hold_are_refused(rules, message):
    with pytest.raises(fx.InputError, match=message):
        prepared(rules, gather_cells(maps.block("quadrilateral")))


def hidden_share(path, directions, chosen=lambda middles: True):
    """By VTK's rays on an STL file: of the area of some facets, what no tool can see."""
    reader, tree, hits, mesh = (
        vtkSTLReader(),
        vtkStaticCellLocator(),
        vtkPoints(),
        trimesh.load(path),
    )
    reader.SetFileName(str(path))
    reader.Update()
    tree.SetDataSet(reader.GetOutput())
    tree.BuildLocator()
    starts = mesh.triangles_center + 0.015 * mesh.face_normals
    is_hidden = np.ones(len(starts), dtype=bool) & chosen(mesh.triangles_center)
    for way in np.array(directions):
        for facet in np.flatnonzero(is_hidden):
            ray = starts[facet], starts[facet] + 99 * way
            is_hidden[facet] = tree.IntersectWithLine(*ray, 1e-9, hits, vtkIdList())
    return mesh.area_faces[is_hidden].sum() / mesh.area


def written(shape, path):
    trimesh.Trimesh(*as_solid(shape, 1.0)).export(path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "rule"),
    [
        ("hexahedron", {"draw": {"direction": [0, 1, 0], "draft": 5}}),
        ("tetrahedron", {"draw": {"direction": [1, 3, 0]}}),
        ("hexahedron", {"mill": [[0, 1, 0], [0, -1, 1]]}),
    ],
)
def test_the_shape_of_a_hollow_design_is_filled_as_rays_on_its_file_confirm(kind, rule, tmp_path):
    layout = layout_of(block(kind, cells=(24, 12, 8)))
    x, y, z = centres(layout).T
    spool = np.hypot(x - 6, z - 2) < np.where(abs(y - 3) < 1, 1.0, 1.5)
    free, made = (part_of(layout, spool & (abs(y - 3) < 2.5), **each) for each in ({}, rule))
    tools = made.rules.tools
    before = hidden_share(written(free.shape, tmp_path / "free.stl"), tools.directions)
    after = hidden_share(written(made.shape, tmp_path / "made.stl"), tools.directions)
    # The facets blunt the ridges between two tools' walls.
    assert after < (0.02 if "mill" in rule else 0.006) and before > 0.2
    assert tools.hidden(made.shape, 0.5).mean() < 0.002
    areas = np.linalg.norm(free.shape.areas(), axis=1)
    own = areas[Tools(tools.directions, 0).hidden(free.shape, 0.5)].sum() / areas.sum()
    assert own == pytest.approx(before, abs=0.06)
    mesh = trimesh.load(tmp_path / "made.stl")
    is_steep = (mesh.face_normals @ tools.directions.T).max(axis=1) < np.sin(
        np.radians(tools.draft - 1)
    )
    # The facets on the parting line have less.
    assert mesh.area_faces[is_steep].sum() < 0.04 * mesh.area


def test_the_check_finds_a_wall_that_lacks_its_draft():
    layout = layout_of(block("quadrilateral", cells=(48, 24)))
    x, y = centres(layout).T
    shape = part_of(layout, abs(x - 6) < 1 + (6 - y) * np.tan(np.radians(15))).shape
    lengths, up = np.linalg.norm(shape.areas(), axis=1) * shape.free, np.array([[0, 1.0]])
    shares = [lengths @ Tools(up, draft).hidden(shape, 0.25) / lengths.sum() for draft in (10, 20)]
    assert shares[0] < 0.05 and shares[1] > 0.85


def test_a_bore_across_the_draw_is_told_but_does_not_count():
    void, rule = [fx.at(x=(4, 6), y=(2, 4))], {"draw": [0, 1]}
    assert shape_checks(lambda x, y: x > 0, rule, void=void)["draw"] == (0.005, 0, True)


def test_a_shape_is_filled_up_to_a_symmetry_plane_across_the_draw():
    def channel(x, y):
        return (x < 4) | (x < 6) & (y < 4) & (y > 1)

    assert shape_checks(channel, {"draw": [0, 1]}, symmetry={"y": 6})["draw"] == (0.005, 0, True)


def test_a_solid_region_keeps_its_own_walls_and_stands_on_a_wall_with_draft():
    layout = layout_of(block("quadrilateral", (48, 24), solid=[fx.at(x=(5, 7), y=(4, 5.5))]))
    rule = {"direction": [0, 1], "draft": 10, "parts": 1}
    part = part_of(
        layout,
        (abs(centres(layout) - (6, 0)) < (1.3, 4)).all(axis=1) | (centres(layout)[:, 1] < 1),
        draw=rule,
    )
    x, y = part.shape.vertices.T
    assert abs(x[y > 4.8] - 6).max() == pytest.approx(1, abs=1e-3)
    assert not part.rules.tools.hidden(part.shape, 0.25)[part.shape.free].any()


@pytest.mark.slow
@pytest.mark.usefixtures("no_run_pictures")
def test_a_finished_part_leaves_its_mould(tmp_path):
    """A bracket that is loaded at its top would rather be cut away beneath the load."""
    problem = block("quadrilateral", (24, 12), loads=[fx.Load(fx.at(x=(5, 7), y=6), force=(0, -5))])
    x, y = centres(layout_of(problem)).T
    rule = {"direction": (0, 1), "draft": 3, "parts": 1}
    result = fx.finish(
        as_run(problem, 1.0 * (x < 7), volume_fraction=0.58, draw=rule), progress=False
    )
    result.export(tmp_path / "part.stl")
    assert result.finishing["meets_demands"] and result.finishing["undercut_share"] < 1e-3
    assert hidden_share(tmp_path / "part.stl", [(0, 1, 0)], lambda at: at[:, 1] > 1e-3) < 1e-3
