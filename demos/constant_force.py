"""Half of a spring that pushes back with one force over the second half of its stroke.

The plunger is guided. verify.png has the curve of the finished part. Units: mm, N.
"""

import fx_ica as fx

with fx.command_line(cells=(90, 30)) as options:
    plunger = fx.at(x=(87, 90), y=(26, 30))
    problem = fx.Problem(
        mesh=fx.rectangle(size=(90, 30), cells=options.cells),
        material=fx.SimoCiarlet(young=1000, poisson=0.35),
        thickness=5,
        symmetry={"x": 90},
        supports=[fx.Support(fx.at(x=0, y=(0, 8))), fx.Support(plunger, displacement=(0, -12))],
        solid=[plunger],
    )
    curve = fx.ForceTarget(strokes=(6, 9, 12), forces=(30, 30, 30))
    fx.optimize(
        problem,
        force_targets=[curve],
        volume_fraction=0.25,
        min_feature=3,
        finish=True,
        **options.run,
    )
