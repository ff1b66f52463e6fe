"""Discrete optimality systems on the Crouzeix–Raviart space, as DOLFINx takes them."""

from dataclasses import dataclass
from math import prod

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..data import Density, LevelData
from ..mesh import single
from ..quadrature import Evaluator
from ..solvers import MULTIPLIER, Minimisation, Solution
from ..spaces import CellField, Flux, dual_jets, marini
from ..support import Expr, anywhere
from .measures import Measures


@dataclass(frozen=True, eq=False)
class Forms:
    """A problem on the Crouzeix–Raviart space: find the `unknown` at which `residual` vanishes.

    Attributes:
        unknown: It holds values to start from. With a multiplier, it is in a mixed space.
        bounds: For a variational inequality, a lower and an upper bound of the unknown.
        dphi, dpsi: The mean and the divergence of the flux, as the Marini formula takes them.
        regularisation: The small number that smooths a density, or softens a constraint.
    """

    unknown: fem.Function
    residual: ufl.Form
    bcs: list[fem.DirichletBC]
    bounds: tuple[fem.Function, fem.Function] | None
    dphi: Expr
    dpsi: Expr
    regularisation: fem.Constant | None


def descending(first: float, last: float) -> list[float]:
    """Values for a continuation, each at most ten times below the one before."""
    steps = max(int(np.ceil(np.log10(first / last) - 1e-9)), 0)
    return np.geomspace(last, max(first, last), steps + 1)[::-1].tolist()


class Discretisation(Measures):
    """The discrete measures, and the unknowns of one system.

    Attributes:
        h: The size of each cell.
        fineness: Their mean size, as a share of the domain's.
        factor: As given to `forms`.
        continuation: The regularisations to solve for in turn. The last one is that of the forms.
    """

    def __init__(self, data: LevelData, task: Minimisation):
        super().__init__(data, is_discrete=True)
        self.task, self.continuation = task, list[float]()
        self.h = ufl.CellVolume(self.grid.mesh) ** (1 / self.grid.dim)
        self.fineness = self.grid.global_size ** (-1 / self.grid.dim)
        self.factor: Density | None = None
        self._regularisation: fem.Constant | None = None

    def unknown(self, start: np.ndarray | None = None) -> tuple[Expr, Expr]:
        """A Crouzeix–Raviart function and its test function."""
        self._create(self._element(), start, None)
        return self._unknown, ufl.TestFunction(self._space)

    def unknowns(self) -> tuple[tuple[Expr, Expr], tuple[Expr, Expr]]:
        """The same, each with a multiplier that is constant on each cell."""
        constants = basix.ufl.element("DG", self.grid.mesh.basix_cell(), 0)
        multiplier = self.task.guesses.get(MULTIPLIER, np.zeros((1, self.grid.size)))[0]
        self._create(basix.ufl.mixed_element([self._element(), constants]), None, multiplier)
        return ufl.split(self._unknown), ufl.TestFunctions(self._space)

    def number(self, value: float) -> fem.Constant:
        """A number whose value does not enter the compiled code, which all levels then share."""
        return fem.Constant(self.grid.mesh, float(value))

    def regularisation(self, continuation: list[float]) -> fem.Constant:
        """A number that the solver lowers through these values."""
        self.continuation = continuation
        self._regularisation = self.number(continuation[-1])
        return self._regularisation

    def forms(
        self,
        residual: ufl.Form,
        dphi: Expr,
        dpsi: Expr,
        *,
        least_multiplier: float | None = None,
        least_on_contact: str | None = None,
        factor: Density | None = None,
    ) -> Forms:
        """The system with its boundary conditions, and with any lower bound.

        Args:
            least_on_contact: The name of the datum that bounds the means on the contact facets.
            factor: The function a, if dphi is a(∇u) ∇u. The solver then needs fewer steps.
        """
        grid, boundary, lower = self.grid, self.data.boundary, None
        self.factor = factor
        if least_multiplier is not None:
            lower = self._function(-np.inf, least_multiplier)
        if least_on_contact is not None:
            means = self.data.means(least_on_contact)
            lower = self._function(np.where(boundary.contact, means, -np.inf), -np.inf)
        pinned = single(grid, grid.map.volumes) if self._is_enclosed(lower) else 0
        flags = self._function(grid.cr.local(self.task.cr.fixed), pinned).x.array
        nodes = np.flatnonzero(flags[:: self._space.dofmap.index_map_bs]).astype(np.int32)
        bcs = [fem.dirichletbc(self._unknown.copy(), nodes)]
        bounds = None if lower is None else (lower, self._function(np.inf, np.inf))
        return Forms(self._unknown, residual, bcs, bounds, dphi, dpsi, self._regularisation)

    def free_values(self) -> np.ndarray:
        """Flags of this rank's entries of the unknown that are values of u, and not prescribed."""
        free = self._function(self.grid.cr.local(~self.task.cr.fixed), 0)
        dofmap = self._space.dofmap
        return free.x.array[: dofmap.index_map.size_local * dofmap.index_map_bs] > 0

    def flux(self, forms: Forms) -> Flux:
        """That of the values which the unknown holds, by the Marini formula."""
        dpsi, dphi = (Evaluator(self.grid, e)() for e in (forms.dpsi, forms.dphi))
        return marini(self.grid, dual_jets(dpsi, dphi))

    def solution(self, forms: Forms, steps: int) -> Solution:
        """Those values, with their flux."""
        grid, unknown, values = self.grid, forms.unknown, forms.unknown.x.array
        is_mixed = unknown.ufl_element().is_mixed
        if is_mixed and self._is_enclosed(forms.bounds):
            values[self._of_multiplier] -= grid.integral(values[self._of_multiplier]) / grid.measure
        multiplier = values[self._of_multiplier] if is_mixed else None
        return Solution(grid.facet_average(values[self._of_u]), self.flux(forms), multiplier, steps)

    def _is_enclosed(self, bounds: object) -> bool:
        """Whether a multiplier would be fixed only up to a constant, as the pressure may be."""
        return bounds is None and not anywhere(self.grid.comm, self.data.boundary.neumann)

    def _symbol(self, field: CellField) -> Expr:
        return field.function()

    def _element(self) -> ufl.AbstractFiniteElement:
        scalar, shape = self.grid.cr.element, self.data.shape
        return basix.ufl.blocked_element(scalar, shape) if shape else scalar

    def _create(
        self,
        element: ufl.AbstractFiniteElement,
        start: np.ndarray | None,
        multiplier: np.ndarray | None,
    ) -> None:
        grid, shape = self.grid, self.data.shape
        self._space = fem.functionspace(grid.mesh, element)
        block, nodes = self._space.dofmap.bs, self._space.dofmap.list[: grid.size].T
        # A cell lists the components of each facet together, and then the multiplier.
        entries = np.concatenate(block * nodes[:, None] + np.arange(block)[:, None])
        by_facet = entries[: (grid.dim + 1) * prod(shape)].reshape(grid.dim + 1, *shape, grid.size)
        self._of_u, self._of_multiplier = np.moveaxis(by_facet, 0, -2), entries[-1]
        start = self.task.cr.start if start is None else start
        self._unknown = self._function(grid.cr.local(start), multiplier)
        self._unknown.name = "u_cr"

    def _function(self, u: np.ndarray | float, multiplier: object) -> fem.Function:
        function = fem.Function(self._space)
        function.x.array[self._of_u] = u
        if function.ufl_element().is_mixed:
            function.x.array[self._of_multiplier] = multiplier
        function.x.scatter_forward()
        return function
