"""Finding the necks at which a part has next to no width."""

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from fx_ica._mesh import geometry, pieces
from fx_ica._mesh.grid import Grid
from fx_ica._mesh.nearest import candidate_feet
from fx_ica._part.shape import Shape, unit
from fx_ica._problem.layout import Layout

# In cell sizes. The run cannot tell a thinner neck from none. A neck that is as thin somewhere
# may reach the second width elsewhere, as it does where smoothing widens its rim.
_NECK, _WIDEST = 1 / 3, 0.45
# In cell sizes: what is cut out around a thin place, and how far around that the surface is read.
_CUT, _VIEW = 0.6, 2.0
# The lightest cell that widens a neck, in a grey design and in one whose material is this dense.
_LIGHTEST, _CRISP = (0.25, 0.5), 0.9
# Layers of cells round a contact. What ends within them is a rough edge, and not a member.
# Members that are joined within twice as many layers only enclose a pinhole.
_LAYERS = 3
# In samples, of which a cell has 216. A smaller clump is the ragged end of a body.
_LEAST_BODY = 12


def corner_hinges(layout: Layout, density: np.ndarray) -> list[np.ndarray]:
    """The nodes of each place where two members share only corners of cells, or in 3D edges.

    The analysis lets such a joint turn at no cost and with no stress at the cells' centres,
    whatever width the smooth shape gives it.
    """
    is_crisp = bool(density**2 @ layout.volumes > _CRISP * density @ layout.volumes)
    is_present = (density > _LIGHTEST[is_crisp]) & ~layout.conditions.void
    cells, is_heavy = layout.cells[is_present], density[is_present] > 0.5
    if not is_heavy.any():
        return []
    is_contact = np.zeros(len(layout.points), dtype=bool)
    is_contact[pieces.hinge_nodes(cells, layout.dim)] = True
    found = []
    for nodes in geometry.patches(cells, is_contact):
        reached, layers = np.zeros(len(is_contact), dtype=bool), np.zeros(len(cells), dtype=int)
        reached[nodes] = True
        for _ in range(2 * _LAYERS):
            near = reached[cells].any(axis=1)
            reached[cells[near]] = True
            layers += near
        bodies, layers = pieces.bodies(cells[near], layout.dim), layers[near]
        ring = 2 * _LAYERS + 1 - layers
        members = np.intersect1d(bodies[ring == 1], bodies[(ring == _LAYERS) & is_heavy[near]])
        if len(members) > 1:
            found.append(nodes)
    return found


def hinges(shape: Shape, symmetry: dict[str, float]) -> list[np.ndarray]:
    """Thin places whose removal parts the material. A sharp rim or a window in a wall does not."""
    whole = shape.mirrored(symmetry)
    points, normals = whole.vertices, unit(whole.on_vertices(whole.areas()))
    tree = cKDTree(points)
    first, second = tree.query_pairs(_CUT * np.median(shape.sizes), output_type="ndarray").T
    # Facets may be longer than the neck is wide, so the gap is measured along the normal.
    chords = points[first] - points[second]
    gaps = np.einsum("pa,pa->p", chords, normals[first] - normals[second]) / 2
    thin = (gaps > 0.3 * np.linalg.norm(chords, axis=1)) & (gaps < _WIDEST * whole.sizes[first])
    thin &= np.einsum("pa,pa->p", normals[first], normals[second]) < -0.7
    # What the user drew on both sides is no hinge of the design.
    is_designed = np.bincount(whole.facets[whole.faces < 0].ravel(), minlength=len(points)) > 0
    thin &= is_designed[first] | is_designed[second]
    if shape.dim == 3:
        # Where the design runs out on an exact face, it may leave a fin, and normals are vague.
        is_rim = is_designed & np.isin(range(len(points)), whole.facets[whole.faces >= 0])
        thin &= ~is_rim[first] & ~is_rim[second]
    if not thin.any():
        return []
    is_on_faces = ~(is_designed[first] & is_designed[second])[thin]
    first, gaps = first[thin], gaps[thin]
    centres = (points[first] + points[second[thin]]) / 2
    distances = cKDTree(centres).query(points, distance_upper_bound=_VIEW * whole.sizes.max())[0]
    cut, seen = distances < _CUT * whole.sizes, distances < _VIEW * whole.sizes
    if shape.dim == 2:
        # The two sides of an outline meet nowhere, so each is a line of its own.
        sheets_needed, most_lean = 4, np.inf
    else:
        sheets_needed, most_lean = 2, 0.5
    near = whole.facets[seen[whole.facets].all(axis=1)]
    sheet_of = geometry.components(near[~cut[near].any(axis=1)], len(points))
    places = cKDTree(centres).query_pairs(_VIEW * np.median(shape.sizes), output_type="ndarray")
    cluster_of = geometry.components(places, len(centres))
    bordering = whole.facets[cut[whole.facets].any(axis=1)]
    border = np.unique(bordering[~cut[bordering]])
    owners = cluster_of[cKDTree(centres).query(points[border])[1]]

    found, modelled = [], cKDTree(shape.vertices)
    for cluster in np.unique(owners):
        members, rim = np.flatnonzero(cluster_of == cluster), border[owners == cluster]
        thinnest = members[gaps[members].argmin()]
        if gaps[thinnest] >= _NECK * whole.sizes[first[thinnest]]:
            continue
        across = normals[rim] @ normals[first[thinnest]]
        # Beside a neck a sheet goes round the material. Beside a window it is one face of the wall.
        leans = [abs(across[sheet_of[rim] == sheet].mean()) for sheet in np.unique(sheet_of[rim])]
        is_modelled = (modelled.query(points[first[members]])[0] == 0).any()
        if is_modelled and sum(lean < most_lean for lean in leans) >= sheets_needed:
            place, size = centres[thinnest], whole.sizes[first[thinnest]]
            is_on_face = shape.dim == 3 and is_on_faces[thinnest]
            found += [] if is_on_face and _is_edge_of_a_body(whole, place, size) else [place]
    return found


def _is_edge_of_a_body(shape: Shape, place: np.ndarray, size: float) -> bool:
    """Whether all the thick material round a thin place is joined without it.

    So it is where the design runs out on an exact face as a feather edge.
    """
    grid = Grid.centred(place - _VIEW * size, place + _VIEW * size, np.full(3, _NECK * size / 2))
    points, normals = grid.points(), unit(shape.areas())
    facets, feet = candidate_feet(shape.vertices[shape.facets], points, 12)
    arms = feet - points[:, None]
    gaps = np.linalg.norm(arms, axis=2)
    # Beside a sharp edge, a point outside may lie behind one of its faces, but not behind all.
    is_nearest = gaps < 1.001 * gaps.min(axis=1, keepdims=True)
    is_inside = ((np.einsum("pfa,pfa->pf", arms, normals[facets]) > 0) | ~is_nearest).all(axis=1)
    is_thick = is_inside & (gaps.min(axis=1) > _NECK * size / 2)
    bodies = ndimage.label(is_thick.reshape(grid.shape), np.ones((3, 3, 3)))[0].ravel()
    near = bodies[is_thick & (np.linalg.norm(points - place, axis=1) < _VIEW * size * 0.75)]
    return bool((np.bincount(near) >= _LEAST_BODY).sum() == 1)
