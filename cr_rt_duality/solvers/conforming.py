"""The conforming minimiser of a quadratic energy, at any degree.

The unknowns are the values at the Lobatto points. Those inside cells are eliminated first.
"""

from functools import cache

import numpy as np

from ..data import trace_of
from ..mesh import bernstein, exponents, interpolating, lobatto_points, reference_gradients
from ..spaces import CellField, ContinuousField, moment_rule
from ..support import largest, smallest, total
from .assembly import LocalMatrices, Numbering, by_kind, without_constants
from .condensed import condensed_system
from .metric import Metric
from .minimisation import Minimisation


class Lagrange:
    """The nodal basis on the reference cell.

    Attributes:
        rim, inner: The rows of the nodes on the cell's boundary and inside it.
        on_cell, on_facets: The means of the basis against the modes of its own degree.
    """

    def __init__(self, dim: int, degree: int):
        self.degree, self.points = degree, lobatto_points(dim, degree)
        is_inner = exponents(dim, degree).all(axis=1)
        self.rim, self.inner = np.flatnonzero(~is_inner), np.flatnonzero(is_inner)
        self._basis = interpolating(np.eye(len(self.points)), dim)
        points, tests = moment_rule(dim, degree, 2 * degree)
        self.on_cell = (tests @ self.at(points)).T
        points, tests = moment_rule(dim - 1, degree, 2 * degree)
        facets = [tests @ self.at(np.insert(points, i, 0, axis=1)) for i in range(dim + 1)]
        self.on_facets = np.array(facets).T

    def at(self, points: np.ndarray) -> np.ndarray:
        """The basis at barycentric points: (points, basis)."""
        return bernstein(points, self.degree) @ self._basis

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """Its gradients: (points, dim, basis)."""
        return reference_gradients(points, self.degree).swapaxes(0, 1) @ self._basis


@cache
def lagrange(dim: int, degree: int) -> Lagrange:
    """The basis of a degree."""
    return Lagrange(dim, degree)


def conforming_solution(
    task: Minimisation, metric: Metric, f: np.ndarray, g: np.ndarray
) -> ContinuousField:
    """Minimise ∫ ½ A∇v·∇v − f v − ∫ g v, given the moments of f and g at the task's degree."""
    grid, frames, basis = task.grid, metric.frames, lagrange(task.grid.dim, task.degree)
    nodes, rim, inner = grid.lagrange(task.degree), basis.rim, basis.inner
    trace, of_cells = trace_of(task.u_D, nodes), frames.sorted_nodes(nodes.of_cells)[rim]
    parts = [_eliminated(part, rim, inner) for part in metric.gram_matrices(basis.gradients)]
    schur, extension, inverse = map(np.concatenate, zip(*parts, strict=True))
    schur = without_constants(schur, slice(None))
    numbering, stiffness = (
        Numbering(nodes, of_cells, trace.on),
        LocalMatrices(schur, metric.kinds, metric.scales),
    )
    system = condensed_system(task, metric, numbering, schur, basis.points[rim])

    load = basis.on_cell @ f + np.tensordot(basis.on_facets, g)
    condensed = load[rim] + by_kind(extension.swapaxes(1, 2), metric.kinds, load[inner])
    # Without the constant part of u_D, no digits cancel.
    held = trace.nodal[trace.on]
    offset = (largest(grid.comm, held) + smallest(grid.comm, held)) / 2
    offset = offset if task.boundary.has_dirichlet else 0.0
    start = ContinuousField(grid, nodes, np.where(trace.on, trace.nodal - offset, 0))
    local = frames.sorted_nodes(start.at(basis.points))
    local[rim] *= trace.on[of_cells]
    if task.previous is not None and task.boundary.has_dirichlet and not system.is_direct:
        earlier = nodes.mean(CellField(grid, task.previous).at(basis.points), np.ones(1))
        local[rim] += np.where(trace.on, 0, earlier - offset)[of_cells]
    for _ in range(1 + metric.corrections * system.is_direct):
        forces = condensed - stiffness.times(local[rim] - local[:1])
        local[rim] += system.solve(nodes.sum_at(of_cells, forces), 1e-9, task.accuracy / 10)[
            of_cells
        ]
    local[inner] = local[:1] + by_kind(extension, metric.kinds, local[rim] - local[:1])
    local[inner] += by_kind(inverse, metric.kinds, load[inner]) / metric.scales
    coefficients = frames.unsorted(interpolating(local, grid.dim))
    if task.boundary.has_free_constant:
        offset = -total(grid.comm, coefficients.mean(axis=0) * grid.volumes) / grid.measure
    return start.with_nodal(nodes.mean(coefficients, np.ones(1)) + offset)


def _eliminated(matrices: np.ndarray, rim: np.ndarray, inner: np.ndarray) -> list[np.ndarray]:
    """The Schur complement, the harmonic extension from the rim, and the inner block's inverse."""
    coupling, inverse = matrices[:, inner[:, None], rim], matrices[:, inner[:, None], inner]
    inverse = np.linalg.inv(inverse)
    extension = -inverse @ coupling
    return [
        matrices[:, rim[:, None], rim] + coupling.swapaxes(1, 2) @ extension,
        extension,
        inverse,
    ]
