"""What all contact shares: its points, its stiffness, and the step that closes it."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import basix
import numpy as np

from fx_ica._mesh.cells import cell_type, order_of, shape_functions
from fx_ica._parallel import total
from fx_ica._physics.model import Model
from fx_ica._problem.moduli import moduli_at_rest


@dataclass(frozen=True)
class ContactTuning:
    """docs/contact.md has the methods that these belong to.

    Attributes:
        stiffer: The penalty, over the stiffness of the cell under it. So the part sinks in by
            this share of that cell's own compression.
        most_bulk: The bulk modulus that counts for that, in shear moduli. Rubber escapes sideways.
        void: No lighter cell feels contact.
        fading: The power of the density by which contact fades faster than the stiffness. Light
            cells then pass through, and are not crushed.
        firm: A cell of this density is still as stiff as its contact. No step may take a denser
            one deep into anything.
        divisions: Of a cell's edge by the points of contact, for each order, by the dimension.
        settled: A loose solve goes on while a step changes a contact's force by this share. A step
            that is small for the part can still open the contact, or double its force.
        least_load_step: On the way to a gap. A part that only glides past would need hundreds.
        most_depth: The penetration that `verify` accepts, as a share of the part's size.
    """

    stiffer: float = 50.0
    most_bulk: float = 20.0
    void: float = 0.05
    fading: float = 3.0
    firm: float = 0.3
    divisions: tuple[int, int] = (3, 2)
    settled: float = 0.1
    least_load_step: float = 0.06
    most_depth: float = 1e-3


CONTACT = ContactTuning()

# From a share of a step to the points that it closes: their stiffness, depth and rate of depth.
Closing = Callable[[float], tuple[np.ndarray, np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Trace:
    """What a state keeps of a contact: its load factor, and the sum of its normal forces."""

    load_factor: float
    force: float
    has_settled: bool

    @classmethod
    def after(cls, last: "Trace | None", load_factor: float, force: float) -> "Trace":
        before = last.force if last else 0.0
        return cls(load_factor, force, abs(force - before) <= CONTACT.settled * max(force, before))


def divisions_of(dim: int, order: int) -> int:
    return order * CONTACT.divisions[dim - 2]


@functools.cache
def lattice(dim: int, node_count: int, divisions: int) -> np.ndarray:
    """Evenly spaced reference points of a cell or a facet, with its corners."""
    steps = np.array(list(itertools.product(range(divisions + 1), repeat=dim)))
    is_simplex = len(basix.geometry(cell_type(dim, node_count))) == dim + 1
    return (steps[steps.sum(axis=1) <= divisions] if is_simplex else steps) / divisions


@functools.cache
def rim_shares(dim: int, node_count: int, divisions: int) -> np.ndarray:
    """(point, node): the shape functions at the points of the `lattice` on a cell's facets."""
    kind, points = cell_type(dim, node_count), lattice(dim, node_count, divisions)
    is_on_rim = (shape_functions(kind, points)[0] < 1e-9).any(axis=1)
    return shape_functions(kind, points[is_on_rim], order_of(dim, node_count))[0]


def point_stiffness(model: Model) -> np.ndarray:
    """For each cell of the mesh, that of a point of contact if the cell is solid. Collective."""
    domain, moduli = model.domain, moduli_at_rest(model.conditions, model.domain)
    confined = 4 / 3 * moduli.shear + np.minimum(moduli.bulk, CONTACT.most_bulk * moduli.shear)
    confined = np.resize(confined, len(domain.cell_numbers))[: domain.owned_cells]
    width = model.conditions.thickness if domain.dim == 2 else np.cbrt(domain.volumes)
    points = divisions_of(domain.dim, domain.order) ** (domain.dim - 1)
    return CONTACT.stiffer * domain.whole_cells(confined) * width / points


def presence(density: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """The share of the solid's contact that a density has, and its logarithm's derivative."""
    excess = np.maximum(density - CONTACT.void, 0)
    share = density**penalty * (excess / (1 - CONTACT.void)) ** CONTACT.fading
    return share, penalty / density + CONTACT.fading / np.maximum(excess, 1e-100)


def closing_share(model: Model, closing: Closing, descent: float, share: float) -> float:
    """The share α of a Newton step at which it is stopped by contact that its tangent lacks.

    Without that contact, the energy's slope along the step is (α − 1) × `descent`. Newton's method
    finds where the points that close make up for it, from the largest `share`.
    """
    for _ in range(12):
        stiffness, depths, rates = closing(share)
        pushes = stiffness * (depths > 0) * rates
        slope, curvature = total(model.comm, [pushes @ depths, pushes @ rates])
        slope += (share - 1) * descent
        if slope <= 0.1 * descent:
            break
        share = max(share - slope / (curvature + descent), share / 100)
    return float(share)
