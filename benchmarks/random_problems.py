"""A seeded generator of sensible problems, on coarse meshes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import fx_ica as fx

# (length, modulus): mm and N with a polymer; m and N with steel; µm and mN with silicon; rubber.
_UNITS = ((100.0, 3e3), (0.3, 2.1e11), (300.0, 180.0), (0.05, 2e6))
_KINDS = ("cantilever", "clamped beam", "bridge", "column", "L-bracket", "inverter", "crank")
_CELLS = 700


@dataclass(frozen=True)
class RandomProblem:
    description: str
    problem: fx.Problem
    design: dict[str, Any]


def random_problem(seed: int) -> RandomProblem:
    """The load gives the starting design a linear deflection of 1 % to 50 % of the span."""
    random = np.random.default_rng(seed)
    kind = _KINDS[seed % len(_KINDS)]
    length, young = _UNITS[random.integers(len(_UNITS))]
    squat = kind in ("L-bracket", "inverter", "crank")
    aspect = random.uniform(1, 2) if squat else random.uniform(2, 6)
    rows = 2 * round(np.sqrt(_CELLS / aspect) / 2)
    columns = 2 * round(rows * aspect / 2)
    cell = length / columns
    thickness = length * random.uniform(0.005, 0.05)
    fraction = random.uniform(0.1, 0.6)
    problem = fx.Problem(
        mesh=fx.rectangle((length, rows * cell), (columns, rows)),
        material=fx.SimoCiarlet(young=young, poisson=random.uniform(0.2, 0.45)),
        thickness=thickness,
        plane=str(random.choice(["stress", "strain"])),
        **_conditions(kind, random, length, rows * cell, cell, young * thickness * fraction),
    )
    deflection = random.uniform(0.01, 0.5)
    # At the first penalty, 1, the stiffness is the volume fraction; `solve` cubes its density.
    linear = fx.solve(problem, density=fraction ** (1 / 3), linear=True).summary["compliance"]
    scale = deflection * length / linear
    loads = [replace(load, force=scale * np.array(load.force)) for load in problem.loads]
    return RandomProblem(
        f"{kind}, {columns}×{rows}, volume {fraction:.2f}, deflection {deflection:.2f} of the span",
        replace(problem, loads=loads),
        {"volume_fraction": fraction, "filter_radius": cell * random.uniform(1.8, 3.5)},
    )


def _conditions(
    kind: str, random: np.random.Generator, width: float, height: float, cell: float, stiff: float
) -> dict[str, Any]:
    """With a load of unit size, spread over two cell edges."""

    def around(centre: float) -> tuple[float, float]:
        node = round(centre / cell) * cell
        return node - cell, node + cell

    def force(degrees: float, spread: float) -> tuple[float, float]:
        angle = np.radians(degrees + random.uniform(-spread, spread))
        return np.cos(angle), np.sin(angle)

    left = fx.Support(fx.at(x=0))
    tip = fx.at(x=width, y=around(random.uniform(0.1, 0.9) * height))
    chord = fx.at(x=around(random.uniform(0.3, 0.7) * width), y=random.choice([0, height]))
    if kind == "cantilever":
        return {"supports": [left], "loads": [fx.Load(tip, force=force(-90, 45))]}
    if kind == "column":
        return {"supports": [left], "loads": [fx.Load(tip, force=force(-135, 25))]}
    if kind == "clamped beam":
        supports = [left, fx.Support(fx.at(x=width))]
        return {"supports": supports, "loads": [fx.Load(chord, force=force(-90, 30))]}
    if kind == "bridge":
        pin, roller = fx.at(x=(0, 2 * cell), y=0), fx.at(x=(width - 2 * cell, width), y=0)
        supports = [fx.Support(pin), fx.Support(roller, fix=["y"])]
        return {"supports": supports, "loads": [fx.Load(chord, force=force(-90, 30))]}
    if kind == "L-bracket":
        return {
            "supports": [fx.Support(fx.at(x=(0, width / 2), y=height))],
            "loads": [fx.Load(fx.at(x=width, y=around(height / 4)), force=force(-90, 30))],
            "void": [fx.at(x=(width / 2, width), y=(height / 2, height))],
        }
    inlet = fx.at(x=0, y=(0, 2 * cell))
    outlet, along = fx.at(x=width, y=(0, 2 * cell)), (-1, 0)
    if kind == "crank":
        outlet, along = fx.at(x=(width - 2 * cell, width), y=height), (0, random.choice([-1, 1]))
    spring = stiff * 10 ** random.uniform(-2.5, -1.5)
    return {
        "supports": [fx.Support(fx.at(x=0, y=(height - 2 * cell, height)))],
        "symmetry": {"y": 0},
        "loads": [fx.Load(inlet, force=(1, 0))],
        "springs": [
            fx.Spring(inlet, stiffness=(spring * random.uniform(1, 4), 0)),
            fx.Spring(outlet, stiffness=spring * np.abs(along)),
        ],
        "outputs": [fx.Output(outlet, direction=along)],
    }
