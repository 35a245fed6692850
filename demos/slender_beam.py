"""A slender beam, clamped at both ends and loaded in the middle. Units: mm and N."""

import fx_ica as fx

with fx.command_line(cells=(600, 75)) as options:
    problem = fx.Problem(
        mesh=fx.rectangle((400, 50), options.cells),
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(x=0)), fx.Support(fx.at(x=400))],
        loads=[fx.Load(fx.at(x=200, y=0), force=(0, -40))],
    )
    fx.optimize(problem, volume_fraction=0.2, filter_radius=5, tolerance=1e-5, **options.run)
