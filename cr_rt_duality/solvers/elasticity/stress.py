"""Linear elasticity at a degree k: the conforming displacement, and the hybridised stress.

As in hybrid.py, polynomials λ of degree k − 1 on a cell's facets give it the stress that minimises
∫ ½ C⁻¹σ:σ − ∫ λ·σn among those that balance its load. λ makes the tractions agree.
"""

from dataclasses import replace

import numpy as np

from ...data import Body, Projection, cells_of, facet_moments
from ...quadrature import is_polynomial, sampled
from ...spaces import Frames, Stress, facet_modes, moment_rule, stress_element
from ...support import anywhere, lengths, total
from ..cells.hybrid import REDUCTION, first_trace, responses, trace_matrix
from ..minimisation import Candidates, Minimisation
from ..petsc.assembly import Numbering, by_kind
from .displacement import Displacement
from .metric import ElasticMetric
from .supported import MOST_SOLVES, SupportedSystem, has_stalled

# The share of the gap's root that the bound of the tractions' residual may add.
_RESIDUAL_SHARE = 0.01


def exact_moments(frames: Frames, load: Projection, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of the polynomials f and g against the modes of their degree."""
    grid, (points, tests) = frames.grid, moment_rule(frames.grid.dim, order, 2 * order)
    f = tests @ sampled(load.f, cells_of(frames), points) * grid.map.volumes
    return f, facet_moments(frames, load.g, order) * frames.map.facet_measures


def unbalanced(stress: Stress, g: np.ndarray, body: Body) -> np.ndarray:
    """For each cell, its share of the size of the tractions that neither g nor a support takes."""
    grid, cr, boundary = stress.grid, stress.grid.cr, body.boundary
    jumps = cr.sum_at(stress.frames.facets, stress.tractions - g).swapaxes(0, 1)
    if len(body.supports.normals):
        jumps = body.supports.at(boundary, cr).along(jumps)
    return (cr.local(lengths(jumps) / grid.facet_sharing) * ~boundary.dirichlet).sum(axis=0)


class HybridStress:
    """The system for λ, for any loads."""

    def __init__(self, task: Minimisation, metric: ElasticMetric, body: Body):
        dim, order, self._task, self._metric, self._body = (
            task.grid.dim,
            task.degree - 1,
            task,
            metric,
            body,
        )
        self._element = element = stress_element(dim, order, order)
        free, self._to_load = element.solenoidal, dict[int, np.ndarray]()
        self._tractions = element.tractions[:, :free]
        parts = (responses(m, free) for m in metric.gram_matrices(element.at, inverted=True))
        found = [(inverse @ self._tractions.T, to_load) for inverse, to_load, _ in parts]
        self._response, self._to_load[order] = map(np.concatenate, zip(*found, strict=True))
        self._systems = [self._system(task)]

    def _system(self, task: Minimisation) -> SupportedSystem:
        dim, cr, metric = task.grid.dim, task.grid.cr, self._metric
        block, fixed = dim * facet_modes(dim, task.degree), cr.closure(task.boundary.dirichlet)
        numbering = Numbering(cr, metric.frames.facets, fixed, block)
        hats = np.concatenate(trace_matrix(dim, task.degree, 1).swapaxes(0, 1))
        schur = self._tractions @ self._response
        return SupportedSystem(task, metric, self._body.supports, numbering, hats, schur)

    def _answer(self, local: np.ndarray) -> np.ndarray:
        """The coefficients of the stresses that answer some λ."""
        metric, modes = self._metric, len(local) // (self._task.grid.dim + 1)
        moved = local.copy()
        moved[::modes] -= local[0]  # A translation moves nothing, and would cost digits.
        pulled = np.concatenate(np.einsum("kin,bkn->bin", metric.frames.map.jacobians, moved))
        return by_kind(self._response, metric.kinds, pulled) * metric.scales

    def _loaded(self, f: np.ndarray, degree: int) -> Stress:
        """The stresses of a degree that balance a load, for λ = 0."""
        metric, grid = self._metric, self._task.grid
        element = stress_element(grid.dim, self._element.order, degree)
        if degree not in self._to_load:
            masses = metric.gram_matrices(element.at, inverted=True)
            self._to_load[degree] = np.concatenate(
                [responses(mass, element.solenoidal)[1] for mass in masses]
            )
        empty = np.zeros((element.tractions.shape[1], grid.size))
        stress = Stress(metric.frames, element, empty).with_load(f)
        loads = stress.coefficients[element.solenoidal :]
        return self._plus(stress, -by_kind(self._to_load[degree], metric.kinds, loads))

    @staticmethod
    def _plus(stress: Stress, solenoidal: np.ndarray) -> Stress:
        coefficients = stress.coefficients.copy()
        coefficients[: len(solenoidal)] += solenoidal
        return replace(stress, coefficients=coefficients)

    def solve(
        self, f: np.ndarray, g: np.ndarray, trace: np.ndarray, degree: int
    ) -> tuple[np.ndarray, Stress, int]:
        """The facet means of λ, the stress of a degree, and the Krylov iterations.

        Args:
            trace: A λ to start from, with the right values on the supports.
        """
        grid, facets, body = self._task.grid, self._metric.frames.facets, self._body
        local = _by_vector(trace[..., facets])
        stress = self._loaded(f, degree)
        stress = self._plus(stress, self._answer(local))
        rtol, iterations, enough, lefts = REDUCTION, 0, 0.0, list[float]()
        last: tuple[np.ndarray, ...] = ()

        def left_by(stress: Stress) -> float:
            return total(grid.comm, unbalanced(stress, g, body) * body.reach)

        # On a free body, the rounding of the load's balance makes corrections diverge in the end.
        best = left_by(stress) if len(body.supports.free) else np.inf, stress, local
        # The corrections go to the stress itself, which rounding then leaves balanced to its size.
        for step in range(MOST_SOLVES):
            system, forces = self._own(step), _by_vector(g - stress.tractions)
            last = change, answer, _ = self._conjugate(system.solve(forces, rtol), last)
            length = total(grid.comm, change * forces)
            stress, local = self._plus(stress, length * answer), local + length * change
            iterations += system.system.iterations
            # The first change is about as large as the gap's root.
            enough = enough or _RESIDUAL_SHARE * abs(length)
            lefts.append(left_by(stress))
            best = (lefts[-1], stress, local) if not lefts[-1] >= best[0] else best
            aim = max(enough, total(grid.comm, stress.noise * body.reach) / 4)
            if lefts[-1] <= aim or (step > 4 and has_stalled(lefts)):
                break
            rtol = max(aim / lefts[-1] / 3, 1e-9)
        _, stress, local = best
        means = local[:: len(local) // (grid.dim + 1)].swapaxes(0, 1)
        return grid.cr.sum_at(facets, means) / grid.facet_sharing, stress, iterations

    def _conjugate(
        self, change: np.ndarray, last: tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, ...]:
        """A change of unit energy that is conjugate to the last one, its stress and its tractions.

        So the corrections converge also where rounding has left the factorisation poor.
        """
        comm = self._task.grid.comm
        if last:
            change = change - total(comm, change * last[2]) * last[0]
        answer = self._answer(change)
        pulled = (self._tractions @ answer).reshape(change.shape)
        forces = np.einsum("kin,bin->bkn", self._metric.frames.map.jacobians, pulled)
        size = np.sqrt(abs(total(comm, change * forces))) or 1.0
        return change / size, answer / size, forces / size

    def _own(self, step: int) -> SupportedSystem:
        """What the user's solver leaves in two solves, one without those options repairs."""
        if step > 1 and self._task.options and len(self._systems) == 1:
            self._systems.append(self._system(replace(self._task, options={})))
        return self._systems[-(step > 1)]


def _by_vector(moments: np.ndarray) -> np.ndarray:
    """From (dim, modes, facets, cells) to the shape of `SupportedSystem`."""
    return np.concatenate(moments.swapaxes(0, 2))


def minimise_elastic(task: Minimisation, body: Body, load: Projection) -> Candidates:
    """Minimise ∫ ½ Cε(v):ε(v) − f·v − ∫ g·v."""
    grid, order, bubbles = task.grid, task.degree - 1, None
    metric = task.solver("metric", lambda: ElasticMetric(Frames(grid), body.material, task.degree))
    f, g = exact_moments(metric.frames, load, order)
    if (v := task.given) is None:
        displacement = task.solver("conforming", lambda: Displacement(task, metric, body.supports))
        v, bubbles = displacement.solve(task, f, g)
    trace = first_trace(task, metric.frames, v)
    if anywhere(grid.comm, task.boundary.contact):
        sliding = body.supports.at(task.boundary, grid.cr)
        trace = sliding.along(trace.swapaxes(0, 1)).swapaxes(0, 1)
        trace[:, 0] += sliding.shifts
    hybrid = task.solver("hybrid", lambda: HybridStress(task, metric, body))
    degree = order + (not is_polynomial(grid, load.f, order - 1))
    u_cr, stress, iterations = hybrid.solve(f, g, trace, degree)
    return Candidates(u_cr, v, stress, iterations, bubbles=bubbles)
