"""Fluxes with a given divergence, from a Poisson solve that users' options do not affect."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property

import numpy as np

from ...data import Boundary
from ...spaces import Flux, Jets, dual_jets, marini
from ..cells.contrast import Cap, is_extreme, joined_softly, sizes_of, stiffest
from ..petsc.linear import LinearSystem, on_jets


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

    @cached_property
    def extreme_sizes(self) -> np.ndarray | None:
        """Those of the coefficient on each cell, if their contrast is extreme. Collective."""
        sizes = sizes_of(self._coefficient())
        return sizes if is_extreme(self.boundary.grid, sizes) else None

    def flux(self, source: np.ndarray, rtol: float) -> Flux:
        """A field with divergence −source that leaves through the essential facets only.

        At an extreme contrast and without a Dirichlet boundary, the source has to add up to zero.
        """
        boundary, grid, sizes = self.boundary, self.boundary.grid, self.extreme_sizes
        if self._system is None:
            fixed, coefficient = boundary.essential, self._coefficient()
            if sizes is not None:
                coefficient = coefficient * Cap.at_facets(boundary, sizes).factors
                if not boundary.has_dirichlet:
                    fixed = stiffest(grid, sizes) & (np.arange(grid.dim + 1) == 0)[:, None]
            system = LinearSystem(Jets(grid), grid.cr.closure(fixed))
            self._system = self._resources.enter_context(system)
            system.assemble(on_jets(coefficient))
        zero = np.zeros((*source.shape[:-1], grid.dim, grid.size))
        forces = grid.cr.sum(marini(grid, dual_jets(-source, zero)).outflow)
        stress = self._system.stress(self._system.solve(forces, rtol))
        y = marini(grid, dual_jets(-source, -stress))
        return y if sizes is None else joined_softly(y, sizes)
