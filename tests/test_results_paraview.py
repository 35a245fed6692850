"""Real ParaView reads what a parallel run wrote, with each of its XDMF readers."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from test_results import KINDS, SIZE, busy_layout, snapshot_of

from fx_ica._storage.folder import read_snapshot, write_results

PVPYTHON = shutil.which("pvpython")
READERS = ("XDMFReader", "Xdmf3ReaderS", "Xdmf3ReaderT")

pytestmark = pytest.mark.skipif(not PVPYTHON, reason="it needs pvpython")

RUN = """
import sys, fx_ica as fx
for name, mesh in (("2d", fx.rectangle((12, 6), (8, 4))), ("3d", fx.box((12, 6, 4), (4, 2, 2)))):
    problem = fx.Problem(
        mesh=mesh,
        material=fx.SimoCiarlet(young=3000, poisson=0.3),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=12), force=(0, -5, 0)[: mesh.topology.dim])],
    )
    sys.modules["pyvista"] = None
    out = f"{sys.argv[1]}/{name}"
    fx.optimize(problem, volume_fraction=0.5, filter_radius=4, iterations=3, out=out)
"""

READ = """
import json, sys
from pathlib import Path
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

def contents(source, time):
    source.UpdatePipeline(time)
    grid = servermanager.Fetch(source)
    assert grid.IsA("vtkUnstructuredGrid"), grid.GetClassName()
    arrays = {"points": grid.GetPoints().GetData()}
    for data in (grid.GetPointData(), grid.GetCellData()):
        for index in range(data.GetNumberOfArrays()):
            arrays[data.GetArrayName(index)] = data.GetArray(index)
    return {name: vtk_to_numpy(array).tolist() for name, array in arrays.items()}

for path in Path(sys.argv[1]).glob("*/design.xdmf"):
    for name in sys.argv[2:]:
        key = "FileNames" if name == "XDMFReader" else "FileName"
        reader = getattr(simple, name)(**{key: [str(path)]})
        reader.UpdatePipelineInformation()
        times = list(reader.TimestepValues or [])
        sizes = simple.CellSize(Input=reader)
        steps = [contents(sizes, time) for time in times or [0]]
        path.with_name(name + ".json").write_text(json.dumps({"times": times, "steps": steps}))
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory, mpirun):
    folder = tmp_path_factory.mktemp("paraview")
    done = mpirun(2, "-c", RUN, folder)
    assert done.returncode == 0, done.stderr
    for kind in KINDS:
        frames = () if kind == "triangle" else (0, 3, 7)
        write_results(snapshot_of(busy_layout(kind), frames=frames), folder / kind, pictures=False)
    (folder / "read.py").write_text(READ)
    # ParaView has a Python of its own, which it finds by the path.
    environment = {"PATH": f"{Path(PVPYTHON).parent}{os.pathsep}{os.defpath}", "HOME": str(folder)}
    command = [PVPYTHON, folder / "read.py", folder, *READERS]
    subprocess.run(command, check=True, timeout=300, env=environment)
    return folder


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("run", ["2d", "3d", *KINDS])
def test_paraview_finds_the_same_values(results, run, reader):
    snapshot = read_snapshot(results / run)
    found = json.loads((results / run / f"{reader}.json").read_text())
    layout, dim = snapshot.layout, snapshot.layout.dim
    assert found["times"] == list(snapshot.frames)
    for step, frame in zip(found["steps"], snapshot.frames.values() or [None], strict=True):
        np.testing.assert_allclose(np.array(step["points"])[:, :dim], layout.points, rtol=1e-6)
        np.testing.assert_array_equal(step["density"], snapshot.density)
        np.testing.assert_array_equal(step["von_mises"], snapshot.von_mises[0])
        displacement = np.array(step["displacement"])
        np.testing.assert_array_equal(displacement[:, :dim], snapshot.displacements[0])
        assert sum(name.startswith("displacement") for name in step) == len(snapshot.displacements)
        sizes = step["Area" if dim == 2 else "Volume"]
        np.testing.assert_allclose(sizes, np.prod(SIZE[:dim]) / len(layout.cells))
        if frame is not None:
            np.testing.assert_allclose(step["density_history"], frame, atol=1 / 256)
        if run in ("2d", "3d"):
            work = np.vdot(layout.conditions.cases[0].force, displacement[:, :dim])
            assert work == pytest.approx(snapshot.summary["objective"], rel=1e-6)
            assert snapshot.summary["ranks"] == 2
