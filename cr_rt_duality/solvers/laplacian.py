"""Fluxes with a given divergence, from a Poisson solve that users' options do not affect."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ..data import Boundary
from ..spaces import Flux, Jets, dual_jets, marini
from .linear import LinearSystem, on_jets


class Laplacian:
    """Sets its solver up on first use, unless it is given one with the same fixed nodes.

    With a coefficient, the fluxes keep to where that is large, and so cost little energy.
    """

    def __init__(
        self,
        boundary: Boundary,
        resources: ExitStack,
        system: LinearSystem | None = None,
        coefficient: Callable[[], np.ndarray] | None = None,
    ):
        self.boundary, self._resources, self._system = boundary, resources, system
        self._coefficient = coefficient or (lambda: np.ones(boundary.grid.size))

    def flux(self, source: np.ndarray, rtol: float) -> Flux:
        """A field with divergence −source that leaves through the essential facets only."""
        grid = self.boundary.grid
        if self._system is None:
            system = LinearSystem(Jets(grid), grid.cr.closure(self.boundary.essential))
            self._system = self._resources.enter_context(system)
            system.assemble(on_jets(self._coefficient()))
        zero = np.zeros((*source.shape[:-1], grid.dim, grid.size))
        forces = grid.cr.sum(marini(grid, dual_jets(-source, zero)).outflow)
        return marini(
            grid, dual_jets(-source, -self._system.stress(self._system.solve(forces, rtol)))
        )
