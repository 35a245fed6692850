"""Half of a switch whose force turns negative, so that it has a second rest position.

The plunger is guided. verify.png has the curve of the finished part. Units: mm, N.
"""

import fx_ica as fx

with fx.command_line(cells=(100, 30)) as options:
    plunger = fx.at(x=(97, 100), y=(26, 30))
    problem = fx.Problem(
        mesh=fx.rectangle(size=(100, 30), cells=options.cells),
        material=fx.SimoCiarlet(young=1000, poisson=0.35),
        thickness=5,
        symmetry={"x": 100},
        supports=[fx.Support(fx.at(x=0)), fx.Support(plunger, displacement=(0, -32))],
        solid=[plunger],
    )
    curve = fx.ForceTarget(strokes=(5, 25, 32), forces=(40, -12, 4))
    fx.optimize(
        problem,
        force_targets=[curve],
        volume_fraction=0.3,
        min_feature=3,
        finish=True,
        **options.run,
    )
