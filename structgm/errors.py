"""The errors and the warning that structgm raises."""

import sys
import warnings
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


def warn(message: str) -> None:
    """Warn, pointing at the nearest caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("structgm."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, StructgmWarning, stacklevel=level)
