"""The hybridised Raviart–Thomas method for ∫ ½ A⁻¹y·y."""

import numpy as np

from ...spaces import Flux, raviart_thomas
from ...support import total
from ..cells.condensation import with_exact_constants
from ..cells.contrast import MOST_STEPS, joined_softly
from ..cells.hybrid import REDUCTION, Hybridisation
from ..cells.metric import Metric
from ..cells.stretching import limit_for
from ..cells.systems import SortedSystem
from ..minimisation import Minimisation
from ..petsc.matrices import LocalMatrices

# At an extreme contrast, the share of the flux's energy that the last step may change.
_SETTLED = 1e-10


class Hybrid:
    """The system for λ with one coefficient, for any loads.

    Attributes:
        basis: The reference element, to which the fluxes' coefficients refer.
    """

    _CAN_FLOAT = True

    def __init__(self, task: Minimisation, metric: Metric, system: SortedSystem | None = None):
        """The `system` of an earlier one on the same level may be taken over."""
        basis = self.basis = raviart_thomas(task.grid.dim, task.degree)
        self._task, self._metric, self._modes = task, metric, basis.outflow.shape[1]
        masses, tests = metric.gram_matrices(basis.at, inverted=True), np.concatenate(basis.outflow)
        self._cells = Hybridisation(metric, masses, tests, basis.is_solenoidal)
        limit = limit_for(metric.stretching, "higher order")
        is_floating = self._CAN_FLOAT and not task.boundary.has_dirichlet
        self.system = system or SortedSystem.on_facets(task, limit, is_floating=is_floating)
        self.system.assemble(self._local())

    def _local(self) -> LocalMatrices:
        schur = with_exact_constants(self._cells.schur, slice(0, None, self._modes))
        return self._metric.local(schur)

    def _response(self, trace: np.ndarray, pull: np.ndarray | float = 0.0) -> np.ndarray:
        return self._cells.response(self._cells.varying(self.system.numbering.local(trace)), pull)

    def solve(
        self,
        f: np.ndarray,
        g: np.ndarray,
        trace: np.ndarray,
        pull: np.ndarray | float = 0.0,
        rtol: float = REDUCTION,
    ) -> tuple[np.ndarray, np.ndarray]:
        """λ, and the coefficients of the flux.

        Args:
            f, g: The moments of the load, at the task's degree or beyond.
            trace: A λ to start from, with the right Dirichlet values.
            pull: A further linear term of the dual energy, on the divergence-free basis.
            rtol: The share of the error of λ that an iterative solver may leave.
        """
        metric, system = self._metric, self.system
        divergence = -f[: self._cells.extension.shape[-1]]
        solenoidal = self._response(trace, pull) + self._cells.completion(divergence)
        coefficients = np.vstack([solenoidal, divergence])
        # The corrections go to the flux itself, which rounding then leaves balanced to its size.
        cap, grid, facets = metric.cap, metric.grid, metric.grid.frames.facets
        for step in range(1, 1 + (self._steps if cap is None else MOST_STEPS)):
            lacking = g[: self._modes] - self.basis.moments(coefficients)
            change = system.solve(forces := grid.cr.sum_at(facets, lacking), rtol)
            response, is_last = self._response(change), False
            if cap is not None:
                work = total(grid.comm, (forces * change)[..., : grid.cr.owned])
                stored = total(grid.comm, coefficients**2 * cap.factors / metric.scales)
                is_last = step == MOST_STEPS or (step > 1 and abs(work) <= _SETTLED * stored)
                change = cap.flattened(grid.cr, facets, change)
                if not is_last:
                    response = np.where(cap.cells, response, self._response(change))
            coefficients[: len(solenoidal)] += response
            trace = trace + change
            if is_last:
                break
        return trace, coefficients

    @property
    def _steps(self) -> int:
        """How often to solve, each time for what the steps before have left."""
        if self.system.is_direct:
            return 1 + max(self._metric.corrections, 1)
        return 1 if self._metric.cap is None else 3

    def flux(self, coefficients: np.ndarray, g: np.ndarray) -> Flux:
        """The flux with these coefficients."""
        return self._joined(coefficients, self._task.boundary.neumann, g)

    def _joined(self, coefficients: np.ndarray, free: np.ndarray, g: np.ndarray) -> Flux:
        grid, scales, cr = self._task.grid, self._metric.scales, self._task.grid.cr
        if self._metric.cap is None:
            return self.basis.flux(grid, coefficients, free, g[: self._modes])
        if self._modes > 1:  # The stiff side of a facet takes the jumps of the higher moments.
            jumps = cr.sum_at(grid.frames.facets, self.basis.moments(coefficients))
            jumps *= (grid.facet_sharing - 1) / cr.sum(scales[None])
            jumps[0] = 0
            change = self.system.numbering.local(jumps) * scales
            coefficients = coefficients.copy()
            coefficients[: self.basis.solenoidal] -= (
                np.linalg.pinv(self._cells.tests, rtol=1e-10) @ change
            )
        return joined_softly(self.basis.flux(grid, coefficients, free, g[: self._modes]), scales)
