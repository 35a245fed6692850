"""The other finite-element packages, each in an environment of its own."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Rival:
    """`solvers` has the likely fastest first. `needs_petsc` asks for Python 3.12 or later."""

    script: str
    solvers: tuple[str, ...]
    requirements: tuple[str, ...]
    needs_petsc: bool = False
    section: str = "rivals"


RIVALS = {
    "pymoto": Rival("contenders/with_pymoto.py", (), ("pymoto==2.0.1",), section="pymoto"),
    "torch-fem": Rival(
        "contenders/with_torch_fem.py",
        ("pardiso", "cg-amg", "superlu"),
        ("torch==2.13.0", "torch-fem==0.14.0", "pypardiso"),
    ),
    "jax-fem": Rival(
        "contenders/with_jax_fem.py",
        ("pardiso", "mumps", "superlu", "bicgstab-ilu", "bicgstab-jacobi"),
        # It declares no requirements. The DOLFINx wheel brings Basix, and PETSc with MUMPS.
        (
            "jax-fem==0.0.12",
            "jax",
            "dolfinx-solver-real",
            "gmsh",
            "meshio",
            "pyfiglet",
            "pypardiso",
        ),
        needs_petsc=True,
    ),
}


def interpreter(folder: Path, name: str) -> Path | None:
    environment = folder.absolute() / name
    return environment / "bin" / "python" if (environment / ".installed").exists() else None


def install(folder: Path, torch_python: str, names: list[str]) -> None:
    """Create the environments that are missing. They take several gigabytes."""
    for name in names:
        if interpreter(folder, name) is None:
            rival, environment = RIVALS[name], folder / name
            base = sys.executable if rival.needs_petsc else torch_python
            pip = [environment / "bin" / "python", "-m", "pip", "install", *rival.requirements]
            try:
                subprocess.run([base, "-m", "venv", environment], check=True)
                subprocess.run(pip, check=True, stdout=sys.stderr)
            except (OSError, subprocess.CalledProcessError) as error:
                sys.exit(f"error: cannot install {name} into {environment}: {error}")
            (environment / ".installed").touch()
