"""The numbers of a run."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from .rounding import outward_pair


@dataclass(frozen=True)
class Interval:
    """Bounds `lower <= value <= upper` of a quantity."""

    lower: float
    upper: float

    @property
    def width(self) -> float:
        """upper − lower."""
        return self.upper - self.lower

    def __str__(self) -> str:
        return "[{}, {}]".format(*outward_pair(self.lower, self.upper))


@dataclass(frozen=True)
class Record:
    """One level of a run.

    Attributes:
        dofs: The unknowns on the facets; at degree 1, those of the Crouzeix–Raviart space.
        lower, upper, gap: The bounds of the minimum, and their distance.
        iterations: Krylov iterations for a linear problem (1 for Cholesky), otherwise the
            linearisations of the longest minimisation.
        seconds: Wall time of this level, with the refinement that led to it.
        guaranteed: Whether these bounds hold for the data as given.
        degree: That of the conforming function.
        quantities: The intervals, by the user's names.
    """

    dofs: int
    lower: float
    upper: float
    gap: float
    iterations: int
    seconds: float
    guaranteed: bool
    degree: int = 1
    quantities: Mapping[str, Interval] = field(default_factory=dict, hash=False)

    def as_dict(self) -> dict[str, Any]:
        """Plain data, with no entry for the quantities if there are none."""
        plain = asdict(self)
        for name, ends in (intervals := plain.pop("quantities")).items():
            ends["width"] = self.quantities[name].width
        return plain | ({"quantities": intervals} if intervals else {})

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Record":
        """The inverse of `as_dict`."""
        stored = plain.get("quantities", {}).items()
        intervals = {name: Interval(ends["lower"], ends["upper"]) for name, ends in stored}
        return cls(**{**plain, "quantities": intervals})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Summary:
    """The outcome of a run, the same on all ranks.

    Attributes:
        problem: The name of the problem's class.
        converged: Whether the tolerance was met.
        reason: Why the run ended.
        projected: The data that were replaced by approximations; the bounds hold for those.
        history: One record a level.
        norm: The name of the norm of the two error bounds; None if the gap controls no norm.
        error_bound: A bound of the distance from the solution to the exact minimiser.
        relative_error_bound: The same, relative to the norm of the exact minimiser.
        repairs: What `certify` had to change to make the given functions admissible.
    """

    problem: str
    converged: bool
    reason: str
    projected: tuple[str, ...]
    history: tuple[Record, ...]
    norm: str | None
    error_bound: float | None
    relative_error_bound: float | None
    repairs: tuple[str, ...] = ()

    @property
    def lower(self) -> float:
        """A lower bound of the minimal energy."""
        return self.history[-1].lower

    @property
    def upper(self) -> float:
        """An upper bound of the energy of `u`, and so of the minimal energy."""
        return self.history[-1].upper

    @property
    def gap(self) -> float:
        """upper − lower, summed from the cells so that it keeps its digits."""
        return self.history[-1].gap

    @property
    def dofs(self) -> int:
        """The unknowns on the facets."""
        return self.history[-1].dofs

    @property
    def degree(self) -> int:
        """The degree of the last level."""
        return self.history[-1].degree

    @property
    def quantities(self) -> Mapping[str, Interval]:
        """The intervals of the last level, by the user's names."""
        return self.history[-1].quantities

    @property
    def guaranteed(self) -> bool:
        """Whether the bounds hold for the data as given."""
        return not self.projected
