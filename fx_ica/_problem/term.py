"""What a term of the potential energy is. The terms themselves are in `_physics`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from fx_ica import _validation as valid
from fx_ica._registry import register

if TYPE_CHECKING:
    from fx_ica._problem.domain import Domain
    from fx_ica._problem.layout import Conditions, Layout
    from fx_ica._problem.restraints import Restraints

Move = Callable[[np.ndarray], np.ndarray]
# A deck's keyword lines, each with its rows of numbers and names.
Cards = dict[str, list[tuple]]

# Every kind of term, by its keyword of `Problem`.
TERMS: dict[str, type["Term"]] = {}


def on_nodes() -> Any:
    """Declares a field as a (node, axis) array of amounts. Another mesh gets the same totals."""
    return field(metadata={"on": "nodes"})


def on_set() -> Any:
    """Declares a field as a (node, 1) array of ones and zeros. Another mesh gets that region."""
    return field(metadata={"on": "set"})


def on_facets() -> Any:
    """Declares a field as a whole (cell, facet) array of values, such as a pressure."""
    return field(metadata={"on": "facets"})


def on_cells() -> Any:
    """Declares a field as a whole mask of cells. Another mesh gets it as it does the solid ones."""
    return field(metadata={"on": "cells"})


@dataclass(frozen=True)
class Symbol:
    """An entry in the picture of the set-up.

    Attributes:
        points: Where to put markers.
        arrows: The start and the direction of each.
        style: Matplotlib's keywords for the markers. With no `color`, the load case gives one.
        lines: The two ends of each dashed line.
        travel: If those outline a body, how far it moves. Deformed pictures then show it.
    """

    label: str
    points: np.ndarray | None = None
    arrows: Sequence[tuple[np.ndarray, np.ndarray]] = ()
    style: Mapping[str, Any] = field(default_factory=dict)
    lines: Sequence[tuple[np.ndarray, np.ndarray]] = ()
    travel: np.ndarray | None = None


@dataclass(frozen=True)
class Deck:
    """Cards for an Abaqus deck: within the material, after the section, and within each step.

    Attributes:
        held: Sets of its own nodes, each with an axis from 1 and its displacement at full load.
        pairs: The surfaces of its contact pairs, which act in its load case alone.
    """

    material: Cards = field(default_factory=dict)
    model: Cards = field(default_factory=dict)
    step: Cards = field(default_factory=dict)
    held: Sequence[tuple[str, int, float]] = ()
    pairs: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Remarks:
    """Clauses on what a term found on the real shape. A failure means that it cannot work."""

    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Term:
    """A part of the potential energy, as data on one mesh.

    Declare it as a frozen dataclass: `class Wind(Term, key="wind")`. `key` is its keyword of
    `Problem`, and its table in a problem file unless `table` names another. Its fields are that
    table's keys, and hold numbers or lists of them. Arrays are declared by `on_nodes` or
    `on_facets`. The fields are stored, compared and carried to other meshes with no more code.

    Attributes:
        case: The position of its load case. With None it acts in all.
        item: If the keyword takes a list, as `[[table]]` does, the class of each entry.
        is_load: Whether it drives the part, and grows with the load factor.
        does_work: Whether such a load has a work, and so a part in the compliance.
        acts_everywhere: Whether it loads all material, and not chosen places.
        touches: Whether it acts wherever the part comes into contact.
        ties: Whether it makes one rigid body of its nodes.
        gauge: For a curve of its own in `verify`: the columns of its load and of the motion that
            this works on, and the name of that motion's axis.
    """

    key: ClassVar[str]
    table: ClassVar[str]
    item: ClassVar[Any] = None
    is_load: ClassVar[bool] = False
    does_work: ClassVar[bool] = True
    acts_everywhere: ClassVar[bool] = False
    touches: ClassVar[bool] = False
    ties: ClassVar[bool] = False
    gauge: ClassVar[tuple[str, str, str] | None] = None

    case: int | None = field(default=None, kw_only=True)

    def __init_subclass__(cls, key: str | None = None, table: str | None = None) -> None:
        if key is not None:
            register(TERMS, key, cls, keyword="key")
            cls.key, cls.table = key, table or key

    # From the user's words.

    @classmethod
    def table_keys(cls) -> dict[str, bool]:
        """Whether each key of its table is required."""
        return {name: is_so for name, is_so in valid.required_fields(cls).items() if name != "case"}

    @classmethod
    def keyword_from(cls, table: Any) -> Any:
        """The value of `Problem`'s keyword, from a problem file's table."""
        return table

    @classmethod
    def given_by(cls, problem: Any) -> Any:
        """What `resolve` is given, unless it is None. By default the value of its keyword."""
        return getattr(problem, cls.key, None)

    @classmethod
    def resolve(cls, given: Any, conditions: "Conditions", domain: "Domain") -> list[Self]:
        """The terms that the keyword's value stands for on a mesh."""
        keys = cls.table_keys()
        entries = valid.table(cls.table, given, keys, [name for name in keys if keys[name]])
        return [cls(**entries).validated(domain.dim)]

    def validated(self, dim: int) -> Self:
        """A copy with plain floats and lists. Raises `InputError` if a field is unusable."""
        return self

    def check(self, layout: "Layout", suffix: str) -> None:
        """Refuse what has no answer. `suffix` names the load case in a message."""

    def warnings(self, layout: "Layout", *, is_stiffened: bool) -> Iterator[str]:
        """Warnings of material that it needs and an optimiser may remove.

        `is_stiffened` says that the run lowers the compliance, which keeps some under each load.
        """
        yield from ()

    # Its mechanics.

    def potential(self, model: Any) -> Any:
        """Its energy and derivatives on a `Model`, as a `Potential`, or None if it has none."""
        raise NotImplementedError

    def potentials(self, model: Any) -> list[Any]:
        """For a term that has several."""
        return [] if (only := self.potential(model)) is None else [only]

    def altered(self, body: Any, model: Any) -> Any:
        """The `SimpBody`, for a term that changes the solid's own energy."""
        return body

    def holds(self) -> np.ndarray | bool:
        """A (node, axis) mask of what it keeps from moving freely."""
        return False

    def acting_nodes(self, layout: "Layout") -> np.ndarray | bool:
        """A mask of the chosen nodes that it acts on, which need material under them."""
        return np.any([each.any(axis=1) for each in self.arrays("nodes").values()], axis=0)

    @property
    def drives(self) -> bool:
        """Whether it moves a support or an obstacle, as the load factor grows."""
        return False

    @property
    def follows_design(self) -> bool:
        """Whether its load changes with the density, so that more material can do harm."""
        return self.acts_everywhere

    @property
    def needs_void(self) -> bool:
        """Whether it acts through the void, which a run then may not leave out of its analyses."""
        return False

    @property
    def implied_demands(self) -> set[str]:
        """The keys of the limits that every run with it needs."""
        return set()

    # On another mesh.

    def arrays(self, on: str | None = None) -> dict[str, np.ndarray]:
        """Its arrays by name: those on "nodes", "facets", "cells" or a "set", or all."""
        places = {each.name: each.metadata.get("on") for each in fields(self)}
        return {name: getattr(self, name) for name, at in places.items() if at and on in (at, None)}

    def numbers(self) -> dict[str, Any]:
        """Its other fields, as JSON can hold them."""
        return {name: value for name, value in vars(self).items() if name not in self.arrays()}

    def identity(self) -> list[Any]:
        """The numbers and arrays by which a checkpoint tells it from another."""
        return [value for name, value in vars(self).items() if name != "case"]

    def carried(
        self,
        *,
        nodes: Move = np.asarray,
        facets: Move = np.asarray,
        sets: Move = np.asarray,
        cells: Move = np.asarray,
    ) -> Self:
        """A copy with each array moved by the function for its kind."""
        moved: Any = {name: nodes(each) for name, each in self.arrays("nodes").items()}
        moved |= {name: facets(each) for name, each in self.arrays("facets").items()}
        moved |= {name: sets(each) for name, each in self.arrays("set").items()}
        moved |= {name: cells(each) for name, each in self.arrays("cells").items()}
        return replace(self, **moved)

    def on_shape(self, part: Any, kept: np.ndarray, suffix: str, remarks: Remarks) -> Self:
        """A copy whose facet arrays have one value for each facet of a `Part`'s shape.

        `kept` is a mask of the nodes in the pieces that are held.
        """
        return self

    # In files and pictures.

    def symbols(self, layout: "Layout") -> Iterator[Symbol]:
        """How the picture of the set-up shows it."""
        raise NotImplementedError

    def deck(self, layout: "Layout", unit: float) -> Deck:
        """Its cards, on a mesh of quadratic simplices.

        Nodes and cells count from 1, and are all in the sets NALL and PART. Divide whatever holds
        a force by `unit`, the deck's unit of force.
        """
        raise NotImplementedError

    def reading(self, layout: "Layout", u: np.ndarray, *, linear: bool) -> tuple[float, float]:
        """The `gauge`'s load at full size, and its motion under the displacement u."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Constraint(Term):
    """A term with no energy, which limits how some nodes move. `abaqus_constraints` writes it."""

    nodes: np.ndarray = on_set()

    @staticmethod
    def marked(mask: np.ndarray) -> np.ndarray:
        """The `nodes` of a mask."""
        return mask[:, None].astype(np.int32)

    @property
    def mask(self) -> np.ndarray:
        return self.nodes[:, 0] > 0

    def constraint(self, model: Any) -> Any:
        """Its part of the model's `Constraints`, or None. Collective."""
        raise NotImplementedError

    def restraints(self, layout: "Layout", piece: np.ndarray) -> "Restraints":
        """What it keeps the marked nodes from doing, if they move as one body."""
        raise NotImplementedError

    def claim(self, conditions: "Conditions", numbers: np.ndarray) -> None:
        """Put a support's number on the components whose forces that support exerts through it."""
        raise NotImplementedError

    def driven_nodes(self, conditions: "Conditions") -> np.ndarray:
        """A mask of the nodes that a support moves through it."""
        return self.mask & False

    def potential(self, model: Any) -> None:
        return None

    def acting_nodes(self, layout: "Layout") -> np.ndarray:
        return self.mask

    def deck(self, layout: "Layout", unit: float) -> Deck:
        return Deck()
