"""Compiling forms and C files into kernels, in a cache that survives killed and parallel runs."""

import ctypes
import fcntl
import functools
import hashlib
import math
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from cffi import VerificationError
from ffcx.naming import compute_signature

from fx_ica._atomic import replacing
from fx_ica._child import require_room, work_folder
from fx_ica._console import ERRORS
from fx_ica._errors import SolveError
from fx_ica._parallel import on_all, on_root

T = TypeVar("T")
Step = Callable[[Path, list[str]], T]

# -ffast-math alone would also remove the NaN that marks an inverted cell.
_FLAGS = ["-O3", "-g0", "-w", "-ffast-math", "-fno-finite-math-only"]
_LONGEST_COMPILATION = 600


class _Notice:
    """Says once that kernels are being compiled, when that has taken `patience` seconds in all."""

    TEXT = "Compiling kernels for this material and these cells. Later runs reuse them."
    # Finding a kernel that is already compiled takes less.
    _LOOK_UP = 0.25

    def __init__(self, patience: float) -> None:
        self.patience = patience

    @contextmanager
    def if_slow(self) -> Iterator[None]:
        if self.patience == math.inf or MPI.COMM_WORLD.rank:
            yield
            return
        started, timer = time.monotonic(), threading.Timer(max(self.patience, 1), self._say)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self.patience -= max(time.monotonic() - started - self._LOOK_UP, 0)

    def _say(self) -> None:
        self.patience = math.inf
        ERRORS.line(self.TEXT)


NOTICE = _Notice(patience=3)


