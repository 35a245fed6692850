"""The errors that a user can act on. Each is raised on every rank together."""


class InputError(ValueError):
    """The problem or an option is wrong. The message names the cause and the cure."""


class SolveError(RuntimeError):
    """The numerical work failed, and no result is returned."""


class Interrupted(KeyboardInterrupt):
    """A signal ended the run, after its last design was saved."""

    def __init__(self, message: str, signal: int = 2) -> None:
        super().__init__(message)
        self.signal = signal
