"""Quadratic energies of local vectors, of which no cell may have a net outflow.

The pressure of each cell is the multiplier. Conjugate gradients find it, with a penalty on the
outflow in the matrix; beside a factorisation, that is so large that a few steps reach rounding.
"""

import numpy as np

from ...support import anywhere, lengths, total
from ..cells.choice import STRETCHED, system_for
from ..cells.metric import Metric
from ..minimisation import Minimisation
from ..petsc.assembly import LocalMatrices, Numbering

_DIRECT_UP_TO = {2: 4_000_000, 3: 60_000}
_PENALTY, _MILD_PENALTY = 1e5, 1.0
_MOST_STEPS = 200


class Incompressible:
    """The system on some nodes.

    Attributes:
        iterations: The solves so far.
    """

    def __init__(
        self,
        task: Minimisation,
        metric: Metric,
        numbering: Numbering,
        distinct: np.ndarray,
        outflow: np.ndarray,
        hats: np.ndarray,
    ):
        """`outflow` gives each cell's from its local vector; `hats` are as for `system_for`."""
        grid, self._task, self._outflow, self.iterations = task.grid, task, outflow, 0
        self.stiffness = LocalMatrices(distinct, metric.kinds, metric.scales)
        self._numbering = numbering
        is_stiff = numbering.size <= _DIRECT_UP_TO[grid.dim] or metric.stretching > STRETCHED
        self.system = system_for(task, metric.frames, numbering, hats, is_stiff)
        penalty = _PENALTY if self.system.is_direct else _MILD_PENALTY
        # Thin cells are stiff, and the penalty has to outweigh that.
        units = np.einsum("naa->n", distinct) / (grid.dim * len(outflow))
        self._weights = penalty * (units[metric.kinds] * metric.scales) / (outflow**2).sum(axis=0)
        directions = outflow[:, metric.examples].T / lengths(outflow)[metric.examples, None]
        penalties = (penalty * units)[:, None, None] * directions[:, :, None] * directions[:, None]
        self.system.assemble(self.stiffness._replace(distinct=distinct + penalties))

    def _response(self, forces: np.ndarray, rtol: float) -> np.ndarray:
        self.iterations += 1
        return self._numbering.local(self.system.solve(self._numbering.sum(forces), rtol))

    def _leak(self, u: np.ndarray) -> np.ndarray:
        grid, leak = self._task.grid, (self._outflow * u).sum(axis=0)
        if anywhere(grid.comm, self._task.boundary.neumann):
            return leak
        # Rounding must not make the singular system inconsistent.
        return leak - total(grid.comm, leak) / self._weights / total(grid.comm, 1 / self._weights)

    def change(
        self, forces: np.ndarray, u: np.ndarray, rtol: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The changes of u and of the pressure that balance forces and stop the leaks of u.

        Args:
            rtol: For an iterative solver, the share of the error that may remain.
        """
        comm, outflow, weights = self._task.grid.comm, self._outflow, self._weights
        rtol = 1e-9 if self.system.is_direct else rtol
        pressure = -weights * self._leak(u)
        change = self._response(forces + outflow * pressure, rtol / 10)
        leak, pressure = self._leak(u + change), np.zeros(len(weights))
        direction, first = -weights * leak, total(comm, weights * leak**2)
        size = first
        for _ in range(_MOST_STEPS):
            if not size > rtol**2 * first:
                break
            response = self._response(outflow * direction, rtol / 10)
            flow = self._leak(response)
            if not (curvature := total(comm, direction * flow)) > 0:
                break
            step = size / curvature
            change = change + step * response
            pressure = pressure + step * direction
            leak = leak + step * flow
            previous, size = size, total(comm, weights * leak**2)
            direction = size / previous * direction - weights * leak
        return change, pressure - weights * leak
