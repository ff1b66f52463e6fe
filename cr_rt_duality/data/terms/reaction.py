"""The coefficients of the terms ∫ c/2 v² and ∫ robin/2 (v − ambient)² on one level."""

from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type

from ...quadrature import ROUNDING, Pieces, check_nonnegative, evaluate, extremes, is_polynomial
from ...spaces import CellField
from ...support import Expr, InputError, anywhere
from ..boundary.parts import Boundary, BoundaryData
from ..measure.lowest import lowest_point
from ..measure.means import Piecewise, by_facet_number, cell_means, facet_means


@dataclass(frozen=True, eq=False)
class Reaction:
    """c on the cells and robin on the Neumann facets. Neither is negative.

    Attributes:
        c_means, robin_means: Their means, each with its quadrature error.
        projected: Those that had to be replaced.
        weights: A cache of the means by which c splits a residual, which no load affects.
    """

    boundary: Boundary
    c: Expr
    robin: Piecewise
    c_means: tuple[np.ndarray, np.ndarray]
    robin_means: tuple[np.ndarray, np.ndarray]
    projected: frozenset[str]
    weights: list[np.ndarray] = field(default_factory=list)

    @cached_property
    def least(self) -> np.ndarray:
        """A lower bound of c on each cell."""
        return np.fmax(extremes(self.c, Pieces.of(self.boundary.grid)).low, 0)

    def layers(self, conductivity: np.ndarray) -> np.ndarray:
        """How many layers of the width √(A / c) each cell is wide, at least."""
        return self.boundary.grid.map.diameters * np.sqrt(self.least / conductivity)

    @cached_property
    def is_present(self) -> np.ndarray:
        """Flags of the cells with a term that is proven not to vanish."""
        return np.greater(*self.c_means) | np.greater(*self.robin_means).any(axis=0)

    @property
    def may_be_present(self) -> bool:
        """Whether some term is not proven to vanish everywhere. Collective."""
        comm = self.boundary.grid.comm
        return any(anywhere(comm, values) for values in (*self.c_means, *self.robin_means))


def reaction_of(c: Expr, robin: BoundaryData) -> Reaction:
    """Check the signs, and take the means."""
    boundary, grid, projected = robin.boundary, robin.boundary.grid, set()

    def nonnegative(name: str, number: int, flags: np.ndarray | None, datum: Expr) -> Expr:
        fact = f"piece {number} of {name} is not negative"
        # Means that stand in for a datum prove nothing about it.
        facts = {} if is_polynomial(grid, datum, 0) else boundary.facts
        if facts.get(fact) or _is_nonnegative(name, datum, Pieces.of(grid, flags)):
            facts[fact] = True
            return datum
        projected.add(name)
        return ufl.max_value(datum, 0)

    c = nonnegative("c", 0, None, c)
    pieces = [
        (flags, nonnegative("robin", number, flags, datum))
        for number, (flags, datum) in enumerate(averaged_if_replaced(robin))
    ]
    c_means = cell_means(grid, c, "c", 1e-3) if c != 0 else (np.zeros(grid.size),) * 2
    robin_means = facet_means(grid, pieces, "robin", 1e-3)
    return Reaction(boundary, c, pieces, c_means, robin_means, frozenset(projected))


def averaged_if_replaced(datum: BoundaryData) -> Piecewise:
    """A datum on the Neumann boundary, or its means if those have to stand in for it."""
    if not datum.is_replaced:
        return datum.pieces
    return by_facet_number(datum.boundary.grid, datum.boundary.neumann, datum.means[0][:, None])


def _is_nonnegative(name: str, datum: Expr, pieces: Pieces) -> bool:
    grid, found = pieces.grid, extremes(datum, pieces)
    if anywhere(grid.comm, is_nan := np.isnan(found.least)):
        where = lowest_point(datum, pieces[is_nan], -np.inf).where
        raise InputError(f"{name} is NaN or infinite near {where}")
    if not anywhere(grid.comm, ~(found.low >= 0)):
        return True
    size = 0.0 if is_polynomial(grid, datum, 0) else _local_size(datum, pieces, found.most)
    verdict = check_nonnegative(datum, pieces, size)
    if anywhere(grid.comm, verdict.refuted):
        scaled = datum / ufl.max_value(size, 1e-290)
        both, refuted = ufl.as_vector([scaled, datum]), pieces[verdict.refuted]
        where, _, (_, value) = lowest_point(both, refuted, -ROUNDING, itemgetter(0), scaled, True)
        raise InputError(
            f"{name} must not be negative, but is {value:.6g} at {where}. Check its sign and its "
            f"formula there, or take max({name}, 0)"
        )
    return verdict.is_proven


def _local_size(datum: Expr, pieces: Pieces, values: np.ndarray) -> CellField:
    """Rounding is measured cell by cell, so that a large value elsewhere hides no wrong sign."""
    grid, sizes = pieces.grid, np.zeros(pieces.grid.size)
    if pieces.dim < grid.dim and not extract_type(datum, ufl.FacetNormal):
        # On a facet where it vanishes, only the cell shows how large its terms are.
        inside = evaluate(datum, Pieces.of(grid), np.full((1, grid.dim + 1), 1 / (grid.dim + 1)))
        sizes = np.nan_to_num(np.abs(inside).ravel(), posinf=0)
    np.maximum.at(sizes, pieces.cells, np.nan_to_num(values, posinf=0))
    return CellField.constant(grid, sizes)
