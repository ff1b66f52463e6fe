"""The conforming minimiser of a quadratic energy, at any degree.

The unknowns are the values at the Lobatto points. Those inside cells are eliminated first.
"""

from collections.abc import Callable

import numpy as np

from ...data import Trace, trace_of
from ...mesh import interpolating
from ...spaces import CellField, ContinuousField, lagrange
from ...support import largest, smallest, total
from ..cells.condensation import eliminated, with_exact_constants
from ..cells.contrast import MOST_STEPS, Cap
from ..cells.masses import Masses
from ..cells.metric import Metric
from ..cells.stretching import limit_for
from ..cells.systems import SortedSystem
from ..minimisation import Minimisation
from ..petsc.matrices import LocalMatrices, by_kind

# At an extreme contrast, the share of the energy that the last step may change.
_SETTLED = 1e-18


class Conforming:
    """The system of ∫ A∇v·∇w, with the masses of a reaction if there are any, for any loads."""

    def __init__(self, task: Minimisation, metric: Metric, masses: Masses | None = None):
        grid, self._metric = task.grid, metric
        basis = self._basis = lagrange(grid.dim, task.degree)
        nodes, rim, inner = grid.lagrange(task.degree), basis.rim, basis.inner
        matrices, self._kinds = metric.gram_matrices(basis.gradients), metric.kinds
        # The forces that hold a constant function, by kind.
        self._pull: np.ndarray | None = None
        if masses is not None:
            mass, self._kinds = _mass(basis.on_cell[None], masses.cells[:, None]), masses.kinds
            matrices = iter([np.concatenate(list(matrices))[masses.parents] + mass])
            self._pull = mass.sum(axis=-1)
        schur, self._extension, self._inverse = eliminated(matrices, basis.points.all(axis=1))
        images: np.ndarray | float = 0.0
        if (pull := self._pull) is not None:
            images = pull[:, rim] + np.einsum("nir,ni->nr", self._extension, pull[:, inner])
        schur = with_exact_constants(schur, slice(None), images)
        if masses is not None and pull is not None:
            # Only now, so that the rounding of a large robin stays on its own facets.
            robin = _mass(np.moveaxis(basis.on_facets[rim], -1, 0), masses.facets)
            schur += robin
            pull[:, rim] += robin.sum(axis=-1)
        self._stiffness = LocalMatrices(schur, self._kinds, metric.scales)
        of_cells = grid.frames.sorted_nodes(nodes.of_cells)[rim]
        limit = limit_for(metric.stretching, "higher order")
        self._system = SortedSystem(task, nodes, of_cells, basis.points[rim], limit)
        self._system.assemble(self._stiffness)

    def _condensed(self, load: np.ndarray) -> np.ndarray:
        inner = by_kind(self._extension.swapaxes(1, 2), self._kinds, load[self._basis.inner])
        return load[self._basis.rim] + inner

    def solve(self, task: Minimisation, f: np.ndarray, g: np.ndarray) -> ContinuousField:
        """Minimise with the task's u_D, given the moments of f and g at its degree."""
        grid, metric, basis, system = task.grid, self._metric, self._basis, self._system
        nodes, of_cells, rim = system.numbering.nodes, system.numbering.of_cells, basis.rim
        trace, load = trace_of(task.u_D, nodes), basis.work(f, g)
        pull = None if self._pull is None else self._pull[self._kinds].T * metric.scales
        # Without the constant part of the solution, no digits cancel.
        offset = 0.0
        if task.boundary.has_dirichlet:
            held = trace.nodal[trace.on]
            offset = (largest(grid.comm, held) + smallest(grid.comm, held)) / 2
        elif pull is not None:
            offset = total(grid.comm, load) / total(grid.comm, pull)
        start = ContinuousField(grid, nodes, np.where(trace.on, trace.nodal - offset, 0))
        local = grid.frames.sorted_nodes(start.at(basis.points))
        local[rim] *= trace.on[of_cells]
        if (cap := metric.cap) is not None:
            # A metal has to take its boundary value to the last bit.
            if task.boundary.has_dirichlet:
                local, offset = self._held_values(trace, offset), 0.0
        elif task.is_warm and not (task.boundary.has_free_constant or system.is_direct):
            earlier = nodes.mean(task.earlier_at(basis.points))
            local[rim] += np.where(trace.on, 0, earlier - offset)[of_cells]

        def relative_load() -> np.ndarray:
            """What acts on the function less its first value on each cell."""
            return load if pull is None else load - pull * (offset + local[:1])

        if cap is not None:
            self._settle(cap, local, relative_load)
        # A large reaction makes the first forces large, so what they leave may still matter.
        steps = 1 + max(metric.corrections * system.is_direct, pull is not None)
        for step in range(steps if cap is None else 0):
            forces = self._condensed(relative_load())
            forces -= self._stiffness.times(local[rim] - local[:1])
            rtol = 1e-2 if step else 1e-9
            change = system.solve(nodes.sum_at(of_cells, forces), rtol, task.accuracy / 10)
            local[rim] += change[of_cells]
        inside = by_kind(self._inverse, self._kinds, relative_load()[basis.inner]) / metric.scales
        inside *= 1 if cap is None else cap.flatness
        extended = by_kind(self._extension, self._kinds, local[rim] - local[:1])
        local[basis.inner] = local[:1] + extended + inside
        coefficients = grid.frames.unsorted(interpolating(local, grid.dim))
        if task.boundary.has_free_constant:
            offset = -grid.integral(coefficients.mean(axis=0)) / grid.measure
        # Unlike a mean, the largest of equal values is not rounded.
        nodal = nodes.mean(coefficients) if cap is None else nodes.max(coefficients)
        return start.with_nodal(nodal + offset)

    def _held_values(self, trace: Trace, elsewhere: float) -> np.ndarray:
        """Local values with those of u_D, which are exact where that is constant."""
        grid, numbering, rim = self._metric.grid, self._system.numbering, self._basis.rim
        base = numbering.nodes.local(np.where(trace.on, trace.nodal, -np.inf)).max(axis=0)
        base = np.where(np.isfinite(base), base, 0)
        steps = numbering.nodes.local(trace.nodal) - base
        steps = np.where(numbering.nodes.local(trace.on), steps, 0)
        values = base + grid.frames.sorted_nodes(CellField(grid, steps).at(self._basis.points))
        values[rim] = np.where(trace.on[numbering.of_cells], values[rim], elsewhere)
        return values

    def _settle(self, cap: Cap, local: np.ndarray, load: Callable[[], np.ndarray]) -> None:
        """Correct the values on the cells' rims until the true coefficient balances the load."""
        system, rim, comm = self._system, self._basis.rim, self._metric.grid.comm
        nodes, of_cells = system.numbering.nodes, system.numbering.of_cells
        # In the capped cells, the function whose capped stress is the true one.
        strained, previous = np.zeros(of_cells.shape), np.inf
        for _ in range(MOST_STEPS):
            steps = np.where(cap.cells, strained, local[rim] - local[:1])
            stresses = self._stiffness.times(steps)
            enough = _SETTLED * total(comm, np.abs(steps * stresses) * cap.flatness)
            forces = nodes.sum_at(of_cells, self._condensed(load()) - stresses)
            change = system.solve(forces, 1e-6, enough / 10)
            strained += change[of_cells] - change[of_cells[0]]
            local[rim] += cap.flattened(nodes, of_cells, change)[of_cells]
            work = abs(total(comm, (forces * change)[: nodes.owned]))
            if not enough < work < previous:
                break
            previous = work / 2


def _mass(modes: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The mass matrix of a basis, from its modes and their masses on each of some parts."""
    total_mass = np.zeros((len(masses), modes.shape[1], modes.shape[1]))
    for own, matrices in zip(modes, masses.swapaxes(0, 1), strict=True):
        some = matrices[:, 0, 0] > 0
        total_mass[some] += own @ matrices[some] @ own.T
    return total_mass
