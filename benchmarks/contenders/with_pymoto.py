"""The block in linear elasticity with pyMOTO: CG, geometric multigrid, a convolution and MMA."""

import json
import resource
import sys
from pathlib import Path

import numpy as np
import pymoto

_VOLUME = 0.3


def multigrid(domain: pymoto.VoxelDomain) -> pymoto.solvers.GeometricMultigrid:
    level = pymoto.solvers.GeometricMultigrid(domain)
    if all(count >= 8 and count % 2 == 0 for count in level.sub_domain.size):
        level.inner_level = multigrid(level.sub_domain)
    return level


def compliance_after(cells: list[int], iterations: int, radius: float) -> float:
    """With unit cells, a unit modulus and a unit load."""
    domain = pymoto.VoxelDomain(*cells)
    clamped = 3 * domain.nodes[0].reshape(-1, 1) + np.arange(3)
    edge, load = 3 * domain.nodes[-1, 0] + 1, np.zeros(3 * domain.nnodes)
    for ends in (edge[:-1], edge[1:]):
        load[ends] -= 0.5 / cells[2]
    cg = pymoto.solvers.CG(preconditioner=multigrid(domain), tol=1e-5)
    design = pymoto.Signal("design", state=np.full(domain.nel, _VOLUME))
    with pymoto.Network() as network:
        filtered = pymoto.FilterConv(domain, radius=radius)(design)
        assembly = pymoto.AssembleStiffness(domain, bc=clamped.ravel(), poisson_ratio=0.3)
        matrix = assembly(pymoto.MathExpression("1e-9 + inp0^3")(filtered))
        displacement = pymoto.LinSolve(hermitian=True, solver=cg)(matrix, load)
        work = pymoto.EinSum("i,i->")(displacement, load)
        excess = pymoto.MathExpression(f"10 * (inp0 / {domain.nel} - {_VOLUME})")
        rows = [pymoto.Scaling(scaling=100.0)(work), excess(pymoto.EinSum("i->")(filtered))]
    pymoto.minimize_mma([design], rows, function=network, maxit=iterations, verbosity=0)
    return float(work.state)


if __name__ == "__main__":
    measured = {
        "objective": compliance_after(**json.loads(sys.argv[2])),
        "version": pymoto.__version__,
        "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }
    Path(sys.argv[1], "measured.json").write_text(json.dumps(measured))
