"""All that solvers hand over. Whatever its values, the repairs make an admissible pair of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from ..data import Boundary
from ..mesh import Grid, Nodes
from ..spaces import CellField, ContinuousField, DualField, Flux
from ..support import SolverError, anywhere

# Of f, g and an accuracy: y, and δ on cells and facets, with −div y + c δ = f, y·n + robin δ = g.
type Drain = Callable[[np.ndarray, np.ndarray, float], tuple[np.ndarray, ...]]


class FluxSolver(Protocol):
    """Lowest-order solves for repairs and comparison fields. A flux is given by its outflow."""

    @property
    def extreme_sizes(self) -> np.ndarray | None:
        """Those of the coefficient on each cell, if their contrast is extreme. Collective."""

    def outflow(self, source: np.ndarray, rtol: float) -> np.ndarray:
        """A flux with the divergence −source that leaves through the essential facets only.

        At an extreme contrast and without a Dirichlet boundary, the source has to add up to zero.
        """

    def unit_outflow(self, start: Boundary) -> np.ndarray:
        """The same for the source 1 on the starting mesh."""

    def reacting(self, c: np.ndarray, robin: np.ndarray, A: np.ndarray | None = None) -> Drain:
        """The solver for one value of c a cell and of robin a facet; by default for its own A."""


@dataclass(frozen=True)
class Candidates[Y: DualField]:
    """A discrete solution, with a primal and a dual candidate that need not be admissible yet.

    Attributes:
        u_cr: The values at the Crouzeix–Raviart nodes.
        solver: The one that repairs and bounds are to use.
        fields: Further results, one value a cell or one a facet of each cell, by name.
        floor: A gap so small that the solver's own rounding errors account for it.
        source: At a higher degree, what div y + f_h is meant to be.
        pressure: Likewise y·n on each contact facet, by Bernstein coefficients on its cell.
        is_given: Whether v is the user's, so that it must not be improved.
        shifts: With a reaction, the means on cells and facets by which y takes u to exceed v.
        bubbles: How much a displacement has of each bubble of the barycentric split, besides v.
        guesses: Bernstein coefficients on each cell that the next level can start from, by name.
    """

    u_cr: np.ndarray
    v: ContinuousField
    y: Y
    iterations: int
    solver: FluxSolver
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    floor: float = 0.0
    source: CellField | None = None
    pressure: np.ndarray | None = None
    is_given: bool = False
    shifts: tuple[np.ndarray, np.ndarray] | None = None
    bubbles: np.ndarray | None = None
    guesses: dict[str, np.ndarray] = field(default_factory=dict)


def finite(grid: Grid, *arrays: np.ndarray) -> np.ndarray:
    """The first of some arrays from a solver, if all are finite. Collective."""
    if anywhere(grid.comm, not all(np.isfinite(array).all() for array in arrays)):
        raise SolverError(
            "a solver's result has left the range of double precision, as it does if the data are "
            "huge or differ by too many orders of magnitude"
        )
    return arrays[0]


def single_valued(grid: Grid, nodes: Nodes, nodal: np.ndarray) -> np.ndarray:
    """A solver's nodal values, on which all ranks then agree. Collective."""
    return nodes.with_ghosts(finite(grid, nodal[..., : nodes.owned]))


def continuous(v: ContinuousField) -> ContinuousField:
    """Likewise a solver's function, of which only the nodal values count."""
    nodes = v.grid.lagrange(v.degree)
    return ContinuousField(v.grid, nodes, single_valued(v.grid, nodes, v.nodal))


def checked[Y: DualField](found: Candidates[Y]) -> Candidates[Y]:
    """The candidates with a continuous v, and with none of the others NaN or infinite."""
    grid, source = found.v.grid, None if found.source is None else found.source.coefficients
    others = source, found.pressure, found.bubbles, *(found.shifts or ())
    finite(grid, found.y.outflow, *(array for array in others if array is not None))
    return replace(found, v=continuous(found.v), u_cr=single_valued(grid, grid.cr, found.u_cr))


def solved_flux(grid: Grid, outflow: np.ndarray, closed: np.ndarray) -> Flux:
    """A solver's lowest-order flux, made to lie in H(div) and to leave through no closed facet."""
    return Flux(grid, finite(grid, outflow)).joined(closed)
