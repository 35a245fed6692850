"""Every response, for Taylor tests. As a script it prints each one's errors, on any ranks."""

import json
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
from bores import bush, ring, wall
from parts import PLASTIC, cantilever, inverter

import fx_ica as fx
from fx_ica._problem.meshes import mesh_from_arrays
from fx_ica._problem.setup import Setup

TIP = fx.at(x=120, y=15)
RUBBER = fx.SimoCiarlet(young=3000, poisson=0.499)
HEAVY = replace(PLASTIC, density=1e-5)
LIQUID = fx.Pressure(fx.at(y=30), gradient=(-0.05, 0), surface=(95, 0))


def triangles():
    return dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (120, 30)], (12, 4))


def block():
    return fx.Problem(
        mesh=fx.box((60, 20, 20), (6, 2, 2)),
        material=PLASTIC,
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=60), force=(0, -900, 300))],
    )


def two_cases():
    loads = [fx.Load(TIP, force=(0, -60), case="down"), fx.Load(TIP, force=(300, 20), case="pull")]
    return cantilever(loads=loads, cases={"pull": 2}, void=[fx.at(x=(50, 60), y=(10, 20))])


def driven():
    pushed = fx.Support(fx.at(x=120), fix=["y"], displacement=(0, -20))
    return cantilever(supports=[fx.Support(fx.at(x=0)), pushed], loads=[])


def levered_block():
    load = fx.Load(fx.at(x=60), force=(-500, -300, 100), point=(80, 0, 30), moment=(4e4, 0, 9e3))
    return replace(block(), loads=[load])


def cranked():
    """The end is rigid, and is held along x at one corner. The middle is turned in one case."""
    end, middle = fx.at(x=120), fx.at(x=60, y=(10, 20))
    supports = [
        fx.Support(fx.at(x=0)),
        fx.Support(fx.at(x=120, y=0), fix=["x"], displacement=(-1, 0)),
        fx.Support(middle, fix=["x"], turn=-12, case="turned"),
    ]
    load = fx.Load(end, force=(-200, -150), point=(130, 40), moment=-2000, case="pushed")
    return cantilever(supports=supports, rigid=[fx.Rigid(end)], loads=[load])


def capped_block():
    return replace(levered_block(), rigid=[fx.Rigid(fx.at(x=60))])


def sliding_ring():
    """The bore slides on its pin, and the rim is held at a point and pulled round."""
    supports = [fx.Support(wall(5), slide=True), fx.Support(fx.at(x=15, y=0), fix=["y"])]
    load = fx.Load(fx.at(x=(-15, -10), y=(-4, 4)), force=(900, -900), moment=4000)
    pin = fx.Load(wall(15), force=(0, 2000), bearing=True)
    return bush(mesh=ring(16, 3), supports=supports, loads=[load, pin], solid=[fx.at(x=(-15, -7))])


def reinforced():
    """Rubber with a plastic root."""
    root = fx.Insert(fx.at(x=(0, 30), y=(0, 10)), replace(PLASTIC, young=3e4, strength=200))
    material = replace(RUBBER, strength=50)
    return cantilever(mesh=triangles(), material=material, plane="strain", inserts=[root])


def pressed(**changes):
    """The face has a free rim, so the tangent is not symmetric."""
    pressures = [fx.Pressure(fx.at(x=(33, 120), y=30), pressure=1)]
    return cantilever(loads=[], pressures=pressures, thickness=2, **changes)


def pressed_block():
    return replace(block(), pressures=[fx.Pressure(fx.at(y=20), pressure=2)])


def spun_block():
    spin = {"speed": 50, "density": 1e-6, "centre": (70, 0, 5), "axis": (1, 2, 3)}
    return replace(block(), spin=spin, body_force=(0, -0.02, 0))


def chambers():
    air = fx.at(y=30)
    pressures = [
        fx.Pressure(fx.at(x=0, y=(10, 20)), pressure=20, outside=air),
        fx.Pressure(fx.at(x=(70, 80), y=(10, 20)), pressure=-10, outside=air),
    ]
    return cantilever(loads=[], pressures=pressures, thickness=2, void=[pressures[1].at])


def open_inlet():
    inlet = fx.Pressure(fx.at(x=(20, 60), y=0), pressure=3, outside=fx.at(y=20))
    return replace(block(), loads=[], pressures=[inlet])


