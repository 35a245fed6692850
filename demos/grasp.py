"""A finger that crosses a gap of 4 mm, and then presses on a cylinder with 10 N. Units: mm, N.

A plunger pushes its upper root by 3 mm. No place may be strained by more than 6 %.
"""

import fx_ica as fx

with fx.command_line(cells=(48, 24)) as options:
    root, plunger = fx.at(x=0, y=(0, 5)), fx.at(x=0, y=(25, 30))
    problem = fx.Problem(
        mesh=fx.rectangle(size=(60, 30), cells=options.cells),
        material=fx.SimoCiarlet(young=200, poisson=0.4),
        thickness=10,
        supports=[fx.Support(root), fx.Support(plunger, displacement=(3, 0))],
        obstacles=[fx.Obstacle(cylinder={"centre": (52, -12), "radius": 8})],
        solid=[fx.at(x=(45, 60), y=(0, 2.5))],  # The pad that grips.
    )
    fx.optimize(
        problem,
        contact_targets=[fx.ContactTarget(forces=[10])],
        max_strain=0.06,
        volume_fraction=0.3,
        min_feature=3.75,
        finish=True,
        **options.run,
    )
