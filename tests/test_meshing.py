"""The fitted mesh of a part: its cells' shapes and sizes, and how closely it follows the part."""

import os
from dataclasses import replace

import numpy as np
import pytest
from test_results import block, centres, layout_of

import fx_ica as fx
from fx_ica._child import ChildFailure, Server
from fx_ica._mesh import geometry
from fx_ica._mesh.cells import cell_type
from fx_ica._mesh.quadratic import entity_nodes
from fx_ica._part.carrying import part_layout
from fx_ica._part.integrity import integrity
from fx_ica._part.part import Part
from fx_ica._part.sizing import detail

CENTRE = np.array([6.13, 3.1, 1.95])


def hollow(kind, radius):
    """A block with a designed round cavity, whose field is exact."""
    layout = layout_of(block(kind, cells=(12, 6, 4)))

    def depth(points):
        return np.linalg.norm(points - CENTRE[: layout.dim], axis=1) - radius

    part = Part(layout, np.ones(len(layout.cells)))
    field = part.field.with_values(part.field.sampled(depth))
    part._cut = part._cut._replace(field=field, solid=part.body(field) ^ part.bounds.room)
    return part


def fitted(part, **options):
    return part_layout(part, integrity(part), **options)


def boundary_radii(layout):
    """Of the nodes on the cavity, at the corners and the middles of its facets."""
    dim = layout.dim
    rows = np.concatenate(layout.cell_nodes[:, entity_nodes(cell_type(dim, dim + 1), 2, dim - 1)])
    radii = np.linalg.norm(layout.points - CENTRE[:dim], axis=1)
    radii = radii[np.unique(rows[geometry.unshared(rows[:, :dim])])]
    return radii[radii < 1.8]


def edge_lengths(layout):
    corners = layout.points[layout.cells]
    return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean(axis=1)


def length_at(layout, place):
    return edge_lengths(layout)[
        np.linalg.norm(centres(layout) - place, axis=1).argsort()[:3]
    ].mean()


@pytest.mark.parametrize(
    ("kind", "fineness"),
    [
        ("quadrilateral", 1),
        ("quadrilateral", 3),
        pytest.param("hexahedron", 1, marks=pytest.mark.slow),
    ],
)
def test_the_cells_bend_onto_the_designed_surface_without_the_waves_of_its_facets(kind, fineness):
    part = hollow(kind, 1.4)
    layout = fitted(part, fineness=fineness)
    radii = boundary_radii(layout)
    assert radii.mean() == pytest.approx(1.4, abs=0.02)
    assert radii.std() < 0.002
    whole = part.layout.volumes.sum()
    cavity = whole - part.shape.measures().sum()
    assert whole - layout.volumes.sum() == pytest.approx(cavity, rel=0.01)


@pytest.mark.parametrize(
    "kind", ["quadrilateral", pytest.param("hexahedron", marks=pytest.mark.slow)]
)
def test_edges_follow_the_fineness_and_the_places_to_refine(kind):
    part = hollow(kind, 1.4)
    dim = part.layout.dim
    plain, finer = fitted(part), fitted(part, fineness=1.5)
    ratio = np.median(edge_lengths(plain)) / np.median(edge_lengths(finer))
    assert ratio == pytest.approx(1.5, rel=0.15)
    places = np.array([CENTRE + (0, 1.4, 0), (2, 3, 2), (9.5, 0, 2.5)])[:, :dim]
    refined = fitted(part, refine=(places, np.array([0.1, 0.2, 0.15])))
    lengths = [length_at(refined, each) for each in places]
    # Of the cells about each place, whose edges have grown already.
    np.testing.assert_array_less(lengths, (dim - 0.5) * np.array([0.1, 0.2, 0.15]))
    assert len(refined.cells) < 3 * len(plain.cells)
    np.testing.assert_array_equal(fitted(part).points, plain.points)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.02, 0.1, 0.2])
def test_a_narrow_ledge_leaves_no_slivers(step):
    """Two solid regions that all but line up."""
    solid = [fx.at(x=(0, 7), y=(1, 4), z=(1, 3)), fx.at(x=(5, 12), y=(1, 4 + step), z=(1, 3))]
    layout = layout_of(block("hexahedron", cells=(12, 6, 4), solid=solid))
    part = Part(layout, layout.conditions.solid)
    mesh = fitted(part)
    corners = mesh.points[mesh.cells]
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    # A regular tetrahedron has 0.118.
    assert (mesh.volumes / longest**3).min() > 0.006 and len(corners) < 3000
    assert mesh.volumes.sum() == pytest.approx(part.shape.measures().sum(), rel=0.02)


def test_a_server_is_started_once_and_again_after_it_fails(tmp_path):
    (tmp_path / "echo.py").write_text(
        "import os, pickle, sys\n"
        "while True:\n"
        "    pickle.dump(eval(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)\n"
        "    sys.stdout.flush()\n"
    )
    server, numbers = Server(tmp_path / "echo.py"), []
    for request, seconds, cause in [
        ("os.kill(os.getpid(), 9)", 60, "crashed with signal 9"),
        ("1 / 0", 60, "ZeroDivisionError"),
        ("sys.stdin.buffer.read()", 0.05, "took over"),
    ]:
        numbers.append(server.ask("os.getpid()", 60))
        assert server.ask("os.getpid()", 60) == numbers[-1]
        with pytest.raises(ChildFailure, match=cause):
            server.ask(request, seconds)
        with pytest.raises(ProcessLookupError):
            os.kill(numbers[-1], 0)
    assert len(set(numbers)) == 3


def test_a_3d_mesh_follows_the_members_and_not_the_cells_of_a_fine_run():
    layout = layout_of(block("hexahedron"))
    shape, (a, b, c) = Part(layout, np.ones(len(layout.cells))).shape, np.ptp(layout.points, axis=0)
    fine, thickness = replace(shape, sizes=shape.sizes / 100), a * b * c / (a * b + b * c + c * a)
    assert detail(fine, 450) == pytest.approx(thickness, rel=1e-3)
    assert detail(fine, 45) == pytest.approx(1)
    assert detail(replace(shape, sizes=0 * shape.sizes + 5), 450) == 5
