"""Half of a 3D cantilever, mirrored in z = 0. Units: mm and N."""

import fx_ica as fx

with fx.command_line(cells=(36, 12, 6)) as options:
    problem = fx.Problem(
        mesh=fx.box((60, 20, 10), options.cells),
        symmetry={"z": 0},
        material=fx.SimoCiarlet(young=3000, poisson=0.35),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=60, y=0, z=(0, 5)), force=(0, -150, 0))],
    )
    fx.optimize(problem, volume_fraction=0.25, filter_radius=3, finish=True, **options.run)
