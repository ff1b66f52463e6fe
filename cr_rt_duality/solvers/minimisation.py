"""What the discrete minimisations of a level start from, and the choice of their method."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Concatenate, NamedTuple, Self

import numpy as np

from ..data import Boundary, BoundaryData, Load, trace_of
from ..mesh import Grid, Nodes
from ..spaces import CellField, ContinuousField, Flux, Jets, averaged, cr_from_cells, node_average
from ..support import totals

# What the guesses, and so the checkpoints, call a multiplier with one value a cell.
MULTIPLIER = "start pressure"


class Solution(NamedTuple):
    """A Crouzeix–Raviart solution, its flux by the Marini formula, and any multiplier."""

    u: np.ndarray
    z: Flux
    multiplier: np.ndarray | None
    steps: int
    floor: float = 0.0


class Unknowns(NamedTuple):
    """A space, the nodes that a minimisation does not change, and nodal values to start from."""

    jets: Any  # Jets, or PointJets at a higher degree.
    fixed: np.ndarray
    start: np.ndarray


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
        by_snes: Whether SNES is to solve the problem's forms.
        solution: What it has found. Only the candidates are then left to be made.
        is_conforming: Whether v has to be the conforming minimiser, and no average will do.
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
    by_snes: bool = False
    solution: Solution | None = None
    is_conforming: bool = False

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

    @contextmanager
    def apart(self, **changes: Any) -> Iterator[Self]:
        """A like task that shares no solvers, and whose own are destroyed when the block ends."""
        with ExitStack() as resources:
            yield replace(self, resources=resources, shared=None, **changes)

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
        free: np.ndarray | float = 0.0
        if self.is_warm:
            free = cr_from_cells(grid, self.earlier_at(np.eye(grid.dim + 1)))
        fixed = cr.closure(boundary.dirichlet)
        start = np.where(fixed, self.u_D.cr_values, free)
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

    def earlier_at(self, points: np.ndarray) -> np.ndarray:
        """The values of the earlier solution at barycentric points."""
        assert self.previous is not None
        return CellField(self.grid, self.previous).at(points)

    def earlier_in(self, points: np.ndarray) -> ContinuousField:
        """A continuous function near it, from its interpolants at some points of each cell."""
        grid = self.grid
        return averaged(grid, CellField.through(grid, points, self.earlier_at(points)).coefficients)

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


type Method[**P, T] = Callable[Concatenate[Minimisation, P], T]


def by_degree[**P, T](lowest: Method[P, T], higher: Method[P, T]) -> Method[P, T]:
    """The paper's method on Crouzeix–Raviart elements at degree 1, and the other one above it."""

    def method(task: Minimisation, /, *args: P.args, **keywords: P.kwargs) -> T:
        return (lowest if task.degree == 1 else higher)(task, *args, **keywords)

    return method
