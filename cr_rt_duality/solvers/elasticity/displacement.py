"""The conforming minimiser of the elastic energy. The split's bubbles are eliminated first."""

from functools import partial

import numpy as np

from ...data import Supports, trace_of
from ...spaces import ContinuousField, averaged, split_lagrange
from ...support import total, totals
from ..cells.condensation import eliminated
from ..cells.systems import SortedSystem, trace_matrix
from ..minimisation import Minimisation
from ..petsc.matrices import by_kind
from .metric import ElasticMetric
from .supported import MOST_SOLVES, SupportedSystem, conjugate, has_stalled


class Displacement:
    """The system of ∫ Cε(v):ε(w), for any loads."""

    def __init__(self, task: Minimisation, metric: ElasticMetric, supports: Supports):
        grid, dim, self._metric, self._supports = task.grid, task.grid.dim, metric, supports
        basis = self._basis = split_lagrange(dim, task.degree)
        nodes = self._nodes = grid.lagrange(task.degree)
        is_bubble = np.arange(dim * len(basis.moments)) >= dim * len(nodes.points)
        matrices = metric.gram_matrices(basis.strains)
        self._schur, self._extension, self._inverse = eliminated(matrices, is_bubble)
        space = partial(SortedSystem.in_bernstein, task, nodes)
        self._system = SupportedSystem(task, metric, supports, space, self._schur)

    def _start(self, task: Minimisation) -> ContinuousField:
        grid, nodes = task.grid, self._nodes
        start = ContinuousField(grid, nodes, np.zeros((grid.dim, nodes.size)))
        if task.is_warm and not self._system.system.is_direct:
            start = task.earlier_in(nodes.points)
        sliding = self._supports.at(task.boundary, nodes)
        start = start.with_nodal(sliding.shifts + sliding.along(start.nodal))
        return trace_of(task.u_D, nodes).imposed_on(start)

    def solve(
        self, task: Minimisation, f: np.ndarray, g: np.ndarray
    ) -> tuple[ContinuousField, np.ndarray]:
        """The polynomial part, and the amounts of the split's bubbles, given the moments."""
        dim, metric, basis = task.grid.dim, self._metric, self._basis
        frames, kinds, count = task.grid.frames, metric.kinds, len(self._nodes.points)
        loads = frames.map.pull_vectors(basis.moments @ f, 0).swapaxes(0, 1)
        on_bubbles = np.concatenate(loads[count:])
        on_nodes = np.concatenate(loads[:count])
        on_nodes += by_kind(self._extension.swapaxes(1, 2), kinds, on_bubbles)
        outside = np.einsum("mfb,kmfn->bkn", trace_matrix(dim, task.degree, task.degree), g)
        local = frames.sorted_nodes(self._start(task).coefficients).swapaxes(0, 1)

        local = self._minimised(task, local, on_nodes, outside)
        amounts = by_kind(self._inverse, kinds, on_bubbles) / metric.scales
        amounts += by_kind(self._extension, kinds, self._pulled(local))
        bubbles = frames.map.push_gradients(amounts.reshape(loads[count:].shape)).swapaxes(0, 1)
        return self._centred(averaged(task.grid, frames.unsorted(local.swapaxes(0, 1)))), bubbles

    def _pulled(self, local: np.ndarray) -> np.ndarray:
        """On the reference cell. A translation moves nothing, and would cost digits."""
        return np.concatenate(self._metric.grid.frames.map.pull_gradients(local - local[:1]))

    def _forces(self, local: np.ndarray, loads: np.ndarray | float = 0.0) -> np.ndarray:
        """What a displacement leaves of loads on the reference cell, in the axes of space."""
        metric = self._metric
        inside = loads - by_kind(self._schur, metric.kinds, self._pulled(local)) * metric.scales
        return metric.grid.frames.map.push_vectors(inside.reshape(local.shape))

    def _minimised(
        self, task: Minimisation, local: np.ndarray, loads: np.ndarray, outside: np.ndarray
    ) -> np.ndarray:
        comm, gains, last = task.grid.comm, list[float](), list[np.ndarray]()
        for step in range(MOST_SOLVES):
            left = self._forces(local, loads) + outside
            change = self._system.solve(left, 1e-6, task.accuracy / 10)
            if not self._system.system.is_direct:
                return local + change
            last = conjugate(comm, change, last, lambda step: [-self._forces(step)])
            length = total(comm, last[0] * left)
            local = local + length * last[0]
            gains.append(length**2)
            if (step > 3 and has_stalled(gains)) or gains[-1] <= 1e-18 * gains[0]:
                break
        return local

    def _centred(self, v: ContinuousField) -> ContinuousField:
        """Without the free motion that fits its cell means best."""
        if not len(self._supports.free):
            return v
        grid, nodes = v.grid, v.nodes
        motions = self._supports.motions(grid, grid.map.points(nodes.points))
        means = np.append(motions, v.coefficients[None], axis=0).mean(axis=2)
        gram = totals(grid.comm, np.einsum("ran,san->rsn", means[:-1] * grid.map.volumes, means))
        amounts = np.linalg.lstsq(gram[:, :-1], gram[:, -1], rcond=1e-10)[0]
        return v.with_nodal(v.nodal - nodes.mean(np.tensordot(amounts, motions, 1)))
