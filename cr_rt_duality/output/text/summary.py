"""The numbers of a run."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any


def outward(value: float, digits: int, up: bool) -> str:
    """A bound with some significant digits, rounded so that it is still one."""
    context = Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    return f"{float(context.create_decimal_from_float(value)):.{digits}g}"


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
        """With the digits that it decides and two of its width, rounded outwards."""
        if not 0 < self.width < math.inf:
            return f"[{outward(self.lower, 15, up=False)}, {outward(self.upper, 15, up=True)}]"
        place, context = Decimal(1).scaleb(math.floor(math.log10(self.width)) - 1), Context(prec=40)
        lower = Decimal(self.lower).quantize(place, ROUND_FLOOR, context)
        upper = Decimal(self.upper).quantize(place, ROUND_CEILING, context)
        style = "f" if 1e-4 <= max(abs(self.lower), abs(self.upper)) < 1e7 else "e"
        return "[{}, {}]".format(*(format(end, style) if end else "0" for end in (lower, upper)))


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
    """The numbers of a run, the same on all ranks.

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
