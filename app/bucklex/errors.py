"""The failures that bucklex explains, each with the command's exit status."""


class BucklexError(Exception):
    """The base of all errors of bucklex. Its message is meant for the user."""

    exit_status = 1
    """The status with which the `bucklex` command exits on this error."""


class InputError(BucklexError):
    """The case, a file or the output folder cannot be used as given."""

    exit_status = 2


class SolverError(BucklexError):
    """A computation failed, or its results could not be saved."""


class Collapse(SolverError):
    """The design does not carry its load. An optimization may step back from it."""


class Interrupted(BucklexError):
    """SIGINT or SIGTERM stopped the run, after its state was saved."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message, signal_number)
        self.exit_status = 128 + signal_number

    def __str__(self) -> str:
        return str(self.args[0])
