"""The one family of errors that the package raises on purpose."""


class MeasyncError(Exception):
    """Base of every error that is meant to be shown to the user as it is."""


class InputError(MeasyncError, ValueError):
    """A file, message or setting was refused whole. Nothing was changed."""


class EdgeError(InputError):
    """An edge was refused. `edge` is its position among those offered together."""

    def __init__(self, edge: int, cause: str) -> None:
        super().__init__(cause)
        self.edge = edge


class Alarm(str):
    """A warning that the result is likely wrong. The node's diagnostics go on showing it."""


class SolverError(MeasyncError):
    """An update failed. The last good solution stands, and the next update starts afresh."""
