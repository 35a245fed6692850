"""Seeded jobs for the scoreboard, written as problem files. Units: mm, N and MPa.

Each kind sets its loads and demands by the rule in its docstring, from beam theory, so that a part
exists which meets them. No rule runs the product, so a seed is the same job in every release.
"""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from job_files import toml_text, write_step

Table = dict[str, Any]
Random = np.random.Generator


class Solid(NamedTuple):
    young: float
    poisson: float
    strength: float

    @property
    def table(self) -> Table:
        return {"young": self.young, "poisson": self.poisson}


# Polyamide, acetal, aluminium and titanium. Only the polymers are made into flexures.
_POLYMERS = (Solid(1700, 0.38, 45), Solid(2900, 0.35, 65))
_SOLIDS = (*_POLYMERS, Solid(70_000, 0.33, 270), Solid(113_800, 0.34, 880))


def write_job(seed: int, folder: Path) -> Path:
    """Write the seed's problem file, and any CAD file beside it."""
    folder.mkdir(parents=True, exist_ok=True)
    job = _KINDS[seed % len(_KINDS)](np.random.default_rng(seed), folder)
    job["design"]["finish"] = True
    path = folder / "job.toml"
    path.write_text(toml_text(job), "utf-8")
    return path


def kind_of(seed: int) -> str:
    return _KINDS[seed % len(_KINDS)].__name__


def beam(random: Random, _: Path) -> Table:
    """A stiff cantilever, or half of a clamped beam, with one or two load cases.

    The domain's bending stress, over the volume fraction, is 20 to 50 % of the strength.
    """
    solid, fraction = _pick(random, _SOLIDS), random.uniform(0.3, 0.5)
    domain, length, height, cell = _plate(random, 4500, random.uniform(1.8, 4))
    stress = random.uniform(0.2, 0.5) * solid.strength * fraction
    force = stress * domain["thickness"] * height**2 / 6 / length
    low = cell * random.integers(0, height / cell - 6)
    tip = {"x": [length - 3 * cell, length], "y": [low, low + 6 * cell]}
    loads = [{"at": tip, "force": force * _direction(random, -90, 30)}]
    if random.random() < 0.5:
        domain["symmetry"] = {"x": length}
    elif random.random() < 0.7:
        loads[0]["case"] = "down"
        loads.append({"at": tip, "force": force * _direction(random, 30, 30), "case": "pull"})
    return {
        "domain": domain,
        "material": solid.table,
        "support": [{"at": {"x": 0}}],
        "load": loads,
        "solid": [{"at": tip}],
        "design": {"volume_fraction": fraction, **_crisp(random, cell)},
    }


def corner(random: Random, _: Path) -> Table:
    """The lightest L-bracket. The leg's bending stress is 25 to 45 % of the limit."""
    solid = _pick(random, _SOLIDS)
    domain, length, height, cell = _plate(random, 6000, random.uniform(0.9, 1.3))
    leg = cell * round(random.uniform(0.38, 0.5) * height / cell)
    limit, tip = solid.strength / 1.5, {"x": [length - 3 * cell, length], "y": [leg / 2, leg]}
    force = random.uniform(0.25, 0.45) * limit * domain["thickness"] * leg**2 / 6 / length
    return {
        "domain": domain,
        "material": solid.table,
        "support": [{"at": {"x": [0, leg], "y": height}}],
        "load": [{"at": tip, "force": force * _direction(random, -90, 20)}],
        "solid": [{"at": tip}],
        "void": [{"at": {"x": [leg, length], "y": [leg, height]}}],
        "design": {"minimize": "volume", "max_stress": limit, **_crisp(random, cell)},
    }


def arm(random: Random, folder: Path) -> Table:
    """A stiff, tapered plate from STEP, on two bolts and loaded by a pin. See `_bolted`."""
    return _bolted(random, folder, is_plane=True, is_light=False)


def light_arm(random: Random, folder: Path) -> Table:
    return _bolted(random, folder, is_plane=True, is_light=True)


def bracket_3d(random: Random, folder: Path) -> Table:
    return _bolted(random, folder, is_plane=False, is_light=False)


def light_bracket_3d(random: Random, folder: Path) -> Table:
    return _bolted(random, folder, is_plane=False, is_light=True)


