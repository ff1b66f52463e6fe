"""The parts of the boundary on one mesh, and the data that live on them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ...mesh import Grid
from ...quadrature import is_polynomial
from ...support import anywhere, largest, smallest
from ..measure.means import Piecewise, facet_means

# What holds the unknown's additive constant if there is no Dirichlet boundary.
type Constant = Literal["free", "bounded below", "determined", "reaction"]


@dataclass(frozen=True, eq=False)
class Boundary:
    """The Dirichlet, Neumann and contact facets, as flags of the shape (dim + 1, cells).

    For an elastic body, the contact facets are the sliding ones.

    Attributes:
        coarsest: The same on the starting mesh, unless this is it.
        facts: What has been worked out on one mesh of a run and holds on all finer ones.
        moved: For the adjoint of a reaction, some sliding facets and their displacement.
    """

    grid: Grid
    dirichlet: np.ndarray
    neumann: np.ndarray
    contact: np.ndarray
    has_dirichlet: bool
    constant: Constant
    coarsest: Boundary | None
    facts: dict[str, Any]
    moved: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(
        cls, grid: Grid, labels: np.ndarray, constant: Constant, coarsest: Boundary | None = None
    ) -> Boundary:
        """The parts, from labels that are 1 for Dirichlet, 2 for contact and 0 for the rest."""
        parts = labels == 1, grid.exterior & (labels == 0), labels == 2
        facts = coarsest.facts if coarsest else {}
        return cls(grid, *parts, anywhere(grid.comm, parts[0]), constant, coarsest, facts)

    def once[T](self, fact: str, work_out: Callable[[], T]) -> T:
        """Work something out on the first mesh that asks for it."""
        if fact not in self.facts:
            self.facts[fact] = work_out()
        return self.facts[fact]

    @property
    def has_free_constant(self) -> bool:
        """Whether minimisers are unique only up to a constant, which a solver has to fix."""
        return not self.has_dirichlet and self.constant == "free"

    @cached_property
    def essential(self) -> np.ndarray:
        """The Dirichlet facets; without any, the largest facet, to fix the constant."""
        return (
            self.dirichlet if self.has_dirichlet else largest_facet(self.grid, self.grid.exterior)
        )


def largest_facet(grid: Grid, among: np.ndarray) -> np.ndarray:
    """Flags of a single one of the flagged facets, on all ranks together."""
    comm, sizes = grid.comm, np.where(among, grid.map.facet_measures, 0)
    holder = smallest(comm, comm.rank if (sizes == largest(comm, sizes)).any() else comm.size)
    flags = np.zeros(sizes.shape, bool)
    if comm.rank == holder:
        flags.flat[sizes.argmax()] = True
    return flags


@dataclass(frozen=True)
class BoundaryData:
    """A datum on a part of the boundary.

    Attributes:
        pieces: Pairs of facet flags and expression.
        is_replaced: Whether an approximation has to stand in for it.
        forbids_jumps: Whether a jump would have infinite energy.
        degree, offset: Those of the level.
        labels: What the user calls the pieces of a dict.
    """

    name: str
    boundary: Boundary
    pieces: Piecewise
    is_replaced: bool
    forbids_jumps: bool
    degree: int
    offset: np.ndarray
    labels: Sequence[str] = ()

    @cached_property
    def rounding(self) -> float:
        """The share of its size by which it may differ from an interpolant that counts as exact."""
        grid = self.boundary.grid
        # A linear interpolant that only rounding keeps from a formula stays a plain function.
        is_formula = self.degree == 1 and not all(is_polynomial(grid, e, 1) for _, e in self.pieces)
        return 2e-13 if is_formula else 4e-15

    @cached_property
    def traces(self) -> dict[int, Any]:
        """The interpolants that have been asked for, by degree."""
        return {}

    def means(self, rtol: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Its means on the facets, and their quadrature errors."""
        return facet_means(self.boundary.grid, self.pieces, self.name, rtol, self.degree)
