"""The linear systems of a level, each with its coarse levels."""

from __future__ import annotations

from functools import cache
from typing import Any, Self

import numpy as np

from ...mesh import Nodes, bernstein, single
from ...spaces import Jets, moment_rule
from ..minimisation import Minimisation
from ..petsc.assembly import Numbering
from ..petsc.linear import LinearSystem
from ..petsc.matrices import LocalMatrices, Matrices, anchored
from ..petsc.multigrid import Coarse


def jet_system(
    task: Minimisation, jets: Jets, fixed: np.ndarray, limit: str, block: int = 1
) -> LinearSystem:
    """That of Crouzeix–Raviart or of piecewise linear functions, yet to be assembled."""
    grid = task.grid
    coarse = Coarse(None, grid.p1.of_cells, grid.exterior, grid.prolongations)
    if not jets.conforming:
        weights = np.kron((1 - np.eye(grid.dim + 1)) / grid.dim, np.eye(block))
        coarse = coarse._replace(weights=weights, fixed=grid.cr.local(fixed))
    numbering = Numbering(grid, jets.nodes, jets.nodes.of_cells, fixed, block)
    return LinearSystem(numbering, task.resources, limit, task.options, coarse)


@cache
def trace_matrix(dim: int, degree: int, field_degree: int) -> np.ndarray:
    """From Bernstein coefficients to means against the facets' modes: (modes, facets, basis)."""
    points, tests = moment_rule(dim - 1, degree - 1, degree + field_degree)
    facets = (np.insert(points, i, 0, axis=1) for i in range(dim + 1))
    return np.stack([tests @ bernstein(facet, field_degree) for facet in facets], axis=1)


class SortedSystem(LinearSystem):
    """That of any degree on the sorted cells, yet to be assembled.

    Attributes:
        linear: The local unknowns of the barycentric coordinates, in columns.
    """

    def __init__(
        self,
        task: Minimisation,
        nodes: Nodes,
        of_cells: np.ndarray,
        linear: np.ndarray,
        limit: str,
        components: int = 1,
        is_floating: bool | None = None,
        is_elastic: bool = False,
    ):
        """It `is_floating` if it leaves the constant free; by default, if the energy does."""
        grid, fixed, unit = task.grid, task.boundary.dirichlet, np.eye(components)
        self.linear = np.where(np.abs(linear) > 1e-14, linear, 0)
        self._is_floating = task.boundary.has_free_constant if is_floating is None else is_floating
        self._constants = np.kron(self.linear.sum(axis=1, keepdims=True), unit)
        block = len(self._constants) // len(of_cells)
        vertices = grid.frames.sorted(grid.p1.of_cells)
        numbering = Numbering(grid, nodes, of_cells, nodes.closure(fixed), block)
        coarse = Coarse(np.kron(self.linear, unit), vertices, fixed, (), is_elastic)
        super().__init__(numbering, task.resources, limit, task.options, coarse)

    @classmethod
    def in_bernstein(cls, task: Minimisation, nodes: Nodes, limit: str, **traits: Any) -> Self:
        """For continuous functions, by their Bernstein coefficients."""
        of_cells = task.grid.frames.sorted_nodes(nodes.of_cells)
        return cls(task, nodes, of_cells, nodes.points, limit, **traits)

    @classmethod
    def on_facets(cls, task: Minimisation, limit: str, **traits: Any) -> Self:
        """For the modes on the facets that go with the task's degree."""
        grid = task.grid
        linear = np.concatenate(trace_matrix(grid.dim, task.degree, 1).swapaxes(0, 1))
        return cls(task, grid.cr, grid.frames.facets, linear, limit, **traits)

    def assemble(self, matrices: Matrices) -> LinearSystem:
        if self._is_floating:
            grid = self.numbering.grid
            sizes = matrices.scales if isinstance(matrices, LocalMatrices) else grid.map.volumes
            matrices = anchored(matrices, single(grid, sizes), self._constants)
        return super().assemble(matrices)
