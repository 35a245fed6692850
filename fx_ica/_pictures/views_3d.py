"""Pictures of a 3D design. A process of its own renders them, because a renderer can crash."""

import os
import subprocess
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from fx_ica._atomic import replace_bytes
from fx_ica._mesh import geometry
from fx_ica._pictures import captions
from fx_ica._pictures.canvas import save_animation
from fx_ica._problem.snapshot import Snapshot

_RENDERER = Path(__file__).with_name("render_3d.py")
_SECONDS_ALLOWED = 300
_MOST_FRAMES = 16
# With these, an MPI build of VTK would take the child for one of the job's ranks.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "I_MPI_", "MPIR_", "SLURM_")


def draw(snapshot: Snapshot, folder: Path) -> None:
    """Warn, and write no picture, if there is no working renderer."""
    if find_spec("pyvista") is None:
        _warn("PyVista is not installed. Run `pip install pyvista`")
        return
    with TemporaryDirectory(prefix="fx-ica-") as name:
        work = Path(name)
        _write_scene(snapshot, work / "scene.npz")
        failure = _render(work)
        if failure is not None:
            _warn(
                f"PyVista could not render off screen ({failure}). Install an off-screen OpenGL "
                "library, such as with `apt install libosmesa6`, or start the run with `xvfb-run`"
            )
            return
        for picture in ("design.png", "deformed.png"):
            replace_bytes(folder / picture, (work / picture).read_bytes())
        frames = [Image.fromarray(np.load(path)) for path in sorted(work.glob("frame*.npy"))]
        if len(frames) > 1:
            save_animation(frames, folder / "history.gif")


def _warn(cause: str) -> None:
    message = f"There are no pictures of the 3D design: {cause}. ParaView opens design.xdmf"
    warnings.warn(message, stacklevel=2)


def _write_scene(snapshot: Snapshot, path: Path) -> None:
    layout, symmetry = snapshot.layout, snapshot.layout.conditions.symmetry
    titles = captions.deformed_titles(snapshot)
    iterations = sorted(snapshot.frames)
    picks = np.linspace(0, len(iterations) - 1, min(len(iterations), _MOST_FRAMES))
    iterations = [iterations[round(pick)] for pick in picks]
    densities = [snapshot.density, *(snapshot.frames[iteration] for iteration in iterations)]
    volumes = layout.volumes
    corners = geometry.mirror_images(np.vstack([np.zeros(3), np.eye(3)]), symmetry)
    np.savez(
        path,
        points=layout.points,
        cells=geometry.swap_corner_order(layout.cells, 3),
        mirror_shifts=[image[0] for image in corners],
        mirror_signs=[np.diag(image[1:] - image[0]).round() for image in corners],
        densities=np.array(densities, dtype=np.float32),
        levels=[geometry.volume_keeping_level(density, volumes) for density in densities],
        iterations=iterations,
        motions=captions.magnification(snapshot) * snapshot.displacements[: len(titles)],
        stresses=snapshot.von_mises[: len(titles)],
        stress_top=captions.stress_range(snapshot)[0],
        stress_colours=captions.STRESS_COLOURS,
        design_title=captions.design_title(snapshot),
        deformed_titles=titles,
    )


def _render(work: Path) -> str | None:
    """The cause, if it fails."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
    try:
        # A script, since importing the package starts MPI. -P keeps its folder off the path.
        child = subprocess.run(
            [sys.executable, "-P", _RENDERER, work],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SECONDS_ALLOWED,
        )
    except subprocess.TimeoutExpired:
        return f"it took over {_SECONDS_ALLOWED} s"
    except OSError as error:
        return str(error)
    if child.returncode < 0:
        return f"it crashed with signal {-child.returncode}"
    if child.returncode:
        return child.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it failed"
    return None
