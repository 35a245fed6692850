"""The recorded sequence with torch-fem, on a chosen linear solver."""

from importlib.metadata import version
from typing import Any

import numpy as np
import torch
import torchfem
from timing import Evaluate, Recording, main
from torchfem.materials import HyperelasticPlaneStrain

_SOLVERS: dict[str, dict[str, Any]] = {
    "pardiso": {"method": "direct"},
    "superlu": {"method": "direct"},
    # Its default of 1e-10 would be more than Newton's method or the gradient needs.
    "cg-amg": {"method": "cg", "preconditioner": "amg", "stol": 1e-5},
}


def energy(F: torch.Tensor, lame: torch.Tensor) -> torch.Tensor:
    lam, mu = lame[0], lame[1]
    J = F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]
    return mu / 2 * ((F * F).sum() - 3) + lam / 4 * (J * J - 1) - (lam / 2 + mu) * torch.log(J)


def start_from(guess: torch.Tensor) -> None:
    """`solve` always starts at rest. Give it the warm start that the other contenders have."""
    cold = torchfem.base.newton_solve
    torchfem.base.newton_solve = lambda residual, _, *rest: cold(residual, guess.clone(), *rest)


def build(recording: Recording, solver: str) -> Evaluate:
    torch.set_default_dtype(torch.float64)
    backends = torchfem.sparse.available_backends
    if solver == "superlu" and "pypardiso" in backends:
        backends.remove("pypardiso")
    elif solver == "pardiso" and "pypardiso" not in backends:
        raise ImportError("torch-fem found no pypardiso")
    lame = torch.tensor(recording.lame)
    model = torchfem.Planar(
        torch.tensor(recording.points),
        torch.tensor(recording.anticlockwise_cells),
        HyperelasticPlaneStrain(energy, lame),
    )
    model.constraints = torch.tensor(recording.fixed)
    model.forces = torch.tensor(recording.force)
    guess = torch.tensor(recording.guess).ravel()
    start_from(guess)

    def evaluate(values: np.ndarray, penalty: float) -> tuple[float, np.ndarray]:
        density = torch.tensor(values, requires_grad=True)
        # SIMP as a thickness keeps the material law out of the gradient's graph.
        model.thickness = density**penalty
        u, *_ = model.solve(
            max_iter=30,
            atol=recording.euclidean_tolerance,
            differentiable_parameters=model.thickness,
            **_SOLVERS[solver],
        )
        guess.copy_(u.detach().ravel())
        compliance = (model.forces * u).sum()
        (gradient,) = torch.autograd.grad(compliance, density)
        return compliance.item(), gradient.numpy()

    return evaluate


if __name__ == "__main__":
    main(build, version("torch-fem"))
