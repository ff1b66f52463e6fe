"""Quadratic energies of vector fields, of which no cell may have a net outflow.

The pressure of each cell is the multiplier. Conjugate gradients find it, with a penalty on the
outflow in the matrix; beside a factorisation, that is so large that a few steps reach rounding.
"""

import numpy as np

from ...data import Boundary
from ...mesh import Grid
from ...support import anywhere, largest, smallest, total
from ..petsc.linear import LinearSystem
from ..petsc.matrices import LocalMatrices, WithSprings

_PENALTY, _MILD_PENALTY, _MOST_SPREAD = 1e5, 1.0, 1e9
_MOST_STEPS, _SETTLED = 200, 1e-12


def _largest_penalty(grid: Grid, sizes: np.ndarray) -> float:
    """Beyond it, the rounding errors of the stiff cells would outweigh the soft ones."""
    viscosity = sizes * grid.map.volumes
    contrast = largest(grid.comm, viscosity) / smallest(grid.comm, viscosity)
    return min(max(_MOST_SPREAD / contrast, _MILD_PENALTY), _PENALTY)


def has_settled(grid: Grid, changes: list[float], change: np.ndarray, u: np.ndarray) -> bool:
    """Note a pass's change of u; whether a further one would gain nothing. Collective."""
    size = largest(grid.comm, np.abs(change)) / (largest(grid.comm, np.abs(u)) or 1)
    changes.append(size)
    # A change shows the error before it, and two show how fast that falls.
    return len(changes) > 1 and not _SETTLED * changes[-2] < size**2 < (0.9 * changes[-2]) ** 2


class Incompressible:
    """Assembles a system with the penalty, and solves with it.

    Attributes:
        outflow: What gives each cell's from its local vector.
        iterations: The solves so far.
    """

    def __init__(
        self,
        boundary: Boundary,
        system: LinearSystem,
        stiffness: LocalMatrices,
        outflow: np.ndarray,
    ):
        self._system, self.numbering, self.stiffness = system, system.numbering, stiffness
        self._comm, self.outflow, self.iterations = boundary.grid.comm, outflow, 0
        self._is_enclosed = not anywhere(self._comm, boundary.neumann)
        # Thin cells are stiff, and the penalty has to outweigh that.
        sizes = np.einsum("naa->n", stiffness.distinct)[stiffness.kinds] * stiffness.scales
        sizes /= boundary.grid.dim * len(outflow) * (outflow**2).sum(axis=0)
        penalty = _largest_penalty(boundary.grid, sizes) if system.is_direct else _MILD_PENALTY
        self._weights = penalty * sizes
        system.assemble(WithSprings(stiffness, (np.sqrt(self._weights) * outflow).T[..., None]))

    def _response(
        self, pressure: np.ndarray, forces: np.ndarray | float, rtol: float
    ) -> np.ndarray:
        self.iterations += 1
        return self._system.solve(forces + self.numbering.sum(self.outflow * pressure), rtol)

    def _leak(self, u: np.ndarray) -> np.ndarray:
        leak = (self.outflow * self.numbering.local(u)).sum(axis=0)
        if not self._is_enclosed:
            return leak
        # Rounding must not make the singular system inconsistent.
        return leak - total(self._comm, leak) / self._weights / total(self._comm, 1 / self._weights)

    def change(
        self, forces: np.ndarray, u: np.ndarray, rtol: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The changes of u and of the pressure that balance nodal forces and stop the leaks of u.

        Args:
            rtol: The share of the error that may remain; by default, what is cheap to reach.
        """
        comm, weights = self._comm, self._weights
        rtol = rtol or (1e-9 if self._system.is_direct else 1e-3)
        change = self._response(-weights * self._leak(u), forces, rtol / 10)
        leak, pressure = self._leak(u + change), np.zeros(len(weights))
        direction, first = -weights * leak, total(comm, weights * leak**2)
        size = first
        for _ in range(_MOST_STEPS):
            if not size > rtol**2 * first:
                break
            response = self._response(direction, 0.0, rtol / 10)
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
