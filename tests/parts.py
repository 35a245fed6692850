"""Small problems that several tests share."""

import numpy as np

import fx_ica as fx

PLASTIC = fx.SimoCiarlet(young=3000, poisson=0.4)


def cantilever(cells=(24, 6), load=1.0, **changes):
    parts = {
        "material": PLASTIC,
        "supports": [fx.Support(fx.at(x=0))],
        "loads": [fx.Load(fx.at(x=120, y=15), force=(0, -120 * load))],
    }
    mesh = changes.pop("mesh", None) or fx.rectangle((120, 30), cells)
    return fx.Problem(mesh=mesh, **parts | changes)


def slender_beam(cells=(80, 10), load=1.0):
    return fx.Problem(
        mesh=fx.rectangle((400, 50), cells),
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(x=0)), fx.Support(fx.at(x=400))],
        loads=[fx.Load(fx.at(x=200, y=0), force=(0, -40 * load))],
    )


def inverter(cells=(20, 10), **changes):
    inlet, outlet = fx.at(x=0, y=0), fx.at(x=300, y=0)
    return fx.Problem(
        mesh=fx.rectangle((300, 150), cells),
        material=fx.SimoCiarlet(young=180, poisson=0.3),
        thickness=7,
        supports=[fx.Support(fx.at(x=0, y=150)), fx.Support(fx.at(y=0), fix=["y"])],
        loads=[fx.Load(inlet, force=(50, 0))],
        springs=[fx.Spring(inlet, stiffness=(4, 0)), fx.Spring(outlet, stiffness=(1, 0))],
        outputs=[fx.Output(outlet, direction=(-1, 0))],
        **changes,
    )


def column(load_over_euler, cells=(60, 4)):
    """Clamped at x = 0, 100 long and 4 deep, under a load along its axis."""
    euler = np.pi**2 * 1000 * 4**3 / 12 / (4 * 100**2)
    return fx.Problem(
        mesh=fx.rectangle((100, 4), cells),
        material=fx.SimoCiarlet(young=1000, poisson=0),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=100), force=(-load_over_euler * euler, 0))],
    )


def optimize(problem, **keywords):
    defaults = {"volume_fraction": 0.5, "filter_radius": 10, "progress": False}
    return fx.optimize(problem, **defaults | keywords)


def displacement_at(result, *point):
    """Of the node there, in serial."""
    nodes = result.displacement.function_space.tabulate_dof_coordinates()[:, : len(point)]
    (node,) = np.flatnonzero(np.linalg.norm(nodes - point, axis=1) < 1e-8)
    return result.displacement.x.array.reshape(-1, len(point))[node]
