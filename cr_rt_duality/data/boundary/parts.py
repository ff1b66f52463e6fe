"""The parts of the boundary on one mesh, and the data that live on them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ...mesh import Grid, single
from ...quadrature import is_polynomial
from ...support import anywhere
from ..measure.means import Piecewise, facet_means
from ..scheme import Scheme, scheme_of

# What holds the unknown's additive constant if there is no Dirichlet boundary.
type Constant = Literal["free", "bounded below", "determined", "reaction"]


@dataclass(frozen=True, eq=False)
class Boundary:
    """The Dirichlet, Neumann, contact and sliding facets, as flags of the shape (dim + 1, cells).

    Attributes:
        coarsest: The same on the starting mesh, unless this is it.
        facts: What has been worked out on one mesh of a run and holds on all finer ones.
        moved: For the adjoint of a reaction, some sliding facets and their displacement.
    """

    grid: Grid
    dirichlet: np.ndarray
    neumann: np.ndarray
    contact: np.ndarray
    sliding: np.ndarray
    has_dirichlet: bool
    constant: Constant
    coarsest: Boundary | None
    facts: dict[str, Any]
    moved: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, grid: Grid, labels: np.ndarray, constant: Constant, third: str) -> Boundary:
        """From labels that are 1 for Dirichlet, 2 for the `third` part and 0 for the rest."""
        contact, sliding = ((labels == 2) & (name == third) for name in ("contact", "sliding"))
        parts = labels == 1, grid.exterior & (labels == 0), contact, sliding
        return cls(grid, *parts, anywhere(grid.comm, parts[0]), constant, None, {})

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
        if self.has_dirichlet:
            return self.dirichlet
        return single(self.grid, self.grid.map.facet_measures * self.grid.exterior)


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

    @property
    def scheme(self) -> Scheme:
        """The choices for the level."""
        return scheme_of(self.degree)

    @cached_property
    def rounding(self) -> float:
        """The share of its size by which it may differ from an interpolant that counts as exact."""
        # A linear interpolant that only rounding keeps from a formula stays a plain function.
        is_linear = all(is_polynomial(self.boundary.grid, e, 1) for _, e in self.pieces)
        return 4e-15 if is_linear else self.scheme.formula_rounding

    @cached_property
    def traces(self) -> dict[int, Any]:
        """The interpolants that have been asked for, by degree."""
        return {}

    @cached_property
    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """Its means on the facets, and their quadrature errors."""
        return facet_means(self.boundary.grid, self.pieces, self.name, degree=self.degree)

    @property
    def cr_values(self) -> np.ndarray:
        """The same means at the Crouzeix–Raviart nodes; zero off its part."""
        cr, on = self.boundary.grid.cr, np.any([flags for flags, _ in self.pieces], axis=0)
        return cr.sum_at(cr.of_cells[on][None], self.means[0][..., None, on])
