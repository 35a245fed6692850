"""The `fx-ica` command's entry point.

It is installed beside `fx_ica`, not in it, to catch the error that importing `fx_ica` raises when
there is no usable DOLFINx.
"""

import sys


def main() -> int:
    try:
        from fx_ica._cli.main import main as run
    except ImportError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return run()