def stopped(**changes):
    """It meets a roller, and a punch meets it."""
    roller = fx.Obstacle(cylinder={"centre": (62, -16), "radius": 15})
    punch = fx.Obstacle(box={"x": (93, 150), "y": (31, 50), "radius": 9}, displacement=(-2, -14))
    return cantilever(load=0.1, obstacles=[roller, punch], **changes)


def ball_on_block():
    ball = fx.Obstacle(sphere={"centre": (48, 36, 8), "radius": 15}, displacement=(1, -6, 0))
    return replace(block(), loads=[], obstacles=[ball])


def forked():
    """A slot that the mesh leaves out, and one of void. The load closes both."""
    whole = Setup.from_problem(cantilever(mesh=fx.rectangle((120, 30), (12, 6)))).layout()
    x, y = whole.points[whole.cells].mean(axis=1).T
    used, cells = np.unique(whole.cells[(x < 30) | (abs(y - 17.5) > 2)], return_inverse=True)
    mesh = mesh_from_arrays(MPI.COMM_WORLD, whole.points[used], cells.reshape(-1, 4))
    load = fx.Load(fx.at(x=(90, 100), y=30), force=(0, -14))
    return cantilever(
        mesh=mesh, loads=[load], self_contact=True, void=[fx.at(x=(70, 120), y=(5, 10))]
    )


def far_from_floor():
    return cantilever(load=0.1, obstacles=[fx.Obstacle(plane={"point": (0, -9), "normal": (0, 1)})])


PUSHED = [fx.Support(fx.at(x=0)), fx.Support(fx.at(x=120, y=0), fix=["x"], displacement=(-3, 0))]
LIMIT = fx.DisplacementLimit(TIP, direction=(0, -1), limit=20, name="tip")
CURVE = fx.Target(TIP, direction=(0, -1), load_factors=(0.5, 1), displacements=(10, 15))
FORCES = fx.ForceTarget(strokes=(6, 15), forces=(30, -10))
END, MIDDLE, Z = fx.at(x=120), fx.at(x=60, y=(10, 20)), (0, 0, 1)
ENGINEERS = {
    "stiffnesses": [
        fx.Stiffness(MIDDLE, axis=Z, wanted=5000, case="turned"),
        fx.Stiffness(END, direction=(0, 1), at_least=3, at_most=9, case="pushed"),
        fx.Stiffness(END, axis=Z, at_least=100, case="pushed"),
    ],
    "reaction_limits": [fx.ReactionLimit(support=1, limit=100)],
    "stress_limits": [fx.StressLimit(at=fx.at(x=(0, 80)), outside=fx.at(x=(0, 20)), limit=50)],
    "targets": [replace(CURVE, tolerance=0.1, case="pushed")],
}

