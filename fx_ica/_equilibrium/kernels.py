"""Compiling forms into optimised kernels, in a cache that survives killed and parallel runs."""

import fcntl
import functools
import hashlib
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ufl

from fx_ica._parallel import on_root

# -ffast-math alone would also remove the NaN that marks an inverted cell.
_FLAGS = ["-O3", "-g0", "-ffast-math", "-fno-finite-math-only"]
_LONGEST_COMPILATION = 600


def compile_form(form: ufl.Form, comm: MPI.Comm) -> dolfinx.fem.Form:
    processors = set(comm.allgather(_processor()))
    native = len(processors) == 1 and None not in processors
    name = f"fx-ica-{processors.pop() if native else platform.machine()}"
    cache = dolfinx.jit.get_options()["cache_dir"] / name
    options = {
        "cache_dir": cache,
        "cffi_extra_compile_args": _FLAGS + ["-march=native"] * native,
        "timeout": _LONGEST_COMPILATION,
    }
    with _sole_use(cache, comm):
        return dolfinx.fem.form(form, jit_options=options)


@functools.cache
def _processor() -> str | None:
    """A name for the instruction set, so that machines sharing a cache keep their own kernels."""
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith(("flags", "Features")):
                return hashlib.sha256(line.encode()).hexdigest()[:12]
    return None


@contextmanager
def _sole_use(cache: Path, comm: MPI.Comm) -> Iterator[None]:
    """Hold a lock that the system releases when its holder dies."""
    locks = []

    def claim() -> None:
        cache.mkdir(parents=True, exist_ok=True)
        locks.append((cache / "lock").open("a"))
        try:
            fcntl.flock(locks[0], fcntl.LOCK_EX)
            age = 0
        except OSError:  # Some network file systems have no locks.
            age = _LONGEST_COMPILATION
        # FFCx takes a source file with no marker beside it for a compilation in progress.
        for source in cache.glob("*.c"):
            finished = source.with_suffix(".c.cached").exists()
            if not finished and (not age or time.time() - source.stat().st_mtime > age):
                source.unlink(missing_ok=True)

    try:
        on_root(comm, claim)
        yield
    finally:
        for lock in locks:
            lock.close()
