"""The Marini formula at any degree: the hybridised Raviart–Thomas method.

Given polynomials λ on a cell's facets, its flux minimises ∫ ½ A⁻¹y·y − ∫ λ y·n among those whose
divergence is the projection of −f. The normal components then agree if λ solves a symmetric
positive definite system. At degree 1, that is the Crouzeix–Raviart one.
"""

from functools import cache

import numpy as np

from ..mesh import bernstein
from ..spaces import ContinuousField, Flux, facet_modes, moment_rule, raviart_thomas
from .assembly import Numbering, by_kind, without_constants
from .condensed import condensed_system
from .metric import Metric
from .minimisation import Minimisation
from .moments import facet_moments

# The solve starts from the trace of v, so its first error is of the size of the gap's root.
_REDUCTION = 0.02


@cache
def _trace_matrix(dim: int, degree: int, field_degree: int) -> np.ndarray:
    """From Bernstein coefficients to means against the facets' modes: (modes, facets, basis)."""
    points, tests = moment_rule(dim - 1, degree - 1, degree + field_degree)
    facets = (np.insert(points, i, 0, axis=1) for i in range(dim + 1))
    return np.stack([tests @ bernstein(facet, field_degree) for facet in facets], axis=1)


def hybrid_solution(
    task: Minimisation, metric: Metric, f: np.ndarray, g: np.ndarray, v: ContinuousField
) -> tuple[np.ndarray, Flux, int]:
    """The facet means of λ, the flux, and the number of iterations.

    Args:
        f, g: The moments of the load, at the task's degree or beyond.
        v: A function near the solution, to start from.
    """
    grid, frames, dim, degree = task.grid, metric.frames, task.grid.dim, task.degree
    basis, modes = raviart_thomas(dim, degree), facet_modes(dim, degree)
    free = basis.solenoidal
    outflow = np.concatenate(basis.outflow)[:, :free]
    parts = [_responses(m, outflow) for m in metric.gram_matrices(basis.at, inverted=True)]
    to_trace, to_load = map(np.concatenate, zip(*parts, strict=True))
    fixed = grid.cr.closure(task.boundary.dirichlet)
    numbering, hats = Numbering(grid.cr, frames.facets, fixed, modes), _trace_matrix(dim, degree, 1)
    system = condensed_system(
        task,
        metric,
        numbering,
        without_constants(outflow @ to_trace, slice(0, None, modes)),
        np.concatenate(hats.swapaxes(0, 1)),
    )

    def response(local: np.ndarray) -> np.ndarray:
        varying = np.concatenate(local.swapaxes(0, 1))
        varying[::modes] -= local[0, 0]  # A constant moves nothing, and would cost digits.
        return by_kind(to_trace, metric.kinds, varying) * metric.scales

    trace = _first_trace(task, metric, v)
    divergence = -f[: to_load.shape[-1]]
    solenoidal = response(trace.take(frames.facets, axis=-1))
    coefficients = np.vstack([solenoidal - by_kind(to_load, metric.kinds, divergence), divergence])
    # The corrections go to the flux itself, which rounding then leaves balanced to its own size.
    for _ in range(1 + max(metric.corrections, 1) * system.is_direct):
        residual = grid.cr.sum_at(frames.facets, g[:modes] - basis.moments(coefficients))
        change = system.solve(residual, _REDUCTION)
        coefficients[:free] += response(change.take(frames.facets, axis=-1))
        trace += change
    flux = basis.flux(frames, coefficients, task.boundary.neumann, g[:modes])
    return task.centred(grid.cr, trace[0]), flux, system.iterations


def _responses(mass: np.ndarray, outflow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The divergence-free parts that answer λ, and the divergence."""
    entries, free = outflow.shape
    tested = np.broadcast_to(outflow.T, (len(mass), free, entries))
    found = np.linalg.solve(
        mass[:, :free, :free], np.concatenate([tested, mass[:, :free, free:]], 2)
    )
    return found[..., :entries], found[..., entries:]


def _first_trace(task: Minimisation, metric: Metric, v: ContinuousField) -> np.ndarray:
    """λ with the moments of u_D on the Dirichlet boundary, and those of v elsewhere."""
    grid, frames, degree = task.grid, metric.frames, task.degree
    local = frames.sorted_nodes(v.coefficients)
    moments = _trace_matrix(grid.dim, degree, v.degree) @ (local - local[:1])
    moments[0] += local[0]
    given = facet_moments(frames, task.u_D.pieces, degree - 1)
    moments = np.where(frames.sorted(task.boundary.dirichlet), given, moments)
    return grid.cr.sum_at(frames.facets, moments) / grid.facet_sharing
