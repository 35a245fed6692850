"""What acts on a part, and what is asked of it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from fx_ica._problem.regions import Region


@dataclass(frozen=True)
class Support:
    """Holds the components `fix` (default: all) of a region, at `displacement` (default: zero)."""

    at: Region
    _: KW_ONLY
    fix: Sequence[str] | None = None
    displacement: Sequence[float] | None = None


@dataclass(frozen=True)
class Load:
    """A dead force, the total over its region. With no `case` it acts in every load case."""

    at: Region
    _: KW_ONLY
    force: Sequence[float]
    case: str | None = None


@dataclass(frozen=True)
class Spring:
    """Linear springs to ground. `stiffness` is the region's total along each axis."""

    at: Region
    _: KW_ONLY
    stiffness: Sequence[float]


@dataclass(frozen=True)
class Output:
    """A mechanism's port, whose mean displacement along `direction` is maximised."""

    at: Region
    _: KW_ONLY
    direction: Sequence[float]
    case: str | None = None


@dataclass(frozen=True)
class DisplacementLimit:
    """The region's mean displacement along `direction` is at most `limit`."""

    at: Region
    _: KW_ONLY
    direction: Sequence[float]
    limit: float
    name: str | None = None
    case: str | None = None


@dataclass(frozen=True)
class Target:
    """The mean displacements along `direction` that are wanted at these multiples of the load."""

    at: Region
    _: KW_ONLY
    direction: Sequence[float]
    load_factors: Sequence[float]
    displacements: Sequence[float]
    case: str | None = None
