"""A soft pneumatic finger in rubber, which forms its own chamber. Units: mm, N and MPa."""

import fx_ica as fx

with fx.command_line(cells=(96, 40)) as options:
    tip = fx.at(x=48, y=(0, 2))
    problem = fx.Problem(
        mesh=fx.rectangle((48, 20), options.cells),
        plane="strain",
        thickness=20,
        material=fx.MooneyRivlin(c10=0.4, c01=0.1, bulk=100),
        supports=[fx.Support(fx.at(x=0))],
        pressures=[fx.Pressure(fx.at(x=0, y=(7, 13)), pressure=0.02, outside=fx.at(x=48))],
        springs=[fx.Spring(tip, stiffness=(0, 0.01))],  # What it presses on.
        outputs=[fx.Output(tip, direction=(0, -1))],
        solid=[fx.at(y=(0, 2))],  # The pad that grips.
    )
    fx.optimize(problem, volume_fraction=0.45, min_feature=2, finish=True, **options.run)
