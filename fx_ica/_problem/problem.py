"""The description of a part, as the user gives it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar

from dolfinx.mesh import Mesh

from fx_ica._problem.conditions import Condition, Load, Output, Spring, Support
from fx_ica._problem.pressure import Pressure
from fx_ica._problem.regions import Region
from fx_ica.forms.material import Material

if TYPE_CHECKING:
    from PIL.Image import Image


def _listing(kind: type[Condition]) -> Any:
    return field(default=(), metadata={"kind": kind})


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A design domain with everything that acts on it, in any consistent units.

    Args:
        mesh: A DOLFINx mesh of triangles, quadrilaterals, tetrahedra or hexahedra.
        material: Such as `SimoCiarlet`.
        supports: Where it is held or moved.
        loads: The forces on it.
        pressures: Pressures on its faces, or in chambers that the design forms.
        springs: Springs to ground.
        outputs: With any, the part is a mechanism; with none, a structure to be made stiff.
        solid: Regions that stay full. A cell belongs to a region if its centre does.
        void: Regions that stay empty.
        body_force: Force per unit volume of solid material. It follows the density.
        cases: The weight of each named load case. One that is left out weighs 1.
        symmetry: Mirror planes on the boundary, such as ``{"y": 0}``. They hold the normal
            displacement, and pictures and exported shapes are mirrored in them.
        thickness: The depth of a 2D part.
        plane: ``"stress"`` or ``"strain"``, in 2D.
        order: 1 for linear displacement in each cell, or 2 for quadratic. By default it is 2 on a
            second-order mesh, and for rubber on triangles or tetrahedra, which would lock.
    """

    mesh: Mesh
    material: Material
    supports: Sequence[Support] = _listing(Support)
    loads: Sequence[Load] = _listing(Load)
    pressures: Sequence[Pressure] = _listing(Pressure)
    springs: Sequence[Spring] = _listing(Spring)
    outputs: Sequence[Output] = _listing(Output)
    solid: Sequence[Region] = ()
    void: Sequence[Region] = ()
    body_force: Sequence[float] | None = None
    cases: Mapping[str, float] = field(default_factory=dict)
    symmetry: Mapping[str, float] = field(default_factory=dict)
    thickness: float = 1.0
    plane: str = "stress"
    order: int | None = None

    # The pictures are in a layer above, which sets this.
    _plotter: ClassVar[Callable[["Problem"], "Image"]]

    def plot(self) -> "Image":
        """Check the problem, and draw it as the solver sees it. Returns a Pillow image."""
        return Problem._plotter(self)


CONDITIONS: dict[str, type[Condition]] = {
    each.name: each.metadata["kind"] for each in fields(Problem) if each.metadata
}
