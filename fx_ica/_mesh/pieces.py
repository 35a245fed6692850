"""How a set of cells hangs together: in pieces, at hinges, or loosely."""

import itertools

import numpy as np

from fx_ica._mesh.geometry import AXES, components, facets, set_numbers

# The search for linkages is dense. Beyond this, the analysis is left to find a singular matrix.
_MOST_BODIES = 400


def pieces(cells: np.ndarray) -> np.ndarray:
    """A number for each cell, shared by cells that touch at so much as a node."""
    labels = components(cells, cells.max(initial=0) + 1)[cells[:, 0]]
    return np.unique(labels, return_inverse=True)[1]


def bodies(cells: np.ndarray, dim: int) -> np.ndarray:
    """A number for each cell, shared by cells that are joined by whole edges (2D) or faces (3D)."""
    return pieces(_facet_numbers(cells, dim))


def hinge_nodes(cells: np.ndarray, dim: int) -> np.ndarray:
    """The nodes at which cells meet without being joined there, also inside one body."""
    places = facets(np.arange(cells.size).reshape(cells.shape), dim)
    sides = np.broadcast_to(_facet_numbers(cells, dim)[:, :, None], places.shape)
    keys = sides.ravel() * (cells.max() + 1) + cells.ravel()[places.ravel()]
    joints = cells.size + np.unique(keys, return_inverse=True)[1]
    fans = components(np.column_stack([places.ravel(), joints]), int(joints.max()) + 1)[
        : cells.size
    ]
    nodes = cells.ravel()[np.unique(fans, return_index=True)[1]]
    return np.flatnonzero(np.bincount(nodes) > 1)


def loose_cells(points: np.ndarray, cells: np.ndarray, held: np.ndarray) -> np.ndarray:
    """A mask of the cells that can move with no strain, when the components `held` cannot."""
    loose = np.zeros(len(cells), dtype=bool)
    piece_of = pieces(cells)
    order = np.argsort(piece_of)
    for members in np.split(order, np.cumsum(np.bincount(piece_of))[:-1]):
        nodes = np.unique(cells[members])
        if free_rigid_motion(points[nodes], held[nodes]):
            loose[members] = True
        else:
            loose[members] = _swinging(points, cells[members], held)
    return loose


def free_rigid_motion(points: np.ndarray, held: np.ndarray) -> str | None:
    """Words for a rigid motion that the held components do not stop, if there is one."""
    dim = points.shape[1]
    for axis in range(dim):
        if not held[:, axis].any():
            return f"move along {AXES[axis]}"
    near = held.any(axis=1)
    arms = (points[near] - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    stopped = _rigid_motions(arms)[held[near]]
    sizes, shapes = np.linalg.eigh(stopped.T @ stopped)
    if sizes[0] > 1e-13 * sizes[-1]:
        return None
    plane = list(itertools.combinations(range(dim), 2))[np.abs(shapes[dim:, 0]).argmax()]
    return f"rotate about {AXES[3 - sum(plane)]}"


def _facet_numbers(cells: np.ndarray, dim: int) -> np.ndarray:
    rows = facets(cells, dim)
    return set_numbers(rows.reshape(-1, rows.shape[2])).reshape(len(cells), -1)


def _swinging(points: np.ndarray, cells: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The cells of one piece that move if its bodies are rigid and its hinges turn freely."""
    body_of = bodies(cells, points.shape[1])
    count = body_of.max() + 1
    if not 1 < count <= _MOST_BODIES:
        return np.zeros(len(cells), dtype=bool)
    node, body = np.divmod(np.unique(cells * count + body_of[:, None]), count)
    centres = np.array([points[node[body == each]].mean(axis=0) for each in range(count)])
    arms = points[node] - centres[body]
    sizes = np.zeros(count)
    np.maximum.at(sizes, body, np.abs(arms).max(axis=1))
    motions = _rigid_motions(arms / sizes[body, None])

    # The squared violation of supports and hinges, as a quadratic form in the bodies' motions.
    form = np.zeros((count, count, motions.shape[2], motions.shape[2]))

    def add(left: np.ndarray, right: np.ndarray, weights: np.ndarray | float) -> None:
        blocks = motions[left].swapaxes(1, 2) @ (weights * motions[right])
        np.add.at(form, (body[left], body[right]), blocks)

    supported = np.flatnonzero(held[node].any(axis=1))
    add(supported, supported, held[node[supported], :, None])
    first = np.flatnonzero(node[1:] == node[:-1])
    for left, right in itertools.product((0, 1), repeat=2):
        add(first + left, first + right, 1.0 if left == right else -1.0)
    values, modes = np.linalg.eigh(form.swapaxes(1, 2).reshape(count * motions.shape[2], -1))
    free = modes[:, values < 1e-13 * values[-1]]
    return ((free**2).sum(axis=1).reshape(count, -1).sum(axis=1) > 1e-10)[body_of]


def _rigid_motions(arms: np.ndarray) -> np.ndarray:
    """The displacements (point, axis, motion) of each translation and rotation."""
    dim = arms.shape[1]
    planes = list(itertools.combinations(range(dim), 2))
    motions = np.zeros((*arms.shape, dim + len(planes)))
    motions[:, :, :dim] = np.eye(dim)
    for motion, (first, second) in enumerate(planes, start=dim):
        motions[:, first, motion], motions[:, second, motion] = -arms[:, second], arms[:, first]
    return motions
