"""Taking each measurement once, in a process of its own, and keeping it."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

Record = dict[str, Any]

_HERE = Path(__file__).parent
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Open MPI refuses to run as root, as it must in a container.
_ALLOW_ROOT = dict.fromkeys(("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"), "1")


class NoMeasurement(Exception):
    """The run failed, or was not to be made."""


class Ledger:
    """`measurements.jsonl` only ever grows: a line for each measurement, of which the last counts.

    Attributes:
        repeats: How many measurements `measure` returns.
        failures: The message of each run that failed, by its name.
    """

    def __init__(
        self, folder: Path, *, reuse: bool, redo: Sequence[str] = (), read_only: bool = False
    ) -> None:
        self.folder = folder.resolve()
        self.repeats = 1
        self.failures: dict[str, str] = {}
        self._read_only = read_only
        self._path = self.folder / "measurements.jsonl"
        self._known: dict[tuple[str, int], Record] = {}
        self._warmed: set[tuple[tuple[str, str], Path | None]] = set()
        self.folder.mkdir(parents=True, exist_ok=True)
        if reuse and self._path.exists():
            for line in self._path.read_text().splitlines():
                with suppress(json.JSONDecodeError):  # A killed writer leaves half a line.
                    record = json.loads(line)
                    if not any(word in record["name"] for word in redo):
                        self._known[record["name"], record["repeat"]] = record

    def measure(
        self,
        name: str,
        script: str | Path,
        settings: dict[str, Any],
        *,
        ranks: int = 1,
        python: Path | str = sys.executable,
        warm: tuple[str, str] | None = None,
        source: Path | None = None,
        once: bool = False,
    ) -> list[Record]:
        """The repeats of one run, whose files go to `folder / name`.

        `warm` holds the problem and strategy whose kernels are compiled beforehand.
        """
        keys = [(name, repeat) for repeat in range(1 if once else self.repeats)]
        for key in keys:
            if key in self._known or self._read_only:
                continue
            if warm and (warm, source) not in self._warmed:
                wanted = {"problem": warm[0], "strategy": warm[1]}
                self._execute(
                    f"warm/{'-'.join(warm)}", "warm.py", wanted, 1, sys.executable, source
                )
                self._warmed.add((warm, source))
            record = self._execute(name, script, settings, ranks, python, source)
            stamp = {"name": name, "repeat": key[1], "date": time.strftime("%Y-%m-%d %H:%M:%S")}
            self._known[key] = stamp | record
            self._append(self._known[key])
        if keys[0] not in self._known:
            raise NoMeasurement("not measured")
        return [self._known[key] for key in keys if key in self._known]

    def _append(self, record: Record) -> None:
        torn = self._path.exists() and self._path.read_bytes()[-1:] not in (b"", b"\n")
        with self._path.open("a") as file:
            file.write("\n" * torn + json.dumps(record) + "\n")

    def _execute(
        self,
        name: str,
        script: str | Path,
        settings: dict[str, Any],
        ranks: int,
        python: Path | str,
        source: Path | None,
    ) -> Record:
        if name in self.failures:
            raise NoMeasurement(self.failures[name])
        folder = self.folder / name
        folder.mkdir(parents=True, exist_ok=True)
        result, log = folder / "measured.json", folder / "log.txt"
        result.unlink(missing_ok=True)
        scripts = source.resolve() / "benchmarks" if source else _HERE
        imports = {"PYTHONPATH": str(scripts.parent)} if source else {}
        command = [*_launcher(ranks), python, scripts / script, folder, json.dumps(settings)]
        print(f"{time.strftime('%H:%M:%S')} {name}", file=sys.stderr, flush=True)
        start = time.perf_counter()
        with log.open("w") as output:
            status = subprocess.call(
                command,
                env=os.environ | _ONE_THREAD | _ALLOW_ROOT | imports,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        if status or not result.exists():
            self.failures[name] = f"failed with status {status}: see {log}"
            print(f"         {self.failures[name]}", file=sys.stderr, flush=True)
            raise NoMeasurement(self.failures[name])
        return json.loads(result.read_text()) | {"process_seconds": time.perf_counter() - start}


def _launcher(ranks: int) -> list[str]:
    if ranks == 1:
        return []
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    mpirun = shutil.which("mpirun", path=path)
    if mpirun is None:
        raise NoMeasurement("there is no mpirun")
    return [mpirun, "-n", str(ranks)]
