"""The conforming minimiser of the elastic energy. The split's bubbles are eliminated first."""

import numpy as np

from ...data import Supports, trace_of
from ...mesh import lattice
from ...spaces import CellField, ContinuousField, split_lagrange
from ...support import total, totals
from ..cells.hybrid import trace_matrix
from ..diffusion.conforming import eliminated
from ..minimisation import Minimisation
from ..petsc.assembly import Numbering, by_kind
from .metric import ElasticMetric
from .supported import MOST_SOLVES, SupportedSystem, has_stalled


class Displacement:
    """The system of ∫ Cε(v):ε(w), for any loads."""

    def __init__(self, task: Minimisation, metric: ElasticMetric, supports: Supports):
        grid, dim, self._metric, self._supports = task.grid, task.grid.dim, metric, supports
        basis = self._basis = split_lagrange(dim, task.degree)
        nodes = self._nodes = grid.lagrange(task.degree)
        own, bubbles = np.split(np.arange(dim * len(basis.moments)), [dim * len(nodes.points)])
        self._schur, self._extension, self._inverse = eliminated(
            metric.gram_matrices(basis.strains), own, bubbles
        )
        of_cells = metric.frames.sorted_nodes(nodes.of_cells)
        numbering = Numbering(nodes, of_cells, nodes.closure(task.boundary.dirichlet), dim)
        hats = lattice(dim, task.degree)
        self._system = SupportedSystem(task, metric, supports, numbering, hats, self._schur)

    def _start(self, task: Minimisation) -> ContinuousField:
        grid, nodes = task.grid, self._nodes
        start = ContinuousField(grid, nodes, np.zeros((grid.dim, nodes.size)))
        if task.previous is not None and not self._system.system.is_direct:
            values = CellField(grid, task.previous).at(nodes.points)
            earlier = CellField.through(grid, nodes.points, values)
            start = start.with_nodal(nodes.mean(earlier.coefficients, np.ones(1)))
        sliding = self._supports.at(task.boundary, nodes)
        start = start.with_nodal(sliding.shifts + sliding.along(start.nodal))
        return trace_of(task.u_D, nodes).imposed_on(start)

    def solve(
        self, task: Minimisation, f: np.ndarray, g: np.ndarray
    ) -> tuple[ContinuousField, np.ndarray]:
        """The polynomial part, and the bubbles on each part of the split, given the moments."""
        dim, metric, basis = task.grid.dim, self._metric, self._basis
        frames, kinds, count = metric.frames, metric.kinds, len(self._nodes.points)
        inverses, start = frames.map.inverses, self._start(task)
        loads = np.einsum("kin,kbn->bin", inverses, basis.moments @ f)
        on_bubbles = np.concatenate(loads[count:])
        on_nodes = np.concatenate(loads[:count])
        on_nodes += by_kind(self._extension.swapaxes(1, 2), kinds, on_bubbles)
        outside = np.einsum("mfb,kmfn->bkn", trace_matrix(dim, task.degree, task.degree), g)
        local = frames.sorted_nodes(start.coefficients).swapaxes(0, 1)

        local = self._minimised(task, local, on_nodes, outside)
        amounts = by_kind(self._inverse, kinds, on_bubbles) / metric.scales
        amounts += by_kind(self._extension, kinds, self._pulled(local))
        amounts = np.einsum("kin,bin->kbn", inverses, amounts.reshape(loads[count:].shape))
        bubbles = frames.unsorted_parts(frames.unsorted(basis.bubbles[:, None] @ amounts))
        nodal = self._nodes.mean(frames.unsorted(local.swapaxes(0, 1)), np.ones(1))
        return self._centred(start.with_nodal(nodal)), bubbles

    def _pulled(self, local: np.ndarray) -> np.ndarray:
        """On the reference cell. A translation moves nothing, and would cost digits."""
        jacobians = self._metric.frames.map.jacobians
        return np.concatenate(np.einsum("kin,bkn->bin", jacobians, local - local[:1]))

    def _forces(self, local: np.ndarray, loads: np.ndarray | float = 0.0) -> np.ndarray:
        """What a displacement leaves of loads on the reference cell, in the axes of space."""
        metric = self._metric
        inside = loads - by_kind(self._schur, metric.kinds, self._pulled(local)) * metric.scales
        return np.einsum("kin,bin->bkn", metric.frames.map.jacobians, inside.reshape(local.shape))

    def _minimised(
        self, task: Minimisation, local: np.ndarray, loads: np.ndarray, outside: np.ndarray
    ) -> np.ndarray:
        """Conjugate corrections converge also where rounding has left the factorisation poor."""
        comm, gains, last = task.grid.comm, list[float](), None
        for step in range(MOST_SOLVES):
            left = self._forces(local, loads) + outside
            change = self._system.solve(left, 1e-6, task.accuracy / 10)
            if not self._system.system.is_direct:
                return local + change
            if last is not None:
                change = change - total(comm, change * last[1]) * last[0]
            answer = -self._forces(change)
            size = np.sqrt(abs(total(comm, change * answer))) or 1.0
            last = change / size, answer / size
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
        return v.with_nodal(v.nodal - nodes.mean(np.tensordot(amounts, motions, 1), np.ones(1)))
