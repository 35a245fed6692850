"""Half of a spring that stiffens along a chosen force curve; see target.png. Units: mm, N."""

import fx_ica as fx

with fx.command_line(cells=(100, 50)) as options:
    problem = fx.Problem(
        mesh=fx.rectangle(size=(100, 50), cells=options.cells),
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(x=0))],
        symmetry={"x": 100},
        loads=[fx.Load(fx.at(x=(95, 100), y=50), force=(0, -100))],
        solid=[fx.at(x=(95, 100), y=(46, 50))],
    )
    curve = fx.Target(
        fx.at(x=100, y=50),
        direction=(0, -1),
        load_factors=(1 / 3, 2 / 3, 1),
        displacements=(5, 8, 10),
    )
    fx.optimize(
        problem,
        targets=[curve],
        volume_fraction=0.25,
        filter_radius=4,
        finish=True,
        **options.run,
    )
