"""A spring that has 10 N/mm for 3 mm, and 40 N/mm once it has met itself. Units: mm, N.

A gap parts the plunger from a thin leaf, for the design to brace.
verify.png has the curve of the finished part.
"""

import fx_ica as fx

with fx.command_line(cells=(63, 30)) as options:
    plunger, leaf = fx.at(x=(54, 60), y=(18, 30)), fx.at(x=(0, 60), y=(12, 15))
    frame = [fx.at(x=(0, 3)), fx.at(x=(0, 33), y=(0, 3))]
    pushed = fx.Support(fx.at(x=(54, 60), y=30), fix=["y"], displacement=(0, -6))
    problem = fx.Problem(
        mesh=fx.rectangle(size=(63, 30), cells=options.cells),
        material=fx.SimoCiarlet(young=1000, poisson=0.35),
        thickness=5,
        self_contact=True,
        supports=[fx.Support(fx.at(x=0)), fx.Support(fx.at(x=(0, 33), y=0)), pushed],
        solid=[plunger, leaf, *frame],
        # The gap, and a strip by which the void reaches past its mouth.
        void=[fx.at(x=(3, 63), y=(15, 18)), fx.at(x=(60, 63))],
    )
    curve = fx.ForceTarget(strokes=(2.5, 6), forces=(25, 150))
    fx.optimize(
        problem,
        force_targets=[curve],
        volume_fraction=0.45,
        min_feature=3,
        finish=True,
        **options.run,
    )
