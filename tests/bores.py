"""A ring round a bore, which several tests share."""

from mpi4py import MPI

import numpy as np
from parts import PLASTIC

import fx_ica as fx
from fx_ica._problem.meshes import mesh_from_arrays


def ring(around=32, across=4, turn=2 * np.pi, depth=0):
    """Quadrilaterals between the radii 5 and 15, or with a `depth` two layers of hexahedra."""
    columns = around + (turn < 2 * np.pi)
    angles, radii = np.arange(columns) * turn / around, np.geomspace(5, 15, across + 1)
    points = (radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(
        -1, 2
    )
    i, j = np.indices((across, around)).reshape(2, -1, 1)
    cells = (i + [0, 1, 0, 1]) * columns + (j + [0, 0, 1, 1]) % columns
    if depth:
        cells = np.vstack(
            [np.hstack([cells, cells + len(points)]) + k * len(points) for k in (0, 1)]
        )
        points = np.vstack([np.insert(points, 2, z, axis=1) for z in (0, depth / 2, depth)])
    return mesh_from_arrays(MPI.COMM_WORLD, points, cells)


def wall(radius):
    return lambda x: np.isclose(np.hypot(x[0], x[1]), radius)


def bush(**given):
    defaults = {"material": PLASTIC, "supports": [fx.Support(wall(15))]}
    return fx.Problem(mesh=given.pop("mesh", None) or ring(), **defaults | given)
