"""The `fx-ica` command."""

from collections.abc import Sequence
from importlib.metadata import version

from fx_ica._cli import new, problems, report, results, study, upgrade
from fx_ica._cli.options import Parser
from fx_ica._cli.outcome import exit_on_error

# Each has `register(commands)`, which adds parsers whose `action` takes the parsed arguments.
_MODULES = (new, problems, results, report, study, upgrade)


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(
        prog="fx-ica",
        description="Topology optimisation at large deformation. Start with `fx-ica new NAME`.",
        epilog="Exit status: 0 done, 2 bad input, 1 a numerical failure.",
    )
    parser.add_argument("--version", action="version", version=f"fx-ica {version('fx-ica')}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in _MODULES:
        module.register(commands)
    with exit_on_error():
        arguments = parser.parse_args(argv)
        arguments.action(arguments)
    return 0
