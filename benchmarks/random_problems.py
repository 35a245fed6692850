"""A seeded generator of sensible problems, on coarse meshes.

Seeds below 100 are plane grids of the kinds in `_KINDS`. Later ones go through `_FAMILIES`.
"""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import fx_ica as fx

# (length, modulus): mm and N with a polymer; m and N with steel; µm and mN with silicon; rubber.
_UNITS = ((100.0, 3e3), (0.3, 2.1e11), (300.0, 180.0), (0.05, 2e6))
_KINDS = ("cantilever", "clamped beam", "bridge", "column", "L-bracket", "inverter", "crank")
_CELLS = 700
PLAIN_SEEDS = 100


@dataclass(frozen=True)
class RandomProblem:
    description: str
    problem: fx.Problem
    design: dict[str, Any]


def random_problem(seed: int) -> RandomProblem:
    random = np.random.default_rng(seed)
    if seed < PLAIN_SEEDS:
        return _plane(random, _KINDS[seed % len(_KINDS)])
    return _FAMILIES[seed % len(_FAMILIES)](random)


def _plane(random: np.random.Generator, kind: str, *, rubber: bool = False) -> RandomProblem:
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
    if rubber:
        shear, bulk = young / 3, young * random.uniform(10, 100)
        material = fx.MooneyRivlin(c10=0.4 * shear, c01=0.1 * shear, bulk=bulk)
        problem, kind = replace(problem, material=material, plane="strain"), f"rubber {kind}"
    deflection = random.uniform(0.01, 0.5) / (2 if rubber else 1)
    name, radius = f"{kind}, {columns}×{rows}", cell * random.uniform(1.8, 3.5)
    return _loaded(name, problem, fraction, radius, deflection, length)


def _loaded(
    name: str, problem: fx.Problem, fraction: float, radius: float, deflection: float, span: float
) -> RandomProblem:
    """The unit load is scaled, to give the starting design a linear `deflection` of the span."""
    # At the first penalty, 1, the stiffness is the volume fraction; `solve` cubes its density.
    linear = fx.solve(problem, density=fraction ** (1 / 3), linear=True).summary["compliance"]
    scale = deflection * span / linear
    loads = [replace(load, force=scale * np.array(load.force)) for load in problem.loads]
    return RandomProblem(
        f"{name}, volume {fraction:.2f}, deflection {deflection:.2f} of the span",
        replace(problem, loads=loads),
        {"volume_fraction": fraction, "filter_radius": radius},
    )


def _rubber(random: np.random.Generator) -> RandomProblem:
    return _plane(random, str(random.choice(_KINDS)), rubber=True)


def _block(random: np.random.Generator) -> RandomProblem:
    """A 3D cantilever, bent and twisted by a load at a corner of its end."""
    length, young = _UNITS[random.integers(len(_UNITS))]
    cells = np.array([random.integers(14, 21), random.integers(7, 10), random.integers(5, 8)])
    cell = length / cells[0]
    direction = np.array([random.uniform(-0.5, 0.5), -1, random.uniform(-0.3, 0.3)])
    corner = fx.at(x=length, y=(0, 2 * cell), z=(0, 2 * cell))
    problem = fx.Problem(
        mesh=fx.box((cell * cells).tolist(), cells.tolist()),
        material=fx.SimoCiarlet(young=young, poisson=random.uniform(0.2, 0.45)),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(corner, force=direction / np.linalg.norm(direction))],
    )
    name, fraction = f"block, {'×'.join(map(str, cells))}", random.uniform(0.2, 0.5)
    radius, deflection = cell * random.uniform(1.5, 2.2), random.uniform(0.01, 0.25)
    return _loaded(name, problem, fraction, radius, deflection, length)


def _plate(random: np.random.Generator) -> RandomProblem:
    """A cantilever with a hole, in Gmsh's quadratic triangles."""
    height, angle = random.uniform(30, 60), np.radians(random.uniform(-135, -45))
    x, y, bore = random.uniform(25, 75), *(height * random.uniform((0.4, 0.1), (0.6, 0.25)))
    cell = float(np.sqrt(100 * height / _CELLS) * 1.3)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plate.geo")
        path.write_text(
            f'SetFactory("OpenCASCADE");\nRectangle(1) = {{0, 0, 0, 100, {height}}};\n'
            f"Disk(2) = {{{x}, {y}, 0, {bore}}};\n"
            "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};\n"
        )
        mesh = fx.read_domain(geometry=path, cell_size=cell).mesh
    tip = random.uniform(0, height - 2 * cell)
    problem = fx.Problem(
        mesh=mesh,
        material=fx.SimoCiarlet(young=3000, poisson=random.uniform(0.2, 0.45)),
        supports=[fx.Support(fx.at(x=0))],
        loads=[
            fx.Load(fx.at(x=100, y=(tip, tip + 2 * cell)), force=(np.cos(angle), np.sin(angle)))
        ],
    )
    fraction, radius = random.uniform(0.25, 0.6), cell * random.uniform(1.5, 2.5)
    return _loaded("Gmsh plate", problem, fraction, radius, random.uniform(0.01, 0.25), 100)


def _snapping(random: np.random.Generator) -> RandomProblem:
    """Half of a light, clamped beam that is pushed from above. Its linear design is an arch."""
    length, young = _UNITS[random.integers(len(_UNITS))]
    aspect = random.uniform(1.2, 3)
    rows = round(np.sqrt(2 * _CELLS / aspect))
    columns = round(rows * aspect)
    cell = length / columns
    top = fx.at(x=(length - cell, length), y=rows * cell)
    problem = fx.Problem(
        mesh=fx.rectangle((length, rows * cell), (columns, rows)),
        material=fx.SimoCiarlet(young=young, poisson=random.uniform(0.2, 0.45)),
        thickness=length / 15,
        symmetry={"x": length},
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(top, force=(0, -1))],
    )
    name, fraction = f"snapping beam, {columns}×{rows}", random.uniform(0.1, 0.2)
    radius, deflection = cell * random.uniform(1.8, 2.2), random.uniform(0.02, 0.06)
    return _loaded(name, problem, fraction, radius, deflection, length)


_FAMILIES = (_block, _rubber, _plate, _snapping)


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