def _bolted(random: Random, folder: Path, *, is_plane: bool, is_light: bool) -> Table:
    """The greater of the root's bending stress and the bolts' bearing stress is 15 to 25 % of the
    allowed stress, which leaves room for the peak at a bore.
    """
    solid, height = _pick(random, _SOLIDS), round(random.uniform(40, 70))
    length, bore = round(height * random.uniform(1.4, 2)), round(height / 12, 1)
    depth = round(height * (random.uniform(0.08, 0.15) if is_plane else random.uniform(0.3, 0.4)))
    inset, tip = 2.5 * bore, height * random.uniform(0.55, 0.8)
    outline = [(0, 0), (length, 0), (length, tip), (2 * inset, height), (0, height)]
    centres = [(inset, inset), (inset, height - inset), (length - inset, inset)]
    *bolts, pin = write_step(folder / "job.step", outline, centres, bore, 0 if is_plane else depth)
    cell = math.sqrt(length * height / 1700) if is_plane else height / 9
    span, limit = length - 2 * inset, solid.strength / 1.5
    unit_stress = max(6 * span / height**2, span / (height - 2 * inset) / (2 * bore)) / depth
    force = random.uniform(0.15, 0.25) * limit / unit_stress * _direction(random, -90, 40)
    domain = {"geometry": "job.step", "cell_size": cell}
    if is_plane:
        domain["thickness"], crisp = depth, _crisp(random, cell)
    else:
        force = [*force, random.uniform(-0.15, 0.15) * np.linalg.norm(force)]
        crisp = {"filter_radius": 1.5 * cell, "projection": True}
    light = {"minimize": "volume", "max_stress": limit}
    return {
        "domain": domain,
        "material": solid.table,
        "support": [{"at": bolts}],
        "load": [{"at": [pin], "force": force}],
        "solid": [{"at": {"near": [*bolts, pin], "distance": 0.8 * bore}}],
        "design": (light if is_light else {"volume_fraction": random.uniform(0.35, 0.5)}) | crisp,
    }


def block_3d(random: Random, _: Path) -> Table:
    """Half of a stiff cantilever, loaded as `beam` is."""
    solid, fraction = _pick(random, _SOLIDS), random.uniform(0.25, 0.4)
    cells = 2 * random.integers((16, 8, 4), (21, 11, 6))
    cell = _pick(random, (1, 1.5, 2, 2.5))
    length, height, depth = size = cell * cells
    force = random.uniform(0.2, 0.5) * solid.strength * fraction * depth * height**2 / 6 / length
    low = cell * random.integers(0, cells[1] - 4)
    tip = {"x": [length - 3 * cell, length], "y": [low, low + 4 * cell], "z": [0, 3 * cell]}
    return {
        "domain": {"size": size, "cells": cells, "symmetry": {"z": 0}},
        "material": solid.table,
        "support": [{"at": {"x": 0}}],
        "load": [{"at": tip, "force": [*force * _direction(random, -90, 30), 0]}],
        "solid": [{"at": tip}],
        "design": {"volume_fraction": fraction, **_crisp(random, cell)},
    }


def mechanism(random: Random, _: Path, *, is_limited: bool = False) -> Table:
    """Half of an inverter, of tongs or of a crank.

    The measure is a guided flexure of `min_feature` and half the domain's length. The actuator is
    5 to 10 times as stiff, and the workpiece 1.5 to 3 times. A stress limit is 60 to 90 % of that
    flexure's stress at the actuator's free stroke: a stiffer part moves less, and so meets it.
    """
    solid = _pick(random, _POLYMERS)
    domain, length, height, cell = _plate(random, 3600, random.uniform(1.6, 2.4))
    feature, pad = random.uniform(3, 3.6) * cell, 4 * cell
    flexure = solid.young * domain["thickness"] * (2 * feature / length) ** 3
    stroke, actuator = random.uniform(0.03, 0.05) * length, random.uniform(5, 10) * flexure
    inlet, end = {"x": [0, pad], "y": [0, pad]}, [length - pad, length]
    gap = {"x": [length - 4 * pad, length], "y": [0, 2 * pad]}
    outlet, along, push, voids = _pick(
        random,
        [
            ({"x": end, "y": [0, pad]}, [-1, 0], 1, []),
            ({"x": end, "y": [2 * pad, 3 * pad]}, [0, -1], _pick(random, (-1, 1)), [{"at": gap}]),
            ({"x": end, "y": [height - pad, height]}, [0, 1], 1, []),
        ],
    )
    design = {"volume_fraction": random.uniform(0.25, 0.35), "min_feature": feature}
    if is_limited:
        bending = 3 * solid.young * feature * stroke / (length / 2) ** 2
        design["max_stress"] = random.uniform(0.6, 0.9) * bending
    return {
        "domain": domain | {"symmetry": {"y": 0}},
        "material": solid.table,
        "support": [{"at": {"x": 0, "y": [height - 2 * pad, height]}}],
        "load": [{"at": inlet, "force": [push * actuator * stroke, 0]}],
        "spring": [
            {"at": inlet, "stiffness": [actuator, 0]},
            {"at": outlet, "stiffness": random.uniform(1.5, 3) * flexure * np.abs(along)},
        ],
        "output": [{"at": outlet, "direction": along}],
        "solid": [{"at": inlet}, {"at": outlet}],
        "void": voids,
        "design": design,
    }