@contextmanager
def deep_recursion() -> Iterator[None]:
    """UFL and FFCx recurse through an expression, and a deep energy passes Python's own limit."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 10_000))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


@deep_recursion()
def compile_form(form: ufl.Form, comm: MPI.Comm) -> dolfinx.fem.Form:
    def build(cache: Path, flags: list[str]) -> dolfinx.fem.Form:
        options = _options(cache, flags)
        return dolfinx.fem.form(form, dtype=np.float64, jit_options=options, jit_comm=MPI.COMM_SELF)

    def fill(cache: Path, flags: list[str]) -> None:
        dolfinx.jit.ffcx_jit(
            MPI.COMM_SELF, form, {"scalar_type": np.float64}, _options(cache, flags)
        )

    return _cached(compute_signature([form], ""), fill, build, comm)


@deep_recursion()
def compile_expression(
    expression: Any, points: np.ndarray, comm: MPI.Comm
) -> dolfinx.fem.Expression:
    def build(cache: Path, flags: list[str]) -> dolfinx.fem.Expression:
        options = _options(cache, flags)
        return dolfinx.fem.Expression(expression, points, MPI.COMM_SELF, None, options, np.float64)

    return _cached(compute_signature([(expression, points)], ""), build, build, comm)


def compile_c(
    sources: Path | Sequence[Path],
    macros: Mapping[str, object],
    comm: MPI.Comm,
    costly: Callable[[], Mapping[str, object]] = dict,
) -> Callable[..., None]:
    """Compile C files as one, and return `call(name, *arguments)` for its functions. Collective.

    The arguments are integers and contiguous arrays. `costly` gives more macros, and is called only
    if the kernel is not in the cache, so they must follow from `macros`.
    """

    def defined(named: Mapping[str, object]) -> str:
        return "".join(f"#define {name} {value}\n" for name, value in named.items())

    files = [sources] if isinstance(sources, Path) else sources
    text = defined(macros) + "".join(each.read_text() for each in files)
    digest = hashlib.sha256(f"{text}{_FLAGS}".encode()).hexdigest()

    def build(cache: Path, flags: list[str]) -> ctypes.CDLL:
        path = cache / f"{files[-1].stem}.so"
        if not path.exists():
            # Linked with fast math, it would make the whole process flush tiny numbers to zero.
            safe = [flag for flag in flags if "math" not in flag]
            safe += ["-ffp-contract=fast", "-fno-math-errno"]
            with replacing(path) as temporary:
                command = [*_compiler(), *safe, "-shared", "-fPIC", "-xc", "-", "-lm", "-o"]
                done = subprocess.run(
                    [*command, str(temporary)],
                    input=defined(costly()) + text,
                    capture_output=True,
                    text=True,
                )
                if done.returncode:
                    raise RuntimeError(done.stderr)
        return ctypes.CDLL(str(path))

    library = _cached(digest[:16], build, build, comm)

    def call(name: str, *arguments: int | np.ndarray) -> None:
        getattr(library, name)(*map(_argument, arguments))

    return call


def _argument(value: int | np.ndarray) -> ctypes.c_void_p | ctypes.c_int64:
    if not isinstance(value, np.ndarray):
        return ctypes.c_int64(value)
    assert value.flags.c_contiguous
    return ctypes.c_void_p(value.ctypes.data)


def _options(cache: Path, flags: list[str]) -> dict[str, Any]:
    return {"cache_dir": cache, "cffi_extra_compile_args": flags, "timeout": _LONGEST_COMPILATION}


def _cached(digest: str, fill: Step[object], load: Step[T], comm: MPI.Comm) -> T:
    """Compile with `fill` into each rank's cache, and then `load` from it. Collective.

    Each `digest` has a folder and a lock of its own, so that a run waits only for a kernel that it
    needs. Ranks whose cache is read-only or full compile into a temporary folder instead.
    """
    processors = set(comm.allgather(_processor()))
    native = len(processors) == 1 and None not in processors
    name = f"fx-ica-{processors.pop() if native else platform.machine()}"
    flags = _FLAGS + ["-march=native"] * native
    cache = dolfinx.jit.get_options()["cache_dir"] / name
    _find_compiler()

    def failure_in(folder: Path) -> str | None:
        try:
            with NOTICE.if_slow(), _sole_use(folder / digest):
                fill(folder / digest, flags)
        except (OSError, RuntimeError, VerificationError) as error:
            return str(error).strip() or type(error).__name__
        return None

    # One path may be another disk on another machine, so the first rank of each fills its own.
    places = comm.allgather((platform.node(), cache))
    filler = places.index(places[comm.rank])
    own = on_root(comm, lambda: failure_in(cache))
    if len(set(places)) > 1:
        # After rank 0, so that on a shared disk the others only find its kernel.
        own = on_all(comm, lambda: failure_in(cache) if 0 < filler == comm.rank else own)
    failures = comm.allgather(own if filler == comm.rank else None)
    if not any(failures):
        return load(cache / digest, flags)

    with ExitStack() as stack:

        def usable_folder() -> Path:
            if not failures[filler]:
                return cache
            spare = stack.enter_context(work_folder())
            if failure_in(spare):
                if missing := [name for name in _programs() if not shutil.which(name)]:
                    raise SolveError(
                        f"there is no C compiler ({missing[0]}) for the forms. Install one, or "
                        "name it in CC"
                    )
                require_room(spare)  # The compiler's own files go there.
                raise SolveError(
                    f"the forms could not be compiled in {cache} ({failures[filler]}). If the disk "
                    "is full, make room, or set XDG_CACHE_HOME to another folder"
                )
            return spare

        outcomes = comm.allgather(_value_or_error(usable_folder))
        if errors := [each for each in outcomes if isinstance(each, SolveError)]:
            raise errors[0]
        compiled = load(outcomes[comm.rank] / digest, flags)
    unusable = next(path for (_, path), failure in zip(places, failures, strict=True) if failure)
    _warn_once(
        comm.rank,
        f"{unusable}: compiled forms cannot be kept there, so each run compiles them again. Make "
        "room, or set XDG_CACHE_HOME to a folder that can be written",
    )
    return compiled


def _value_or_error(task: Callable[[], T]) -> T | SolveError:
    try:
        return task()
    except SolveError as error:
        return error


@functools.cache
def _warn_once(rank: int, message: str) -> None:
    """Python would repeat the warning, because each compilation resets its filters."""
    if rank == 0:
        warnings.warn(message, stacklevel=2)


def _compiler() -> list[str]:
    """The whole command, such as `ccache gcc -m64`."""
    return shlex.split(os.environ.get("CC", "").strip() or sysconfig.get_config_var("CC") or "cc")


def _programs() -> list[str]:
    """The compiler, and any wrapper before it."""
    words = takewhile(lambda word: not word.startswith("-"), _compiler())
    return [word for word in words if "=" not in word]


@functools.cache
def _find_compiler() -> None:
    """Put a conda environment's own compiler on the path, if the environment is not activated."""
    own = str(Path(sys.prefix, "bin"))
    if any(shutil.which(name, path=own) not in (None, shutil.which(name)) for name in _programs()):
        os.environ["PATH"] = os.pathsep.join([own, os.environ.get("PATH", "")])


@functools.cache
def _processor() -> str | None:
    """A name for the instruction set, so that machines sharing a cache keep their own kernels."""
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith(("flags", "Features")):
                return hashlib.sha256(line.encode()).hexdigest()[:12]
    return None


@contextmanager
def _sole_use(cache: Path) -> Iterator[None]:
    """Lock a kernel's folder, and clear what a killed compilation has left in it."""
    cache.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        try:
            fcntl.flock(held.enter_context((cache / "lock").open("a")), fcntl.LOCK_EX)
            age = 0
        except OSError:  # A read-only cache, or a network file system with no locks.
            age = _LONGEST_COMPILATION
        # FFCx takes a source file with no marker beside it for a compilation in progress.
        for source in cache.glob("*.c"):
            finished = source.with_suffix(".c.cached").exists()
            if not finished and (not age or time.time() - source.stat().st_mtime > age):
                source.unlink(missing_ok=True)
        # It compiles again if the source is gone, and then fails on a marker that was left.
        for marker in cache.glob("*.c.cached"):
            if not marker.with_suffix("").exists():
                marker.unlink(missing_ok=True)
        yield
