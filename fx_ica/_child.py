"""Running a script in a process of its own, because a mesher or a renderer can crash."""

import atexit
import errno
import fcntl
import os
import pickle
import platform
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from fx_ica._errors import SaveError

# With these, an MPI build of a library would take the child for one of the job's ranks.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "I_MPI_", "MPIR_", "SLURM_")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# `read` returns when the parent's end of the pipe closes, which not even SIGKILL prevents.
_WATCHDOG = 'read line; rm -rf -- "$@"; kill -KILL 0'


class ChildFailure(Exception):
    """The script failed. The message is the cause, as a clause."""


class NoRoom(SaveError):
    """The temporary folder is full, so that neither the input nor another try is to blame."""

    @classmethod
    def of(cls, error: OSError) -> "NoRoom":
        folder = tempfile.tempdir or os.environ.get("TMPDIR", "/tmp")
        return cls(
            f"the temporary folder {folder} is full or cannot be written ({error.strerror}). Make "
            "room there, or set TMPDIR to another folder"
        )


@contextmanager
def work_folder() -> Iterator[Path]:
    """A temporary folder. Any that a killed process has left on this machine is removed first."""
    # A lock may not be seen from another machine that shares the disk.
    prefix = f"fx-ica-{platform.node()}-"
    with ExitStack() as stack:
        try:
            work = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=prefix)))
            _remove_abandoned(work.parent, prefix)
            _mark_in_use(work, stack)
        except OSError as error:
            raise NoRoom.of(error) from None
        try:
            yield work
        except OSError as error:
            # The block may also write elsewhere, and that disk may be the full one.
            if error.errno in _NO_ROOM:
                require_room(work)
            raise


def _mark_in_use(work: Path, stack: ExitStack) -> None:
    """The lock file gets its name only once it is held, so that nobody finds it free."""
    lock = stack.enter_context((work / ".new").open("w"))
    with suppress(OSError):  # A file system with no locks.
        fcntl.flock(lock, fcntl.LOCK_EX)
        (work / ".new").rename(work / ".in-use")


def _remove_abandoned(parent: Path, prefix: str) -> None:
    for marker in parent.glob(f"{prefix}????????/.in-use"):
        with suppress(OSError), marker.open("r+") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(marker.parent)


def require_room(work: Path, size: int = 2**22) -> None:
    """Raise `NoRoom` unless `size` more bytes can be written. A trial also sees a user's quota."""
    try:
        with tempfile.TemporaryFile(dir=work) as trial:
            trial.write(bytes(size))
    except OSError as error:
        raise NoRoom.of(error) from None


@contextmanager
def _watched_group(*folders: Path) -> Iterator[int]:
    """A new process group, killed after the block. If this process dies, the folders go too."""
    command = ["/bin/sh", "-c", _WATCHDOG, "watchdog", *map(str, folders)]
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0, **quiet) as watchdog:
        try:
            yield watchdog.pid
        finally:
            with suppress(ProcessLookupError):
                os.killpg(watchdog.pid, signal.SIGKILL)


def _environment() -> dict[str, str]:
    return {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}


def _failure(status: int, stderr: bytes) -> ChildFailure:
    if status < 0:
        return ChildFailure(f"it crashed with signal {-status}")
    last_line = stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return ChildFailure(last_line.removeprefix("Exception: ") or "it failed")


def run_child(
    script: Path, work: Path, inputs: Mapping[str, Any], *, seconds: float | None = None
) -> dict[str, np.ndarray]:
    """Run `script work`, with `inputs` in `work/input.npz`. Returns any `output.npz` it writes.

    Raises `ChildFailure`, or `NoRoom` if the folder is full. The script dies with this process.
    """
    try:
        np.savez(work / "input.npz", **inputs)
    except OSError as error:
        raise NoRoom.of(error) from None
    try:
        with _watched_group(work) as group:
            # A script, since importing the package starts MPI. -P keeps its folder off the path.
            child = subprocess.run(
                [sys.executable, "-P", script, work],
                env=_environment(),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=seconds,
                process_group=group,
            )
    except subprocess.TimeoutExpired:
        raise ChildFailure(f"it took over {seconds:.0f} s") from None
    except OSError as error:
        raise ChildFailure(str(error)) from None
    if child.returncode:
        require_room(work)
        raise _failure(child.returncode, child.stderr)
    # Gmsh and OpenCASCADE cut a file short without a word when the disk is full.
    require_room(work, 1)
    if not (work / "output.npz").exists():
        return {}
    with np.load(work / "output.npz") as outputs:
        return dict(outputs)


class Server:
    """A script that stays alive between requests, so that its imports are paid for once.

    It reads a pickled request from its standard input, and writes a pickled answer to its standard
    output. If it fails, it is started anew for the next request. It dies with this process.
    """

    def __init__(self, script: Path) -> None:
        self._script, self._lock, self._stack = script, threading.Lock(), ExitStack()
        self._child: Any = None
        atexit.register(self.close)

    def ask(
        self, request: object, seconds: float, meanwhile: Callable[[], None] = lambda: None
    ) -> Any:
        """The answer. Raises `ChildFailure`, also if the answer is a string, which is the cause.

        `meanwhile` is called once the script has the request.
        """
        with self._lock:
            try:
                answer = self._exchange(request, seconds, meanwhile)
            except BaseException:
                self.close()
                raise
        if isinstance(answer, str):
            raise ChildFailure(answer)
        return answer

    def close(self) -> None:
        self._child = None
        with suppress(BrokenPipeError):
            self._stack.close()

    def _exchange(self, request: object, seconds: float, meanwhile: Callable[[], None]) -> Any:
        self.start()
        child = self._child
        try:
            pickle.dump(request, child.stdin)
            child.stdin.flush()
            meanwhile()
            watch = select.poll()
            watch.register(child.stdout)
            if not watch.poll(1000 * seconds):
                raise ChildFailure(f"it took over {seconds:.0f} s")
            return pickle.load(child.stdout)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            stderr = child.communicate()[1]
            raise _failure(child.returncode, stderr) from None

    def start(self) -> None:
        """Unless it runs. It makes its imports while the caller goes on."""
        if self._child is not None and self._child.poll() is None:
            return
        self.close()
        pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        try:
            with ExitStack() as watched:
                group = watched.enter_context(_watched_group())
                command = [sys.executable, "-P", str(self._script)]
                child = subprocess.Popen(command, env=_environment(), process_group=group, **pipes)
                # The group is killed first, and the child is then waited for.
                self._child = self._stack.enter_context(child)
                self._stack.enter_context(watched.pop_all())
        except OSError as error:
            raise ChildFailure(str(error)) from None
