"""Linear elasticity at a degree k: the conforming displacement, and the hybridised stress."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...admissible import Candidates, unbalanced
from ...data import Body, Projection
from ...spaces import Stress, StressElement, stress_element
from ...support import anywhere, total
from ..cells.hybrid import REDUCTION, Hybridisation, as_local, first_trace
from ..cells.systems import SortedSystem
from ..diffusion.repairs import Repairs
from ..minimisation import Minimisation
from .displacement import Displacement
from .metric import ElasticMetric
from .supported import MOST_SOLVES, SupportedSystem, conjugate, has_stalled

# The share of the gap's root that the bound of the tractions' residual may add.
_RESIDUAL_SHARE = 0.01


class HybridStress:
    """The system for λ, for any loads. Local vectors have the shape of `SupportedSystem`'s."""

    def __init__(self, task: Minimisation, metric: ElasticMetric, body: Body):
        self._task, self._metric, self._body = task, metric, body
        self._local = cache(partial(_hybridised, metric))
        self._cells = self._local(stress_element(task.grid.dim, task.degree - 1, task.degree - 1))
        self._systems = [self._system(task)]

    def _system(self, task: Minimisation) -> SupportedSystem:
        space = partial(SortedSystem.on_facets, task)
        return SupportedSystem(task, self._metric, self._body.supports, space, self._cells.schur)

    def _answer(self, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the stresses that answer some λ, and their tractions."""
        cells, geometry = self._cells, self._task.grid.frames.map
        moved = cells.varying(np.concatenate(local)).reshape(local.shape)
        answer = cells.response(np.concatenate(geometry.pull_gradients(moved)))
        return answer, geometry.push_vectors((cells.tests @ answer).reshape(local.shape))

    def solve(self, load: Projection, trace: np.ndarray) -> tuple[np.ndarray, Stress, int]:
        """The facet means of λ, the stress, and the Krylov iterations.

        Args:
            trace: A λ to start from, with the right values on the supports.
        """
        grid, body, (f, g), element = self._task.grid, self._body, load.moments, load.element
        local = np.concatenate(trace[..., grid.frames.facets].swapaxes(0, 2))
        stress, free = Stress.loaded(grid, element, f, self._answer(local)[0]), element.solenoidal
        stress.coefficients[:free] += self._local(element).completion(stress.coefficients[free:])
        rtol, iterations, enough, lefts = REDUCTION, 0, 0.0, list[float]()
        last: list[np.ndarray] = []

        def left_by(stress: Stress) -> float:
            return total(grid.comm, unbalanced(stress, g, body) * body.reach)

        # On a free body, the rounding of the load's balance makes corrections diverge in the end.
        best = left_by(stress) if len(body.supports.free) else np.inf, stress, local
        # The corrections go to the stress itself, which rounding then leaves balanced to its size.
        for step in range(MOST_SOLVES):
            system, forces = self._own(step), as_local(g - stress.tractions).reshape(local.shape)
            last = conjugate(grid.comm, system.solve(forces, rtol), last, self._answer)
            length = total(grid.comm, last[0] * forces)
            stress = Stress.loaded(grid, element, f, stress.coefficients[:free] + length * last[1])
            local, iterations = local + length * last[0], iterations + system.system.iterations
            # The first change is about as large as the gap's root.
            enough = enough or _RESIDUAL_SHARE * abs(length)
            lefts.append(left_by(stress))
            best = (lefts[-1], stress, local) if not lefts[-1] >= best[0] else best
            aim = max(enough, total(grid.comm, stress.noise * body.reach) / 4)
            if lefts[-1] <= aim or (step > 4 and has_stalled(lefts)):
                break
            rtol = max(aim / lefts[-1] / 3, 1e-9)
        _, stress, local = best
        return self._cells.facet_means(np.concatenate(local)), stress, iterations

    def _own(self, step: int) -> SupportedSystem:
        """What the user's solver leaves in two solves, one without those options repairs."""
        if step > 1 and self._task.options and len(self._systems) == 1:
            self._systems.append(self._system(replace(self._task, options={})))
        return self._systems[-(step > 1)]


def _hybridised(metric: ElasticMetric, element: StressElement) -> Hybridisation:
    masses = metric.gram_matrices(element.at, inverted=True)
    is_free = np.arange(element.tractions.shape[1]) < element.solenoidal
    return Hybridisation(metric, masses, element.tractions, is_free, element.dim)


def minimise_elastic(task: Minimisation, body: Body, load: Projection) -> Candidates[Stress]:
    """Minimise ∫ ½ Cε(v):ε(v) − f·v − ∫ g·v."""
    grid, bubbles = task.grid, None
    metric = task.solver("metric", lambda: ElasticMetric(grid, body.material, task.degree))
    if (v := task.given) is None:
        displacement = task.solver("conforming", lambda: Displacement(task, metric, body.supports))
        v, bubbles = displacement.solve(task, *load.moments)
    trace = first_trace(task, v)
    if anywhere(grid.comm, task.boundary.sliding):
        sliding = body.supports.at(task.boundary, grid.cr)
        trace = sliding.along(trace.swapaxes(0, 1)).swapaxes(0, 1)
        trace[:, 0] += sliding.shifts
    hybrid = task.solver("hybrid", lambda: HybridStress(task, metric, body))
    u_cr, stress, iterations = hybrid.solve(load, trace)
    return Candidates(u_cr, v, stress, iterations, Repairs(task), bubbles=bubbles)
