"""The lightest L-bracket within a stress limit: its inner corner rounds off. Units: mm, N."""

import fx_ica as fx

with fx.command_line(cells=(120, 120)) as options:
    problem = fx.Problem(
        mesh=fx.rectangle(size=(100, 100), cells=options.cells),
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(x=(0, 40), y=100))],
        loads=[fx.Load(fx.at(x=100, y=(30, 40)), force=(0, -50))],
        void=[fx.at(x=(40, 100), y=(40, 100))],
    )
    fx.optimize(
        problem, minimize="volume", max_stress=28, filter_radius=3, finish=True, **options.run
    )
