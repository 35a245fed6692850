"""The upper half of a gripper, whose jaws close when it is pushed. Units: µm and mN."""

import fx_ica as fx

actuator, jaw = fx.at(x=0, y=0), fx.at(x=320, y=40)

with fx.command_line(cells=(320, 160)) as options:
    problem = fx.Problem(
        mesh=fx.rectangle((320, 160), options.cells),
        thickness=7,
        symmetry={"y": 0},
        material=fx.SimoCiarlet(young=180, poisson=0.3),
        supports=[fx.Support(fx.at(x=0, y=(144, 160)))],
        loads=[fx.Load(actuator, force=(4, 0))],
        springs=[fx.Spring(actuator, stiffness=(0.2, 0)), fx.Spring(jaw, stiffness=(0, 1))],
        outputs=[fx.Output(jaw, direction=(0, -1))],
        solid=[fx.at(x=(0, 6), y=(0, 6))],  # A pad for the actuator to push on.
        void=[fx.at(x=(240, 320), y=(0, 40))],  # The gap between the jaws.
    )
    fx.optimize(problem, volume_fraction=0.2, filter_radius=5, tolerance=1e-5, **options.run)
