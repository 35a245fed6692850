"""A stiff shelf that stays level under its load, by a limit written in UFL. Units: mm and N."""

import ufl

import fx_ica as fx

with fx.command_line(cells=(60, 40)) as options:
    problem = fx.Problem(
        mesh=fx.rectangle((60, 40), options.cells),
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=(48, 60), y=40), force=(0, -40))],
        solid=[fx.at(x=(48, 60), y=(36, 40))],
    )
    x, y = ufl.SpatialCoordinate(problem.mesh)
    on_shelf = ufl.conditional(ufl.And(x > 48, y > 36), 1 / (12 * 4), 0)
    # The shelf's mean slope.
    tilt = fx.Limit("tilt", lambda u, rho: on_shelf * u[1].dx(0), at_least=-0.002, at_most=0.002)
    fx.optimize(
        problem, volume_fraction=0.4, filter_radius=2.5, limits=[tilt], finish=True, **options.run
    )
