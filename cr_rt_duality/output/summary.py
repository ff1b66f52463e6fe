"""What is kept of each level."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Record:
    """One level of a run.

    Attributes:
        dofs: The dimension of the Crouzeix–Raviart space.
        lower, upper, gap: The bounds of the minimum, and their distance.
        iterations: Krylov iterations for a linear problem (1 for Cholesky), otherwise the
            linearisations of the longest minimisation.
        seconds: Wall time of this level, with the refinement that led to it.
        guaranteed: Whether these bounds hold for the data as given.
    """

    dofs: int
    lower: float
    upper: float
    gap: float
    iterations: int
    seconds: float
    guaranteed: bool
