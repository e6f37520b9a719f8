"""The errors that users see as one line, never as a traceback."""


class InputError(Exception):
    """An input cannot be used. The text names it and the cause."""

    def __init__(self, source: str, cause: str) -> None:
        super().__init__(source, cause)
        self.source = source
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}"


class UsageError(Exception):
    """The command line or the configuration is wrong."""
