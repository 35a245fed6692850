"""Abaqus and CalculiX decks: the mesh, with node sets, element sets and surfaces as groups.

meshio's reader has no surfaces or instances, and keeps only the last *NODE card.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fx_ica._errors import InputError
from fx_ica._files.cards import Card, read_cards
from fx_ica._files.deck_mesh import SPAN, Scope, elements_of, local_system, nodes_of, scoped
from fx_ica._files.elements import FACETS, Block, listed
from fx_ica._files.mesh_data import Group, MeshData, assemble
from fx_ica._mesh.geometry import set_numbers

# These make or move nodes, so leaving them out would give another part.
_REFUSED = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_READ = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "SYSTEM", "HEADING")
# CalculiX counts a shell's two faces before its edges.
_SHELL_SIDES = {"S1": "SNEG", "S2": "SPOS", "S3": "E1", "S4": "E2", "S5": "E3", "S6": "E4"}
_NOUNS = {"NSET": "node", "ELSET": "element"}


def read_deck(path: Path, order: int | None) -> MeshData:
    deck = _Deck(list(scoped(read_cards(path))))
    data = assemble(deck.points, [block for _, block in deck.blocks], deck.groups(), order)
    ignored = f"only the mesh and its sets are read. Ignored: {', '.join(deck.ignored)}"
    return replace(data, notes=data.notes + (ignored,) * bool(deck.ignored))


class _Deck:
    """Sets hold labels, and go by their kind and their name in lower case."""

    def __init__(self, cards: list[tuple[Scope, Card]]) -> None:
        self.ignored: dict[str, None] = {}
        self._offsets = {scope.name.casefold(): scope.offset for scope, _ in cards}
        self._sets: dict[tuple[str, str], np.ndarray] = {}
        self._surfaces: dict[str, list[tuple[int, np.ndarray]]] = defaultdict(list)
        self._spellings: dict[str, tuple[str, str]] = {}
        self._read_mesh(cards)
        for scope, card in cards:
            if card.keyword in _NOUNS:
                self._read_set(scope, card)
        for scope, card in cards:
            if card.keyword == "SURFACE":
                self._read_surface(scope, card)

    def _read_mesh(self, cards: list[tuple[Scope, Card]]) -> None:
        nodes, elements, system = [], [], Scope()
        for scope, card in cards:
            if card.keyword in _REFUSED:
                raise card.error("generated meshes are not read. Save every node and element")
            if card.keyword not in _READ:
                self.ignored[f"*{card.title}"] = None
            elif card.keyword == "SYSTEM":
                system = local_system(card)
            elif card.keyword == "NODE":
                nodes.append(nodes_of(card, system, scope))
                self._add("NSET", scope, card.parameters.get("NSET"), nodes[-1][0])
            elif card.keyword == "ELEMENT":
                elements.append((card, *elements_of(card, scope)))
                self._add("ELSET", scope, card.parameters.get("ELSET"), elements[-1][1])
                if elements[-1][2] is None:
                    self.ignored[f"elements of type {card.need('TYPE').upper()}"] = None
        if not any(block and block.dim > 1 and len(block.data) for _, _, block in elements):
            raise InputError("it has no solid or plane *ELEMENT. Mesh the part, and save it again")
        if not nodes:
            raise InputError("it has no *NODE. Give the deck that includes the nodes")
        labels, points = (np.concatenate(each) for each in zip(*nodes, strict=True))
        self.points = points[np.argsort(labels)]
        self._labels = {
            "NSET": np.sort(labels),
            "ELSET": np.sort(np.concatenate([labels for _, labels, _ in elements])),
        }
        for kind, labels in self._labels.items():
            if len(twice := labels[1:][np.diff(labels) == 0]):
                raise InputError(f"{_NOUNS[kind]} {twice[0] % SPAN} is defined twice. Renumber it")
        shells = [own for card, own, _ in elements if card.need("TYPE")[0] in "SMsm"]
        self._shells = np.concatenate([[-1], *shells])
        self.blocks = [
            (labels, replace(block, data=self._rows(card, "NSET", block.data)))
            for card, labels, block in elements
            if block
        ]

    def _rows(self, card: Card, kind: str, labels: np.ndarray) -> np.ndarray:
        known = self._labels[kind]
        rows = np.searchsorted(known, labels)
        if len(missing := labels[np.append(known, -1)[rows] != labels]):
            raise card.error(
                f"it names {_NOUNS[kind]} {missing[0] % SPAN}, which is not defined. Correct it, "
                "or save the deck again"
            )
        return rows

    def _key(self, scope: Scope, name: str) -> str:
        full = f"{scope.name}.{name}" if scope.name else name
        self._spellings.setdefault(full.casefold(), (full, name))
        return full.casefold()

    def _add(self, kind: str, scope: Scope, name: str | None, labels: np.ndarray) -> None:
        if name:
            key = kind, self._key(scope, name)
            self._sets[key] = np.concatenate([self._sets.get(key, labels[:0]), labels])

    def _members(self, kind: str, scope: Scope, card: Card, words: list[str]) -> np.ndarray:
        """The labels that numbers and names of sets stand for, with or without an instance."""
        instance = card.parameters.get("INSTANCE", scope.name).casefold()
        if instance not in self._offsets and instance:
            raise card.error(f"there is no instance {card.need('INSTANCE')!r}. Correct it")
        labels, parts = [], []
        for word in words:
            owner, _, number = word.casefold().rpartition(".")
            name = f"{instance}.{word.casefold()}" if instance else word.casefold()
            if number.isdecimal() and len(number) < 13 and (not owner or owner in self._offsets):
                labels.append(self._offsets.get(owner or instance, 0) + int(number))
            elif (kind, name) in self._sets:
                parts.append(self._sets[kind, name])
            else:
                raise card.error(f"there is no {_NOUNS[kind]} set {word!r} before it. Correct it")
        self._rows(card, kind, np.array(labels, dtype=np.int64))
        return np.unique(np.concatenate([np.array(labels, dtype=np.int64), *parts]))

    def _read_set(self, scope: Scope, card: Card) -> None:
        kind, name = card.keyword, card.need(card.keyword)
        if kind == "NSET" and "ELSET" in card.parameters:
            blocks = self._elements(self._members("ELSET", scope, card, [card.need("ELSET")]))
            for block in blocks:
                self._add(kind, scope, name, self._labels[kind][np.unique(block.data)])
        elif "GENERATE" in card.parameters:
            self._members(kind, scope, card, [])
            instance = card.parameters.get("INSTANCE", scope.name).casefold()
            known = self._labels[kind]
            for line in card.lines:
                numbers = card.numbers(line)
                first, last, step = (*numbers, 1, 1)[:3]
                if len(numbers) not in (2, 3) or not 0 <= first <= last < SPAN or step < 1:
                    raise card.error(f"{line!r} is not `first, last, step`. Correct it")
                own = known - self._offsets.get(instance, 0)
                chosen = (first <= own) & (own <= last) & ((own - first) % step == 0)
                self._add(kind, scope, name, known[chosen])
        else:
            words = [word for row in card.rows() for word in row]
            self._add(kind, scope, name, self._members(kind, scope, card, words))

    def _elements(self, labels: np.ndarray) -> Iterator[Block]:
        for own, block in self.blocks:
            if (chosen := np.isin(own, labels)).any():
                yield replace(block, data=block.data[chosen])

    def _read_surface(self, scope: Scope, card: Card) -> None:
        name, kind = card.need("NAME"), card.parameters.get("TYPE", "ELEMENT").upper()
        rows = [row for row in card.rows() if row]
        if kind == "NODE":
            self._add("NSET", scope, name, self._members("NSET", scope, card, [r[0] for r in rows]))
        elif kind != "ELEMENT" or "COMBINE" in card.parameters or "CROP" in card.parameters:
            self.ignored[f"the surface {name}"] = None
        else:
            by_side = defaultdict(list)
            for word, *rest in rows:
                by_side["".join(rest[:1]).upper()].append(word)
            for side, words in by_side.items():
                labels = self._members("ELSET", scope, card, words)
                if side in _SHELL_SIDES and np.isin(labels, self._shells).any():
                    side = _SHELL_SIDES[side]
                for block in self._elements(labels):
                    self._surfaces[self._key(scope, name)] += self._sides(card, block, side)

    def _sides(self, card: Card, block: Block, side: str) -> list[tuple[int, np.ndarray]]:
        """A side such as "S2", or with none those on the boundary."""
        if block.dim < 2 or side in ("SPOS", "SNEG"):
            return [(block.dim, block.corners)]
        facets = listed(FACETS[block.dim, block.corners.shape[1]])
        if side:
            if side[0] not in "SE" or side[1:] not in map(str, range(1, len(facets) + 1)):
                raise card.error(f"a {block.shape} has no side {side}. Correct it")
            return [(block.dim - 1, block.corners[:, facets[int(side[1:]) - 1]])]
        found = []
        for size in {len(facet) for facet in facets}:
            own = _facets(block, size)
            every = [_facets(each, size) for _, each in self.blocks if each.dim == block.dim]
            # They come once more with the whole mesh, so a free one comes twice.
            numbers = set_numbers(np.concatenate([own, *every]))
            found.append((block.dim - 1, own[np.bincount(numbers)[numbers[: len(own)]] == 2]))
        return found

    def groups(self) -> list[Group]:
        """Of one name, a surface comes before nodes, and nodes before elements."""
        found: list[Group] = []
        for key, (name, short) in self._spellings.items():
            groups = [Group(name, dim, rows) for dim, rows in self._surfaces.get(key, ())]
            elements = list(self._elements(self._sets.get(("ELSET", key), np.zeros(0))))
            dim = max(block.dim for _, block in self.blocks)
            if not groups:
                groups = [Group(name, b.dim, b.corners) for b in elements if b.dim < dim]
            if not groups and ("NSET", key) in self._sets:
                rows = np.searchsorted(self._labels["NSET"], self._sets["NSET", key])
                groups = [Group(name, 0, rows[:, None], "nodes")]
            kind = "cells" if groups else "entities"
            groups += [Group(name, dim, b.corners, kind) for b in elements if b.dim == dim]
            found += groups
            # A part's set also goes by its own name, for all of the part's instances.
            if short.casefold() not in self._spellings:
                found += [replace(group, name=short) for group in groups]
        return found


def _facets(block: Block, size: int) -> np.ndarray:
    facets = listed(FACETS[block.dim, block.corners.shape[1]])
    return block.corners[:, [each for each in facets if len(each) == size]].reshape(-1, size)
