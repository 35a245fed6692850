"""pyMOTO, in an environment of its own."""

import subprocess
import sys
from pathlib import Path

_REQUIREMENT = "pymoto==2.0.1"


def interpreter(folder: Path) -> Path | None:
    environment = folder.absolute() / "pymoto"
    return environment / "bin" / "python" if (environment / ".installed").exists() else None


def install(folder: Path) -> None:
    """Create the environment, if it is missing."""
    if interpreter(folder) is None:
        environment = folder / "pymoto"
        pip = [environment / "bin" / "python", "-m", "pip", "install", _REQUIREMENT]
        try:
            subprocess.run([sys.executable, "-m", "venv", environment], check=True)
            subprocess.run(pip, check=True, stdout=sys.stderr)
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"error: cannot install pyMOTO into {environment}: {error}")
        (environment / ".installed").touch()
