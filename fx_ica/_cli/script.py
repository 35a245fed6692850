"""A command line for the user's own script."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fx_ica._cli.options import Parser, add_cells, add_run_options, run_keywords
from fx_ica._cli.outcome import exit_on_error


@dataclass(frozen=True)
class ScriptOptions:
    cells: tuple[int, ...] | None
    run: dict[str, Any]


@contextmanager
def command_line(*, cells: Sequence[int] | None = None) -> Iterator[ScriptOptions]:
    """Give a script the options, messages and exit statuses of `fx-ica run`.

    Pass `options.run` on to `optimize` as keyword arguments. Results go to `results/SCRIPT` by
    default.

    Args:
        cells: The default of an option `--cells`. `options.cells` holds the choice.
    """
    with exit_on_error():
        parser = Parser(description=sys.modules["__main__"].__doc__)
        if cells is not None:
            add_cells(parser, tuple(cells))
        add_run_options(parser)
        arguments = parser.parse_args()
        name = Path(sys.argv[0]).stem
        yield ScriptOptions(getattr(arguments, "cells", None), run_keywords(arguments, name))
