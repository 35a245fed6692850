"""The smooth field whose positive side is the designed material."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import contourpy
import numpy as np
from scipy import ndimage

from fx_ica._mesh.grid import Grid
from fx_ica._problem.snapshot import Finished

# A surface is only divided if it has few facets for each point of a small grid.
_FEW_FACETS, _MOST_FACETS = 0.06, 36_000


@dataclass(frozen=True, kw_only=True)
class Field:
    """Values on a background grid. Near their zero they are about the depth below the surface.

    It knows nothing of the domain, and goes on a little beyond it, to be cut off there. Adding a
    small function δ to the values moves the surface outwards by about δ.

    Attributes:
        frame: The grid's axes, as orthonormal rows. The field of an extruded 3D design has two,
            and is the same all along the third.
        cell: The size of the run's cells.
        has_fillets: Whether those at the solid regions are in the values, and not to be added.
    """

    grid: Grid
    values: np.ndarray
    frame: np.ndarray
    cell: float
    has_fillets: bool = False

    @classmethod
    def of(cls, stored: Finished) -> "Field":
        return cls(**{each.name: getattr(stored, each.name) for each in fields(cls)})

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.in_frame(points @ self.frame.T)

    def in_frame(self, places: np.ndarray) -> np.ndarray:
        """The values at coordinates (..., axis) along the grid's own axes."""
        index = np.moveaxis((places - self.grid.origin) / self.grid.spacing, -1, 0)
        return ndimage.map_coordinates(self.values, index, order=1, mode="nearest")

    def with_values(self, values: np.ndarray) -> "Field":
        return replace(self, values=values)

    def sampled(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A function of points in space, on the grid."""
        return function(self.grid.points() @ self.frame).reshape(self.grid.shape)

    def blurred(self, values: np.ndarray, width: float | np.ndarray) -> np.ndarray:
        """By a Gaussian with this standard deviation."""
        sigmas = width / self.grid.spacing
        return ndimage.gaussian_filter(values, sigmas, mode="nearest", truncate=3.5)

    def loops(self) -> list[np.ndarray]:
        """The zero contour on a 2D grid, in its frame, with the material on the left."""
        lines = contourpy.contour_generator(z=self._closed().T, line_type="Separate").lines(0)
        return [self.grid.origin + self.grid.spacing * np.asarray(line)[:-1] for line in lines]

    def surface(self) -> tuple[np.ndarray, np.ndarray]:
        """The zero contour on a 3D grid, in its frame, as vertices and outward triangles."""
        values, spacing = self._closed(), self.grid.spacing
        index, triangles = _marching_cubes(values)
        # A part with more facets than inner points is slender, and needs finer ones to look round.
        if (values > 0).sum() < len(triangles) < _FEW_FACETS * values.size < _MOST_FACETS:
            index, triangles = _marching_cubes(self.with_values(_doubled(self.values))._closed())
            spacing = spacing / 2
        return self.grid.origin + spacing * index, triangles

    def _closed(self) -> np.ndarray:
        """Negative on the grid's rim, and nowhere so near zero that a facet would have no size."""
        least = 0.006 * self.grid.spacing.min()
        values = np.where(np.abs(self.values) < least, np.copysign(least, self.values), self.values)
        for axis in range(values.ndim):
            np.moveaxis(values, axis, 0)[[0, -1]] = -self.cell
        return values


def _doubled(values: np.ndarray) -> np.ndarray:
    """On a grid of half the spacing, by cubic interpolation."""
    for axis in range(values.ndim):
        middles = ndimage.correlate1d(values, np.array([-1, 9, 9, -1]) / 16, axis, mode="nearest")
        both = np.stack([middles, values], axis + 1)
        values = np.delete(
            both.reshape(*values.shape[:axis], -1, *values.shape[axis + 1 :]), 0, axis
        )
    return values


def _marching_cubes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices are in steps of the grid."""
    # VTK takes a tenth of a second to load, which a 2D run is spared.
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D

    if values.max() < 0:
        return np.zeros((0, 3)), np.zeros((0, 3), dtype=np.int64)
    image, cubes = vtkImageData(), vtkFlyingEdges3D()
    image.SetDimensions(*values.shape)
    image.GetPointData().SetScalars(numpy_to_vtk(values.ravel("F"), deep=True))
    cubes.SetInputData(image)
    cubes.SetValue(0, 0.0)
    cubes.ComputeNormalsOff()
    cubes.ComputeScalarsOff()
    cubes.Update()
    index = vtk_to_numpy(cubes.GetOutput().GetPoints().GetData())
    triangles = vtk_to_numpy(cubes.GetOutput().GetPolys().GetConnectivityArray())
    return index.astype(float), triangles.reshape(-1, 3).astype(np.int64)
