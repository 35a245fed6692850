"""Cutting simplices where a linear field changes sign.

A vertex of the cut is a pair of nodes: the inside and the outside end of an edge, or an inside node
twice. Neighbours name a shared vertex alike, so surfaces close without any geometric tolerance.
"""

import itertools
from collections.abc import Callable

import numpy as np

Pair = tuple[int, int]


def level_set(simplices: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The facets (facet, vertex, 2) between inside and outside. They face outwards."""
    return _march(simplices, inside, _level_facets, simplices.shape[1] - 1)


def inner_part(simplices: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """What is inside of segments or triangles, as more of the same with the same orientation."""
    return _march(simplices, inside, _inner_simplices, simplices.shape[1])


def _march(
    simplices: np.ndarray,
    inside: np.ndarray,
    rule: Callable[[tuple[bool, ...]], list[list[Pair]]],
    width: int,
) -> np.ndarray:
    corners = simplices.shape[1]
    codes = inside[simplices] @ 2 ** np.arange(corners)[::-1]
    parts = [np.zeros((0, width, 2), dtype=simplices.dtype)]
    for code, pattern in enumerate(itertools.product((False, True), repeat=corners)):
        chosen = simplices[codes == code]
        parts += [chosen[:, np.array(pairs)] for pairs in rule(pattern)]
    return np.concatenate(parts)


def _level_facets(pattern: tuple[bool, ...]) -> list[list[Pair]]:
    corners = range(len(pattern))
    ring = [(i, o) for i in corners for o in corners if pattern[i] and not pattern[o]]
    if not ring:
        return []
    if len(ring) == 4:
        ring[2:] = ring[3], ring[2]
    reference = np.eye(len(pattern))[:, 1:]
    middles = reference[np.array(ring)].mean(axis=1)
    outwards = reference[ring[0][1]] - reference[ring[0][0]]
    if np.linalg.det([outwards, *(middles[1 : len(pattern) - 1] - middles[0])]) < 0:
        ring.reverse()
    return [ring] if len(ring) == 2 else _fan(ring)


def _inner_simplices(pattern: tuple[bool, ...]) -> list[list[Pair]]:
    segment = len(pattern) == 2
    ring = []
    for here, inside in enumerate(pattern):
        there = (here + 1) % len(pattern)
        if inside:
            ring.append((here, here))
        if inside != pattern[there] and not (segment and here):
            ring.append((here, there) if inside else (there, here))
    return [ring] if segment and ring else _fan(ring)


def _fan(ring: list[Pair]) -> list[list[Pair]]:
    return [[ring[0], *pair] for pair in itertools.pairwise(ring[1:])]
