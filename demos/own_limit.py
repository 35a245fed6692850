"""A stiff post that leans inwards under its load, by a limit written in UFL. Units: mm and N."""

import ufl

import fx_ica as fx

with fx.command_line(cells=(60, 90)) as options:
    problem = fx.Problem(
        mesh=fx.rectangle((40, 60), options.cells),
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(y=0))],
        loads=[fx.Load(fx.at(x=(34, 40), y=60), force=(0, -200))],
        solid=[fx.at(x=(34, 40), y=(58, 60))],
    )
    x, y = ufl.SpatialCoordinate(problem.mesh)
    on_pad = ufl.conditional(ufl.And(x > 34, y > 58), 1 / 12, 0)
    # The pad's mean sideways motion.
    sway = fx.Limit("sway", lambda u, rho: on_pad * u[0], at_most=-0.5)
    fx.optimize(problem, volume_fraction=0.3, filter_radius=2.5, limits=[sway], **options.run)
