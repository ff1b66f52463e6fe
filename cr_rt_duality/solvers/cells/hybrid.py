"""Hybridisation, which is the Marini formula at any degree.

Given polynomials λ on a cell's facets, its flux or stress y minimises the dual energy less ∫ λ·y n,
among the fields that balance the cell's load. The normal components then agree if λ solves a
symmetric positive definite system. At degree 1, that is the Crouzeix–Raviart one.

Local vectors of λ list the facets, for each its modes, and for each of those the components.
"""

from collections.abc import Iterator
from functools import cached_property
from math import prod

import numpy as np

from ...data import facet_moments
from ...spaces import CellField
from ..minimisation import Minimisation
from ..petsc.matrices import by_kind
from .condensation import eliminated
from .kinds import Kinds
from .systems import trace_matrix

# The solve starts from the trace of v, so its first error is of the size of the gap's root.
REDUCTION = 0.02
_ROUNDING = 16 * np.finfo(float).eps


class Hybridisation:
    """The local problems, by kind. Some fields of the basis have no load, and are free.

    Attributes:
        tests: The moments of the free fields' normal components.
        extension: From the other fields, the free ones that lower their energy most.
        resistance: The energy of that sum.
    """

    def __init__(
        self,
        metric: Kinds,
        masses: Iterator[np.ndarray],
        tests: np.ndarray,
        is_free: np.ndarray,
        components: int = 1,
    ):
        """From the energy products and the moments of all fields."""
        self._metric, self._components, self.tests = metric, components, tests[:, is_free]
        self.resistance, self.extension, self._inverse = eliminated(masses, is_free)

    @cached_property
    def schur(self) -> np.ndarray:
        """The matrices of the system for λ."""
        return self.tests @ self._inverse @ self.tests.T

    def varying(self, local: np.ndarray) -> np.ndarray:
        """λ less its mean on the first facet: a constant moves nothing, and would cost digits."""
        result = local.copy()
        self._means(result)[...] -= self._means(local)[0]
        return result

    def response(self, local: np.ndarray, pull: np.ndarray | float = 0.0) -> np.ndarray:
        """The free fields that answer some λ, and a further linear term of the dual energy."""
        forces = self.tests.T @ local + pull
        return by_kind(self._inverse, self._metric.kinds, forces) * self._metric.scales

    def completion(self, loaded: np.ndarray) -> np.ndarray:
        """Those that go with the coefficients of the other fields, for λ = 0."""
        return by_kind(self.extension, self._metric.kinds, loaded)

    def facet_means(self, local: np.ndarray) -> np.ndarray:
        """The Crouzeix–Raviart function with the means of λ: (components, nodes)."""
        grid = self._metric.grid
        means = self._means(np.ascontiguousarray(local)).swapaxes(0, 1)
        return grid.cr.sum_at(grid.frames.facets, means) / grid.facet_sharing

    def _means(self, local: np.ndarray) -> np.ndarray:
        facets, size = self._metric.grid.dim + 1, local.shape[-1]
        return local.reshape(facets, len(local) // facets, size)[:, : self._components]


def as_local(moments: np.ndarray) -> np.ndarray:
    """From (components, modes, facets, cells), local vectors."""
    return moments.swapaxes(0, 2).reshape(prod(moments.shape[:-1]), moments.shape[-1])


def first_trace(task: Minimisation, v: CellField) -> np.ndarray:
    """λ with the moments of u_D on the Dirichlet boundary, and those of v elsewhere."""
    grid, degree, frames = task.grid, task.degree, task.grid.frames
    local = frames.sorted_nodes(v.coefficients)
    steps = (local - local[..., :1, :])[..., None, :, :]
    moments = trace_matrix(grid.dim, degree, v.degree) @ steps
    moments[..., 0, :, :] += local[..., :1, :]
    given = facet_moments(grid, task.u_D.pieces, degree - 1)
    # A stiff cell would answer the rounding of the given moments with a large flux.
    differs = np.abs(given - moments) > _ROUNDING * np.abs(moments[..., :1, :, :])
    moments = np.where(frames.sorted(task.boundary.dirichlet) & differs, given, moments)
    return grid.cr.sum_at(frames.facets, moments) / grid.facet_sharing
