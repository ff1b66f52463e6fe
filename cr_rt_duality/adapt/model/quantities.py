"""The numbers that a user can ask for. They hold no mesh and can be reused."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data import Data, Slot, check_numbers
from ...mesh import Part
from ...support import ChecksArguments, InputError, check_number

type Region = str | int | Sequence[str | int]

POINT_VALUE = (
    "a value at a point has no bound, since functions of as little energy as one likes can change "
    "it; take the mean over a small region around the point"
)
_BY_WEIGHT = "for one that the mesh does not have, give Integral a weight that is zero outside it"


def _check_place(region: object, boundary: object) -> None:
    if region is not None and boundary is not None:
        raise InputError("give region or boundary, not both")
    for place in (region, boundary):
        entries = np.ravel(np.array(place, object))
        if any(isinstance(entry, float | np.floating) for entry in entries):
            raise InputError(f"{POINT_VALUE}; {_BY_WEIGHT}")
        if not len(entries):
            raise InputError("the region or boundary of a quantity must not be empty")
    if region is not None and any(map(callable, np.ravel(np.array(region, object)))):
        raise InputError(f"a region is a name, a tag or a list of those; {_BY_WEIGHT}")


def _check_direction(direction: object) -> None:
    if direction is None:
        return
    if (
        not isinstance(direction, list | tuple | np.ndarray)
        or np.ndim(np.array(direction, object)) != 1
    ):
        raise InputError(f"direction must be a vector such as (1, 0), not {direction!r}")
    if not sum(abs(check_number("each entry of direction", entry)) for entry in direction):
        raise InputError("direction must not be zero")


@dataclass(frozen=True, eq=False)
class Mean(metaclass=ChecksArguments):
    """The mean of u over a region or a boundary part; by default over the domain.

    Attributes:
        direction: For a vector unknown, the one along which its component is taken.
    """

    region: Region | None = None
    boundary: Part | None = None
    direction: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _check_place(self.region, self.boundary)
        _check_direction(self.direction)


@dataclass(frozen=True, eq=False)
class Integral(metaclass=ChecksArguments):
    """∫ weight·u over a region or a boundary part; by default over the domain.

    Attributes:
        weight: A datum of the unknown's shape.
    """

    weight: Data = 1
    region: Region | None = None
    boundary: Part | None = None

    def __post_init__(self) -> None:
        _check_place(self.region, self.boundary)
        check_numbers("weight", self.weight, Slot())


@dataclass(frozen=True, eq=False)
class Flux(metaclass=ChecksArguments):
    """∫ z·n over a boundary part, with the outward normal: the heat that enters, or a force.

    Attributes:
        direction: For a vector unknown, the one along which the force's component is taken.
    """

    boundary: Part
    direction: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.boundary is None:
            raise InputError("a flux needs a boundary part")
        _check_place(None, self.boundary)
        _check_direction(self.direction)


type Quantity = Mean | Integral | Flux
