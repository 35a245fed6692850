"""A tower that must carry five times its load before it buckles. Units: mm and N.

With no such limit the stiffest design is one post, which buckles at about twice the load.
"""

import fx_ica as fx

with fx.command_line(cells=(60, 120)) as options:
    problem = fx.Problem(
        mesh=fx.rectangle((60, 120), options.cells),
        thickness=5,
        material=fx.SimoCiarlet(young=3000, poisson=0.35),
        supports=[fx.Support(fx.at(y=0))],
        loads=[fx.Load(fx.at(x=(24, 36), y=120), force=(0, -600))],
        solid=[fx.at(x=(24, 36), y=(117, 120))],
    )
    fx.optimize(
        problem,
        volume_fraction=0.3,
        filter_radius=3.5,
        finish=True,
        min_buckling_factor=5,
        **options.run,
    )
