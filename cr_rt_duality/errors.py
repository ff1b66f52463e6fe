"""The exceptions of the package. Under MPI they are raised on every rank."""

from collections.abc import Iterable
from typing import Any


class CrRtError(Exception):
    """Base class of all errors of the package."""


class InputError(CrRtError, ValueError):
    """The problem, the mesh or an option cannot be used; the message says what to change."""


class SolverError(CrRtError):
    """A discrete problem could not be solved.

    Attributes:
        reason: What went wrong.
        level: The level that failed, counted from 0.
        result: The result of the level before, whose bounds are valid; None on level 0.
    """

    def __init__(self, reason: str, level: int | None = None, result: Any = None):
        super().__init__(reason)
        self.reason, self.level, self.result = reason, level, result

    def __str__(self) -> str:
        return self.reason if self.level is None else f"level {self.level}: {self.reason}"

    def __reduce__(self) -> tuple:
        # A result belongs to its rank and cannot be sent to another.
        return type(self), (self.reason, self.level)


def format_point(point: Iterable[float]) -> str:
    """Coordinates as they appear in messages."""
    return "(" + ", ".join(f"{coordinate + 0.0:.6g}" for coordinate in point) + ")"