CASES = {
    "structure": (cantilever, {}),
    "plain SIMP": (cantilever, {"energy_interpolation": False}),
    "linear": (cantilever, {"linear": True, "max_stress": 50}),
    "mechanism": (lambda: inverter(solid=[fx.at(x=(0, 15), y=(0, 15))]), {"filter_radius": 30}),
    "triangles": (lambda: cantilever(mesh=triangles()), {"max_stress": 50}),
    "3D": (block, {"max_stress": 50, "filter_radius": 15}),
    "rubber": (lambda: cantilever(material=RUBBER, plane="strain"), {"max_stress": 50}),
    "rubber triangles": (lambda: cantilever(mesh=triangles(), material=RUBBER, plane="strain"), {}),
    "load cases": (two_cases, {"max_stress": 50}),
    "body force": (lambda: cantilever(load=0.3, body_force=(0, -0.05)), {}),
    "thermal": (
        lambda: cantilever(load=0.3, supports=PUSHED, thermal={"expansion": 1e-4, "change": 100}),
        {"max_stress": 50},
    ),
    "spin": (
        lambda: cantilever(load=0.3, spin={"speed": 100, "density": 1e-6, "centre": (-20, 5)}),
        {"max_stress": 50},
    ),
    "3D spin": (spun_block, {"min_buckling_factor": 2, "filter_radius": 15}),
    "prescribed displacement": (driven, {"max_stress": 50}),
    "3D moment": (levered_block, {"min_buckling_factor": 2, "filter_radius": 15}),
    "rigid, by case": (cranked, {"max_stress": 50, "min_buckling_factor": 2}),
    "stiffness and other limits": (cranked, ENGINEERS),
    "linear rigid": (cranked, {"linear": True, "min_buckling_factor": 2}),
    "3D rigid": (capped_block, {"min_buckling_factor": 2, "filter_radius": 12}),
    "slide": (sliding_ring, {"min_buckling_factor": 2, "filter_radius": 6}),
    "safety factor": (
        lambda: cantilever(material=replace(PLASTIC, strength=60)),
        {"min_safety_factor": 1.5, "projection": True},
    ),
    "insert": (reinforced, {"min_safety_factor": 1.5}),
    "strain": (lambda: cantilever(mesh=triangles()), {"max_strain": 0.02}),
    "projection": (cantilever, {"projection": True}),
    "stress on wide edges": (cantilever, {"projection": True, "max_stress": 50}),
    "rules of manufacture": (
        lambda: cantilever(mesh=triangles(), load=0.1),
        {"overhang": {"direction": (1, 0)}, "mirror": {"y": 15}, "projection": True},
    ),
    "mould": (
        lambda: cantilever(mesh=triangles(), load=0.1),
        {"draw": {"direction": (0.2, 1), "draft": 3}, "projection": True},
    ),
    "mill": (block, {"mill": [(0, 1, 0), (0, 1, 1), (1, 0, 0)], "filter_radius": 15}),
    "frequency and gravity": (
        lambda: cantilever(load=0.3, material=HEAVY, gravity=[fx.Gravity((1e3, -5e3))]),
        {"min_frequency": 50},
    ),
    "linear frequency, by case": (
        lambda: replace(cranked(), material=HEAVY),
        {"linear": True, "min_frequency": 50},
    ),
    "liquid": (lambda: cantilever(loads=[], pressures=[LIQUID]), {}),
    "three fields": (
        lambda: cantilever(load=0.01),
        {"min_feature": 8, "robust": True, "max_stress": 50},
    ),
    "geometric limit": (inverter, {"min_feature": 40, "filter_radius": None}),
    "least weight": (
        cantilever,
        {"minimize": "volume", "max_compliance": 3000, "displacement_limits": [LIMIT]},
    ),
    "buckling": (two_cases, {"min_buckling_factor": 2}),
    "linear buckling": (cantilever, {"linear": True, "min_buckling_factor": 2}),
    "3D buckling": (block, {"min_buckling_factor": 2, "filter_radius": 15}),
    "pressure": (lambda: pressed(supports=PUSHED), {"max_stress": 50}),
    "3D pressure": (pressed_block, {"min_buckling_factor": 2, "filter_radius": 15}),
    "chambers": (chambers, {"displacement_limits": [LIMIT], "min_buckling_factor": 2}),
    "3D chamber": (open_inlet, {"filter_radius": 15}),
    "linear chambers": (chambers, {"linear": True}),
    "obstacles": (
        stopped,
        {
            "min_buckling_factor": 2,
            "contact_limits": [
                fx.ContactLimit(at_most=9),
                fx.ContactLimit(along=(1, -1), at_most=9),
            ],
        },
    ),
    "3D obstacle": (
        ball_on_block,
        {"maximize_contact": 1, "max_compliance": 1, "filter_radius": 15},
    ),
    "a force within a band": (
        stopped,
        {"max_compliance": 1, "contact_targets": [fx.ContactTarget(forces=[5], tolerance=0.1)]},
    ),
    "self-contact": (forked, {}),
    "buckling in self-contact": (forked, {"min_buckling_factor": 2}),
    "gap to an obstacle": (far_from_floor, {"contact_targets": [fx.ContactTarget(forces=[5])]}),
    "force targets": (driven, {"force_targets": [FORCES]}),
    "targets": (cantilever, {"targets": [CURVE]}),
}
# Between them, these have each response, load and design map that exchanges anything.
ON_RANKS = (
    *("mechanism", "rubber triangles", "load cases", "body force", "prescribed displacement"),
    *("rules of manufacture", "least weight", "buckling", "chambers", "force targets"),
    *(
        "frequency and gravity",
        "liquid",
        "mould",
        "thermal",
        "spin",
        "rigid, by case",
        "slide",
        "insert",
    ),
    "stiffness and other limits",
    *("obstacles", "gap to an obstacle", "self-contact"),
)


def taylor_errors(name):
    make, keywords = CASES[name]
    design = {"volume_fraction": 0.5, "filter_radius": 12, "tolerance": 1e-10} | keywords
    with fx.DesignFunctions(make(), **design) as functions:
        errors = fx.check_gradient(functions, steps=(1e-3, 1e-4))
        value = functions.objective(functions.start + 0.1)[0]
    return {"value": value, "errors": {key: list(pair) for key, pair in errors.items()}}


if __name__ == "__main__":
    found = {name: taylor_errors(name) for name in ON_RANKS}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
