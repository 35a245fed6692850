"""Compiling forms and C files into kernels, in a cache that survives killed and parallel runs."""

import ctypes
import fcntl
import functools
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from cffi import VerificationError

from fx_ica._atomic import replacing
from fx_ica._errors import SolveError
from fx_ica._parallel import on_root

T = TypeVar("T")
Step = Callable[[Path, list[str]], T]

# -ffast-math alone would also remove the NaN that marks an inverted cell.
_FLAGS = ["-O3", "-g0", "-w", "-ffast-math", "-fno-finite-math-only"]
_LONGEST_COMPILATION = 600


def compile_form(form: ufl.Form, comm: MPI.Comm) -> dolfinx.fem.Form:
    def build(cache: Path, flags: list[str]) -> dolfinx.fem.Form:
        options = _options(cache, flags)
        return dolfinx.fem.form(form, dtype=np.float64, jit_options=options, jit_comm=MPI.COMM_SELF)

    def fill(cache: Path, flags: list[str]) -> None:
        dolfinx.jit.ffcx_jit(
            MPI.COMM_SELF, form, {"scalar_type": np.float64}, _options(cache, flags)
        )

    return _cached(fill, build, comm)


def compile_expression(
    expression: Any, points: np.ndarray, comm: MPI.Comm
) -> dolfinx.fem.Expression:
    def build(cache: Path, flags: list[str]) -> dolfinx.fem.Expression:
        options = _options(cache, flags)
        return dolfinx.fem.Expression(expression, points, MPI.COMM_SELF, None, options, np.float64)

    return _cached(build, build, comm)


def compile_c(
    source: Path,
    macros: Mapping[str, object],
    comm: MPI.Comm,
    costly: Callable[[], Mapping[str, object]] = dict,
) -> Callable[..., None]:
    """Gives a function that calls one of the file's by name, with integers and whole arrays.

    `costly` gives more macros, which must follow from the others. Only a compilation calls it.
    """

    def defined(named: Mapping[str, object]) -> str:
        return "".join(f"#define {name} {value}\n" for name, value in named.items())

    text = defined(macros) + source.read_text()
    digest = hashlib.sha256(f"{text}{_FLAGS}".encode()).hexdigest()

    def build(cache: Path, flags: list[str]) -> ctypes.CDLL:
        path = cache / f"{source.stem}_{digest[:16]}.so"
        if not path.exists():
            # Linked with fast math, it would make the whole process flush tiny numbers to zero.
            safe = [flag for flag in flags if "math" not in flag]
            safe += ["-ffp-contract=fast", "-fno-math-errno"]
            with replacing(path) as temporary:
                command = [_compiler(), *safe, "-shared", "-fPIC", "-xc", "-", "-lm", "-o"]
                done = subprocess.run(
                    [*command, str(temporary)],
                    input=defined(costly()) + text,
                    capture_output=True,
                    text=True,
                )
                if done.returncode:
                    raise RuntimeError(done.stderr)
        return ctypes.CDLL(str(path))

    library = _cached(build, build, comm)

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


def _cached(fill: Step[object], load: Step[T], comm: MPI.Comm) -> T:
    """In the user's cache. If that is read-only or full, in a temporary one."""
    processors = set(comm.allgather(_processor()))
    native = len(processors) == 1 and None not in processors
    name = f"fx-ica-{processors.pop() if native else platform.machine()}"
    flags = _FLAGS + ["-march=native"] * native
    cache = dolfinx.jit.get_options()["cache_dir"] / name
    _find_compiler()
    try:
        return _compile(fill, load, cache, flags, comm)
    except _NoKernel as failure:
        cause = failure
    # The ranks may be on machines that share no temporary folder, so each compiles for itself.
    try:
        with tempfile.TemporaryDirectory(prefix="fx-ica-") as spare:
            compiled = _compile(fill, load, Path(spare), flags, MPI.COMM_SELF)
    except (_NoKernel, OSError):
        missing = shutil.which(_compiler()) is None
        raise SolveError(
            f"there is no C compiler ({_compiler()}) for the forms. Install one, or name it in CC"
            if missing
            else f"the forms could not be compiled in {cache} ({cause}). If the disk is full, "
            "make room, or set XDG_CACHE_HOME to another folder"
        ) from None
    _warn_once(
        comm.rank,
        f"{cache}: compiled forms cannot be kept there, so each run compiles them again. Make "
        "room, or set XDG_CACHE_HOME to a folder that can be written",
    )
    return compiled


@functools.cache
def _warn_once(rank: int, message: str) -> None:
    """The compiler resets the record by which Python shows a warning only once."""
    if rank == 0:
        warnings.warn(message, stacklevel=2)


class _NoKernel(Exception):
    """A compilation failed."""


def _compile(
    fill: Step[object], load: Step[T], cache: Path, flags: list[str], sharing: MPI.Comm
) -> T:
    """One of the ranks that are `sharing` the cache fills it, and then each loads from it."""

    def fill_cache() -> None:
        try:
            with _sole_use(cache):
                fill(cache, flags)
        except (OSError, RuntimeError, VerificationError) as error:
            raise _NoKernel(str(error).strip()) from None

    on_root(sharing, fill_cache)
    return load(cache, flags)


def _compiler() -> str:
    return (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]


@functools.cache
def _find_compiler() -> None:
    """A conda environment has its own, which is not on the path until it is activated."""
    own = str(Path(sys.prefix, "bin"))
    if shutil.which(_compiler(), path=own) not in (None, shutil.which(_compiler())):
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
    """Hold a lock that the system releases when its holder dies."""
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
        yield
