"""What the discrete minimisations of a level start from, and what they give."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..data import Boundary, BoundaryData, Load, Piecewise, trace_of
from ..mesh import Grid, Nodes
from ..spaces import CellField, ContinuousField, Jets, cr_from_cells, node_average
from ..support import totals
from .petsc.linear import LinearSystem


class Unknowns(NamedTuple):
    """A space, the nodes that a minimisation does not change, and nodal values to start from."""

    jets: Any  # Jets, or PointJets at a higher degree.
    fixed: np.ndarray
    start: np.ndarray


@dataclass(frozen=True)
class Candidates:
    """A discrete solution, with a primal and a dual candidate that need not be admissible yet.

    Attributes:
        u_cr: The values at the Crouzeix–Raviart nodes.
        fields: Further results, one value a cell or one a facet of each cell, by name.
        floor: A gap so small that the solver's own rounding errors account for it.
        system: A solver that can be reused to repair fluxes.
        coefficient: Without one, what gives the cell means of A for such a solver.
        source: At a higher degree, what div y + f_h is meant to be.
        pressure: Likewise, what y·n is meant to be on the contact facets.
        is_given: Whether v is the user's, so that it must not be improved.
        shifts: With a reaction, the means on cells and facets by which y takes u to exceed v.
        bubbles: What a displacement has besides v, on each part of the barycentric split.
        guesses: Bernstein coefficients on each cell that the next level can start from, by name.
    """

    u_cr: np.ndarray
    v: ContinuousField
    y: Any  # A Flux, or a Stress for a solid.
    iterations: int
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    floor: float = 0.0
    system: LinearSystem | None = None
    coefficient: Callable[[], np.ndarray] | None = None
    source: CellField | None = None
    pressure: Piecewise | None = None
    is_given: bool = False
    shifts: tuple[np.ndarray, np.ndarray] | None = None
    bubbles: np.ndarray | None = None
    guesses: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Minimisation:
    """The boundary values and the load of a discrete energy, and how to go about minimising it.

    Attributes:
        resources: The owner of all PETSc objects.
        options: The user's options for PETSc.
        accuracy: An error in the energy that an iterative method may leave; 0 if unknown.
        previous: An earlier level's solution, by its Bernstein coefficients on each cell.
        degree: That of the conforming function, and of the Raviart–Thomas flux.
        tolerances: The run's tol and rtol.
        given: The user's function, for which only a flux is needed.
        shared: The solvers so far, if other loads on this level are to use them too.
        guesses: Among others, those of an earlier level's `Candidates`, on this mesh.
    """

    u_D: BoundaryData
    load: Load
    resources: ExitStack
    options: Mapping[str, object]
    accuracy: float = 0.0
    previous: np.ndarray | None = None
    degree: int = 1
    tolerances: tuple[float, float] = (0.0, 0.0)
    given: ContinuousField | None = None
    shared: dict[tuple[str, int], Any] | None = None
    guesses: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def boundary(self) -> Boundary:
        """The parts of the boundary."""
        return self.u_D.boundary

    @property
    def grid(self) -> Grid:
        """The mesh."""
        return self.boundary.grid

    @property
    def is_warm(self) -> bool:
        """Whether there is an earlier solution to start from."""
        return self.previous is not None

    def solver[T](self, name: str, set_up: Callable[[], T]) -> T:
        """Set up something that no load affects, unless another task of the level has."""
        if self.shared is None:
            return set_up()
        if (key := (name, self.degree)) not in self.shared:
            self.shared[key] = set_up()
        return self.shared[key]

    def enough(self, size: float) -> float:
        """At a higher degree, the error that may be left in an energy of about this size."""
        tol, rtol = self.tolerances
        return max(self.accuracy, 0.01 * tol, 0.003 * rtol * size, 1e-15 * size)

    def enough_in_cones(self, size: float) -> float:
        """The same for the interior-point method, which rounding stops earlier."""
        return min(max(self.enough(size), 1e-13 * size), 1e-4 * size)

    @cached_property
    def cr(self) -> Unknowns:
        """The Crouzeix–Raviart unknowns, with the right means on Dirichlet facets."""
        grid, boundary, cr = self.grid, self.boundary, self.grid.cr
        means = self.u_D.means()[0][..., boundary.dirichlet]
        held = cr.sum_at(cr.of_cells[boundary.dirichlet][None], means[..., None, :])
        free: np.ndarray | float = 0.0
        if self.previous is not None:
            at_vertices = CellField(grid, self.previous).at(np.eye(grid.dim + 1))
            free = cr_from_cells(grid, at_vertices)
        fixed = cr.closure(boundary.dirichlet)
        start = np.where(fixed, held, free)
        fixed = cr.closure(boundary.essential) if boundary.has_free_constant else fixed
        return Unknowns(Jets(grid), fixed, start)

    def conforming(self, guess: ContinuousField | None = None) -> Unknowns:
        """The unknowns at the vertices."""
        grid, trace = self.grid, trace_of(self.u_D, self.grid.p1)
        fixed = grid.p1.global_numbers() == 0 if self.boundary.has_free_constant else trace.on
        if guess is None and self.is_warm:
            guess = node_average(grid, self.cr.start)
        start = np.where(trace.on, trace.nodal, 0 if guess is None else guess.nodal)
        return Unknowns(Jets(grid, conforming=True), fixed, start)

    def right_side(self, jets: Jets) -> np.ndarray:
        """The work of f_h and g_h on each basis function."""
        return jets.nodes.sum(jets.of_load(self.load.means, self.load.outflow))

    def centred(self, nodes: Nodes, nodal: np.ndarray) -> np.ndarray:
        """Nodal values shifted to mean zero, if nothing fixes the constant."""
        if not self.boundary.has_free_constant:
            return nodal
        integrals = totals(self.grid.comm, nodes.local(nodal).mean(axis=-2) * self.grid.map.volumes)
        return nodal - integrals[..., None] / self.grid.measure

    def centred_field(self, v: ContinuousField) -> ContinuousField:
        """Likewise, a continuous function of any degree."""
        return v.with_nodal(self.centred(v.nodes, v.nodal))