def limited_mechanism(random: Random, folder: Path) -> Table:
    return mechanism(random, folder, is_limited=True)


def path(random: Random, _: Path) -> Table:
    """A point follows an arc, as the end of a link would that fits into the domain.

    It goes 0.5 to 0.9 times as far as the input, also against a force that would bend the domain,
    at its volume fraction, by a thousandth of the stroke.
    """
    solid, fraction = _pick(random, _POLYMERS), random.uniform(0.25, 0.35)
    domain, length, height, cell = _plate(random, 3000, random.uniform(1, 1.4))
    stroke, pad = random.uniform(0.04, 0.07) * length, 4 * cell
    middle = cell * round(height / cell / 2)
    inlet = {"x": [0, pad], "y": [middle - pad / 2, middle + pad / 2]}
    outlet = inlet | {"x": [length - pad, length]}
    along = _direction(random, _pick(random, (-90, 90)), 45)
    across = _pick(random, (-1, 1)) * np.array([-along[1], along[0]])
    ways = random.uniform(0.5, 0.9) * stroke * np.array([0.5, 1])
    points = np.outer(along, ways) + np.outer(across, ways**2 / (random.uniform(1, 2) * height))
    stiffness = fraction * solid.young * domain["thickness"] * (height / length) ** 3 / 4
    ends = ([0, 2 * pad], [height - 2 * pad, height])
    return {
        "domain": domain,
        "material": solid.table,
        "support": [
            *({"at": {"x": 0, "y": span}} for span in ends),
            {"at": inlet, "displacement": [stroke, 0]},
        ],
        "load": [
            {"at": outlet, "force": [0, 0], "case": "free"},
            {"at": outlet, "force": -stiffness * stroke / 1000 * along, "case": "working"},
        ],
        "target": [
            {"at": outlet, "direction": axis, "load_factors": [0.5, 1], "displacements": wanted}
            for axis, wanted in zip(([1, 0], [0, 1]), points, strict=True)
        ],
        "solid": [{"at": inlet}, {"at": outlet}],
        "design": {"volume_fraction": fraction, "min_feature": 3 * cell},
    }


def spring(random: Random, _: Path) -> Table:
    """Half of a spring whose force goes as the stroke to a power from 0.2 to 1.4.

    It ends at the force that buckles a clamped strut from the support to the plunger, which is 1.2
    to 1.6 times as wide as `min_feature`.
    """
    solid = _pick(random, _POLYMERS)
    domain, length, height, cell = _plate(random, 3000, random.uniform(2, 3.2))
    width, strut = random.uniform(1.2, 1.6) * 3 * cell, math.hypot(length, height)
    euler = math.pi**2 * solid.young * domain["thickness"] * width**3 / 3 / strut**2
    stroke, shares = round(random.uniform(0.25, 0.4) * height), np.array([0.5, 0.75, 1])
    forces = euler * height / strut * shares ** random.uniform(0.2, 1.4)
    plunger = {"x": [length - 4 * cell, length], "y": [height - 4 * cell, height]}
    return {
        "domain": domain | {"symmetry": {"x": length}},
        "material": solid.table,
        "support": [
            {"at": {"x": 0, "y": [0, 8 * cell]}},
            {"at": plunger, "displacement": [0, -stroke]},
        ],
        "force_target": [{"strokes": stroke * shares, "forces": forces}],
        "solid": [{"at": plunger}],
        "design": {"volume_fraction": random.uniform(0.25, 0.35), "min_feature": 3 * cell},
    }


def hanger(random: Random, _: Path) -> Table:
    """Half of a rubber hanger with three hooks, whose material is stretched by 10 to 25 %."""
    domain, length, height, cell = _plate(random, 4000, random.uniform(0.7, 1.1), is_deep=True)
    (material, young), fraction = _rubber(random), random.uniform(0.3, 0.4)
    force = random.uniform(0.1, 0.25) * young * fraction * length * domain["thickness"]
    middle = {"x": [0, 8 * cell], "y": [0, 4 * cell]}
    outer = {"x": [length - 4 * cell, length], "y": [0, 8 * cell]}
    return {
        "domain": domain | {"symmetry": {"x": 0}},
        "material": material,
        "support": [{"at": {"x": [random.uniform(0.4, 0.7) * length, length], "y": height}}],
        "load": [
            {"at": middle, "force": [0, -0.65 * force]},
            {"at": outer, "force": 0.35 * force * _direction(random, -60, 20)},
        ],
        "solid": [{"at": middle}, {"at": outer}],
        "design": {"volume_fraction": fraction, **_crisp(random, cell)},
    }


