"""Half of a rubber hanger with three hooks, which stretches by nearly half. Units: mm and N."""

import fx_ica as fx

with fx.command_line(cells=(60, 75)) as options:
    problem = fx.Problem(
        mesh=fx.rectangle((40, 50), options.cells),
        plane="strain",
        thickness=25,
        symmetry={"x": 0},
        material=fx.MooneyRivlin(c10=0.4, c01=0.1, bulk=100),  # Poisson's ratio is 0.495.
        supports=[fx.Support(fx.at(x=(28, 40), y=50))],
        loads=[
            fx.Load(fx.at(x=(0, 6), y=0), force=(0, -220)),
            fx.Load(fx.at(x=40, y=(0, 6)), force=(90, -90)),
        ],
        solid=[fx.at(x=(0, 6), y=(0, 2)), fx.at(x=(38, 40), y=(0, 6))],  # Pads for the hooks.
    )
    fx.optimize(problem, volume_fraction=0.35, filter_radius=2, finish=True, **options.run)
