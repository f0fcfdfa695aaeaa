"""The errors and the warning that structgm raises."""

from typing import Any


class StructgmError(Exception):
    """The base of every error that structgm raises."""


class InputError(StructgmError, ValueError):
    """A declaration, an argument or a file cannot be used as given."""


class SolveError(StructgmError):
    """A solution has no value to read, or a solver could not produce one."""


class CheckError(StructgmError):
    """A check found an answer to be wrong. `report` holds the comparison."""

    def __init__(self, message: str, report: Any = None) -> None:
        super().__init__(message)
        self.report = report


class StructgmWarning(UserWarning):
    """Something went ahead that may not be what was meant."""