def finger(random: Random, _: Path) -> Table:
    """A rubber finger that forms its chamber. The pressure stretches a round wall of `min_feature`
    across the domain by 2 to 4 %.
    """
    domain, length, height, cell = _plate(random, 3200, random.uniform(2, 3), is_deep=True)
    (material, young), feature = _rubber(random), 4 * cell
    pressure = random.uniform(0.02, 0.04) * young * feature / (height / 2)
    tip, force = {"x": length, "y": [0, feature]}, pressure * height * domain["thickness"]
    inlet = {"x": 0, "y": [cell * round(share * height / cell) for share in (0.35, 0.65)]}
    return {
        "domain": domain,
        "material": material,
        "support": [{"at": {"x": 0}}],
        "pressure": [{"at": inlet, "pressure": pressure, "outside": {"x": length}}],
        "spring": [{"at": tip, "stiffness": [0, random.uniform(0.05, 0.2) * force / length]}],
        "output": [{"at": tip, "direction": [0, -1]}],
        "solid": [{"at": {"y": [0, feature]}}],
        "design": {"volume_fraction": random.uniform(0.4, 0.5), "min_feature": feature},
    }


def lid(random: Random, _: Path) -> Table:
    """Half of a stiff lid over a pressure. As a clamped beam, it is stressed as `beam` is."""
    solid, fraction = _pick(random, _SOLIDS), random.uniform(0.3, 0.45)
    domain, length, height, cell = _plate(random, 3600, random.uniform(1.5, 3), is_deep=True)
    pressure = random.uniform(0.2, 0.5) * solid.strength * fraction * (height / length) ** 2 / 2
    return {
        "domain": domain | {"symmetry": {"x": length}},
        "material": solid.table,
        "support": [{"at": {"x": 0, "y": [0, cell * round(0.3 * height / cell)]}}],
        "pressure": [{"at": {"y": 0}, "pressure": pressure, "outside": {"y": height}}],
        "design": {"volume_fraction": fraction, **_crisp(random, cell)},
    }


# Twenty seeds in a row hold each of these once.
_KINDS: Sequence[Callable[[Random, Path], Table]] = (
    *(beam, corner, mechanism, limited_mechanism, block_3d),
    *(arm, path, spring, hanger, bracket_3d),
    *(beam, light_arm, mechanism, limited_mechanism, block_3d),
    *(lid, path, spring, finger, light_bracket_3d),
)


def _pick(random: Random, choices: Sequence[Any]) -> Any:
    return choices[random.integers(len(choices))]


def _direction(random: Random, degrees: float, spread: float) -> np.ndarray:
    angle = math.radians(degrees + random.uniform(-spread, spread))
    return np.array([math.cos(angle), math.sin(angle)])


def _plate(
    random: Random, count: int, aspect: float, *, is_deep: bool = False
) -> tuple[Table, float, float, float]:
    """A grid of about `count` square cells, with its length, its height and a cell's edge."""
    rows = 2 * round(math.sqrt(count / aspect) / 2)
    columns, cell = 2 * round(rows * aspect / 2), _pick(random, (0.5, 1, 1.5, 2))
    length, height = columns * cell, rows * cell
    domain = {"size": [length, height], "cells": [columns, rows]}
    if is_deep:
        return domain | {"thickness": height, "plane": "strain"}, length, height, cell
    return domain | {"thickness": cell * random.integers(4, 9)}, length, height, cell


def _crisp(random: Random, cell: float) -> Table:
    """Two jobs in three ask for a feature size, and the third for crisp edges alone."""
    length = random.uniform(3, 4) * cell
    if random.random() < 2 / 3:
        return {"min_feature": length}
    return {"filter_radius": length, "projection": True}


def _rubber(random: Random) -> tuple[Table, float]:
    """With its Young's modulus."""
    shear = random.uniform(0.6, 1.4)
    constants = {"c10": 0.4 * shear, "c01": 0.1 * shear, "bulk": 100 * shear}
    return {"model": "mooney-rivlin", **constants}, 3 * shear
