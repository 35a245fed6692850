"""One measured command, as a user types it: `command.py FOLDER SETTINGS`.

The settings are JSON. Their `words` are those after `fx-ica`, or after `python` if the first is a
script. The JSON files that the command leaves in the folder `result` go into the record.
"""

import json
import resource
import runpy
import sys
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fx_ica._cli.main import main


def measure(words: list[str], result: str) -> dict[str, Any]:
    status = 0
    if words[0].endswith(".py"):
        sys.argv = words
        runpy.run_path(words[0], run_name="__main__")
    else:
        try:
            status = main(words)
        except SystemExit as stop:
            status = int(stop.code or 0)
    own, children = (
        1024 * resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    files = {each.stem: json.loads(each.read_text()) for each in Path(result).glob("*.json")}
    files.pop("measured", None)
    # The status 1 is a result too: a part that misses a demand.
    if status > 1:
        sys.exit(status)
    # A mesher or a renderer may run beside the peak.
    return files | {"status": status, "peak_bytes": MPI.COMM_WORLD.allreduce(own + children)}


if __name__ == "__main__":
    out = Path(sys.argv[1])
    measured = measure(**json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        (out / "measured.json").write_text(json.dumps(measured))
