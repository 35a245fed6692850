"""The stiffest cantilever that half of the material can make. Units: mm and N."""

import fx_ica as fx

with fx.command_line(cells=(400, 100)) as options:
    problem = fx.Problem(
        mesh=fx.rectangle((120, 30), options.cells),
        material=fx.SimoCiarlet(young=3000, poisson=0.4),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=120, y=15), force=(0, -120))],
    )
    fx.optimize(problem, volume_fraction=0.5, filter_radius=3, tolerance=1e-5, **options.run)
