"""The conforming minimiser of a quadratic energy, at any degree.

The unknowns are the values at the Lobatto points. Those inside cells are eliminated first.
"""

import numpy as np

from ..data import trace_of
from ..mesh import interpolating
from ..spaces import CellField, ContinuousField, lagrange
from ..support import largest, smallest, total
from .assembly import LocalMatrices, Numbering, by_kind, without_constants
from .condensed import STRETCHED, system_for
from .metric import Metric
from .minimisation import Minimisation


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
    numbering = Numbering(nodes, of_cells, trace.on)
    stiffness = LocalMatrices(schur, metric.kinds, metric.scales)
    system = system_for(task, frames, numbering, basis.points[rim], metric.stretching > STRETCHED)
    system.assemble(stiffness)

    load = basis.work(f, g)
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
