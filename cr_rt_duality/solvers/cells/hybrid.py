"""The Marini formula at any degree: the hybridised Raviart–Thomas method.

Given polynomials λ on a cell's facets, its flux minimises ∫ ½ A⁻¹y·y − ∫ λ y·n among those whose
divergence is the projection of −f. The normal components then agree if λ solves a symmetric
positive definite system. At degree 1, that is the Crouzeix–Raviart one.
"""

from functools import cache

import numpy as np

from ...data import facet_moments
from ...mesh import bernstein
from ...spaces import CellField, Flux, Frames, facet_modes, moment_rule, raviart_thomas
from ...support import total
from ..minimisation import Minimisation
from ..petsc.assembly import (
    LocalMatrices,
    Numbering,
    by_kind,
    symmetric_inverse,
    with_exact_constants,
)
from .choice import STRETCHED, system_for
from .contrast import MOST_STEPS, joined_softly
from .metric import Metric

# The solve starts from the trace of v, so its first error is of the size of the gap's root.
REDUCTION = 0.02
_ROUNDING = 16 * np.finfo(float).eps
# At an extreme contrast, the share of the flux's energy that the last step may change.
_SETTLED = 1e-10


@cache
def trace_matrix(dim: int, degree: int, field_degree: int) -> np.ndarray:
    """From Bernstein coefficients to means against the facets' modes: (modes, facets, basis)."""
    points, tests = moment_rule(dim - 1, degree - 1, degree + field_degree)
    facets = (np.insert(points, i, 0, axis=1) for i in range(dim + 1))
    return np.stack([tests @ bernstein(facet, field_degree) for facet in facets], axis=1)


def first_trace(task: Minimisation, frames: Frames, v: CellField) -> np.ndarray:
    """λ with the moments of u_D on the Dirichlet boundary, and those of v elsewhere."""
    grid, degree, local = task.grid, task.degree, frames.sorted_nodes(v.coefficients)
    moments = (
        trace_matrix(grid.dim, degree, v.degree) @ (local - local[..., :1, :])[..., None, :, :]
    )
    moments[..., 0, :, :] += local[..., :1, :]
    given = facet_moments(frames, task.u_D.pieces, degree - 1)
    # A stiff cell would answer the rounding of the given moments with a large flux.
    differs = np.abs(given - moments) > _ROUNDING * np.abs(moments[..., :1, :, :])
    moments = np.where(frames.sorted(task.boundary.dirichlet) & differs, given, moments)
    return grid.cr.sum_at(frames.facets, moments) / grid.facet_sharing


class Hybrid:
    """The system for λ with one coefficient, for any loads.

    Attributes:
        basis: The reference element, to which the fluxes' coefficients refer.
    """

    def __init__(self, task: Minimisation, metric: Metric, earlier: "Hybrid | None" = None):
        """The solver of an `earlier` one on the same level is taken over."""
        grid, frames, degree = task.grid, metric.frames, task.degree
        self._task, self._metric, self.basis = task, metric, raviart_thomas(grid.dim, degree)
        self._modes, free = facet_modes(grid.dim, degree), self.basis.solenoidal
        self._outflow = np.concatenate(self.basis.outflow)[:, :free]
        parts = [responses(m, free) for m in metric.gram_matrices(self.basis.at, inverted=True)]
        self._inverse, self._to_load, self._resistance = map(
            np.concatenate, zip(*parts, strict=True)
        )
        if earlier is None:
            numbering = Numbering(
                grid.cr, frames.facets, grid.cr.closure(task.boundary.dirichlet), self._modes
            )
            hats = np.concatenate(trace_matrix(grid.dim, degree, 1).swapaxes(0, 1))
            traits = metric.stretching > STRETCHED, self._is_floating()
            self.system = system_for(task, frames, numbering, hats, *traits)
        else:
            self.system = earlier.system
        self.system.assemble(self._local(self._outflow @ self._inverse @ self._outflow.T))

    def _is_floating(self) -> bool:
        return not self._task.boundary.has_dirichlet

    def _local(self, schur: np.ndarray) -> LocalMatrices:
        schur = with_exact_constants(schur, slice(0, None, self._modes))
        return LocalMatrices(schur, self._metric.kinds, self._metric.scales)

    def _response(self, trace: np.ndarray, pull: np.ndarray | float = 0.0) -> np.ndarray:
        local = self.system.numbering.local(trace)
        local[:: self._modes] -= local[0].copy()  # A constant moves nothing, and would cost digits.
        forces = self._outflow.T @ local + pull
        return by_kind(self._inverse, self._metric.kinds, forces) * self._metric.scales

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
        metric, system, divergence = self._metric, self.system, -f[: self._to_load.shape[-1]]
        solenoidal = self._response(trace, pull) - by_kind(self._to_load, metric.kinds, divergence)
        coefficients = np.vstack([solenoidal, divergence])
        # The corrections go to the flux itself, which rounding then leaves balanced to its size.
        cap, grid, facets = metric.cap, metric.frames.grid, metric.frames.facets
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
        frames, scales, cr = self._metric.frames, self._metric.scales, self._task.grid.cr
        if self._metric.cap is None:
            return self.basis.flux(frames, coefficients, free, g[: self._modes])
        if self._modes > 1:  # The stiff side of a facet takes the jumps of the higher moments.
            jumps = cr.sum_at(frames.facets, self.basis.moments(coefficients))
            jumps *= (self._task.grid.facet_sharing - 1) / cr.sum(scales[None])
            jumps[0] = 0
            change = self.system.numbering.local(jumps) * scales
            coefficients = coefficients.copy()
            coefficients[: self.basis.solenoidal] -= (
                np.linalg.pinv(self._outflow, rtol=1e-10) @ change
            )
        return joined_softly(self.basis.flux(frames, coefficients, free, g[: self._modes]), scales)


def responses(mass: np.ndarray, free: int) -> tuple[np.ndarray, ...]:
    """The divergence-free parts that answer a force and a divergence; the energy of the latter."""
    inverse = symmetric_inverse(mass[:, :free, :free])
    to_load = inverse @ mass[:, :free, free:]
    return inverse, to_load, mass[:, free:, free:] - mass[:, free:, :free] @ to_load
