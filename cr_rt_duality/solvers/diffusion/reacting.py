"""A quadratic energy with a reaction and a Robin condition, at any degree.

The flux solves the hybrid method for the error δ = u − v of the conforming function:

    −div y + c δ = f − c v,   y·n + robin δ = g − robin (v − ambient).

So nothing large cancels, and δ is eliminated cell by cell for any c ≥ 0. In a cell that is many
layers wide, bounds/quadratic/reaction.py charges less for y − A∇v than its norm, and so does this.
"""

import numpy as np

from ...data import Reaction
from ...spaces import Flux
from ...support import anywhere
from ..cells.condensation import with_exact_constants
from ..cells.contrast import sizes_of
from ..cells.masses import Masses
from ..cells.metric import Metric
from ..minimisation import Minimisation
from ..petsc.matrices import LocalMatrices, by_kind
from .hybrid import Hybrid


class ReactingHybrid(Hybrid):
    """The system for λ with masses. The metric is that of A times the discounts."""

    _CAN_FLOAT = False

    def __init__(
        self,
        task: Minimisation,
        metric: Metric,
        masses: Masses,
        discounts: np.ndarray | float = 1.0,
    ):
        self._masses, self._discounts = masses, discounts
        super().__init__(task, metric)

    def _local(self) -> LocalMatrices:
        cells, masses, modes = self._cells, self._masses, self._modes
        outflow, count = np.concatenate(self.basis.outflow), cells.extension.shape[-1]
        # From λ to the modes of u in a cell whose flux has no divergence.
        self._inside = outflow[:, -count:].T + cells.extension.swapaxes(1, 2) @ cells.tests.T
        inside, mass = self._inside[masses.parents], masses.cells[:, :count, :count]
        self._passing = np.linalg.inv(np.eye(count) + mass @ cells.resistance[masses.parents])
        self._uptake = self._passing @ mass
        added = inside.swapaxes(1, 2) @ self._uptake @ inside
        images = added[..., ::modes].sum(axis=-1)
        schur = with_exact_constants(
            cells.schur[masses.parents] + added, slice(0, None, modes), images
        )
        # Only now, so that the rounding of a large robin stays on its own facets.
        for facet, start in enumerate(range(0, added.shape[-1], modes)):
            own = slice(start, start + modes)
            schur[:, own, own] += masses.facets[:, facet, :modes, :modes]
        return LocalMatrices(schur, masses.kinds, self._metric.scales)

    def _answer(
        self, trace: np.ndarray, v: np.ndarray, f: np.ndarray, share: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, ...]:
        """The flux and the mean of δ, for a share of λ and of the modes of v, and for f − c v."""
        metric, kinds, local = self._metric, self._masses.kinds, self.system.numbering.local(trace)
        v, local = v - np.eye(len(v), 1) * local[0], self._cells.varying(local)
        excess = share * (by_kind(self._inside, metric.kinds, local) - v)
        divergence = by_kind(self._uptake, kinds, excess) * metric.scales
        divergence -= by_kind(self._passing, kinds, f)
        solenoidal = share * self._cells.response(local) + self._cells.completion(divergence)
        drop = by_kind(self._cells.resistance[:, :1], metric.kinds, divergence)[0] / metric.scales
        return np.vstack([solenoidal, divergence]), excess[0] - drop

    def correct(
        self, f: np.ndarray, g: np.ndarray, trace: np.ndarray, v: np.ndarray, rtol: float
    ) -> tuple[np.ndarray, Flux, np.ndarray]:
        """δ on the facets, the flux, and the mean of δ on the cells.

        Args:
            f, g: The moments of the right sides, at the task's degree or beyond.
            trace, v: Those of v on the facets and on the cells.
        """
        metric, system, count = self._metric, self.system, self._modes
        grid, frames = metric.grid, metric.grid.frames
        f, v = (moments[: self._cells.extension.shape[-1]] for moments in (f, v))
        coefficients, shift = self._answer(trace, v, f, 1 / self._discounts)
        changes = np.zeros_like(trace)
        for _ in range(self._steps):
            drawn = robin_moments(self._masses, metric, changes.take(frames.facets, axis=-1))
            lacking = (g[:count] - drawn[:count]) - self.basis.moments(coefficients)
            change = system.solve(grid.cr.sum_at(frames.facets, lacking), rtol)
            flux, moved = self._answer(change, 0 * v, 0 * f)
            coefficients, shift, changes = coefficients + flux, shift + moved, changes + change
        has_robin = frames.unsorted((self._masses.facets[..., 0, 0] > 0)[self._masses.kinds].T)
        free = self._task.boundary.neumann & ~has_robin
        return changes, self._joined(coefficients, free, g), shift


def robin_moments(masses: Masses, metric: Metric, values: np.ndarray) -> np.ndarray:
    """The moments of robin times a function with these modes: (modes, facets, cells)."""
    result = np.zeros((masses.facets.shape[-1], *values.shape[1:]))
    facets, cells = np.nonzero((masses.facets[..., 0, 0] > 0)[masses.kinds].T)
    matrices = masses.facets[masses.kinds[cells], facets, :, : len(values)]
    products = np.einsum("nab,bn->an", matrices, values[:, facets, cells])
    result[:, facets, cells] = products * metric.scales[cells]
    return result


def discounted_hybrid(
    task: Minimisation, metric: Metric, masses: Masses, reaction: Reaction, A: np.ndarray
) -> ReactingHybrid:
    # A polynomial flux dies out within about this share of its cell.
    depth = 1 / (3 * task.degree * (task.degree + 1))
    layers = reaction.layers(sizes_of(A))
    if metric.cap is None and not anywhere(task.grid.comm, depth * layers > 1):
        return ReactingHybrid(task, metric, masses)
    discounts = np.maximum(depth * layers, 1)
    metric = metric.times(discounts)
    return ReactingHybrid(task, metric, Masses.of(metric, task.degree, reaction), discounts)
