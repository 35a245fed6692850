"""The errors that a user can act on. Each is raised on every rank together."""


class InputError(ValueError):
    """The problem or an option is wrong. The message names the cause and the cure."""


class SolveError(RuntimeError):
    """The numerical work failed, and no result is returned."""


class SaveError(SolveError, OSError):
    """A result could not be written."""


class Interrupted(KeyboardInterrupt):
    """A signal ended the work. A run with a folder has first saved its last design.

    Args:
        message: What was saved.
        signal: The signal's number.
    """

    def __init__(self, message: str, signal: int = 2) -> None:
        super().__init__(message)
        self.signal = signal


class UnmetDemands(SolveError):
    """The finished part misses a demand. `result` has the best shape that was found."""

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)
        self.result = result
