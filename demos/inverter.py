"""The upper half of a mechanism that turns a push into a pull. Units: µm and mN."""

import fx_ica as fx

actuator, workpiece = fx.at(x=0, y=0), fx.at(x=300, y=0)

with fx.command_line(cells=(300, 150)) as options:
    problem = fx.Problem(
        mesh=fx.rectangle((300, 150), options.cells),
        thickness=7,
        symmetry={"y": 0},
        material=fx.SimoCiarlet(young=180, poisson=0.3),
        supports=[fx.Support(fx.at(x=0, y=150))],
        loads=[fx.Load(actuator, force=(50, 0))],
        springs=[fx.Spring(actuator, stiffness=(4, 0)), fx.Spring(workpiece, stiffness=(1, 0))],
        outputs=[fx.Output(workpiece, direction=(-1, 0))],
        solid=[fx.at(x=(0, 6), y=(0, 6))],  # A pad for the actuator to push on.
    )
    fx.optimize(problem, volume_fraction=0.2, filter_radius=7.5, tolerance=1e-5, **options.run)
