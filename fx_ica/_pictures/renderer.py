"""The process that renders 3D pictures. It loads its libraries while other work goes on."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path

from fx_ica._child import ChildFailure, Server

_SCRIPT = Path(__file__).with_name("render_3d.py")
_server = cache(Server)


@contextmanager
def running_renderer() -> Iterator[Server]:
    """It is started, unless an outer block has done so, and ends with the block."""
    with closing(_server(_SCRIPT)) as server:
        # A failure shows again when it is asked for pictures.
        with suppress(ChildFailure):
            server.start()
        yield server
