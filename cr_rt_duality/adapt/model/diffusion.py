"""What the linear diffusion problems share."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...admissible import Candidates, Dual, Pair, Primal, absorb, equilibrate, with_dirichlet_values
from ...bounds import Bounds, friedrichs_with, linear_bounds
from ...data import Data, LevelData, datum, dirichlet_density
from ...mesh import shown
from ...solvers import Minimisation, Repairs, minimise_quadratic
from ...spaces import Flux
from ...support import Expr, anywhere
from .problem import LoadedProblem


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearDiffusion(LoadedProblem[Flux]):
    """The energy ∫ ½ A∇v·∇v + c/2 v² − (f, v), and ∫ robin/2 (v − ambient)² − g v off `dirichlet`.

    Attributes:
        c: The coefficient of the reaction, not negative.
        robin: That of the transfer through the surface, not negative.
        ambient: The value beyond the surface.
    """

    c: Data = datum(0, is_nonnegative=True, is_optional=True)
    robin: Data = datum(0, on="neumann", is_nonnegative=True, is_optional=True)
    ambient: Data = datum(0, on="neumann", is_optional=True)
    _IS_LINEAR = _IS_SHARP = True
    _HIGHEST_DEGREES = 8, 5
    _CONSTANT = "reaction"

    @abstractmethod
    def _law(self, data: LevelData) -> tuple[Expr, np.ndarray | float]:
        """A, and a lower bound of its eigenvalues on each cell."""

    def _moving_data(self, data: LevelData) -> list[str]:
        if not data.vanish("c"):
            return []
        return ["u_D", "ambient"] if data.reaction else ["u_D"]

    def _check(self, data: LevelData) -> None:
        grid, reaction, ambient = data.grid, data.reaction, data.users("ambient")
        # Quantities check variants of the user's data, on any level.
        if ambient is not None and data.boundary.coarsest is None:
            means, errors = reaction.robin_means if reaction else np.zeros(2)
            pieces = ambient.on_facets(grid, data.cell_data, data.boundary.neumann)
            for key, (flags, value) in zip(ambient.keys or [None], pieces, strict=True):
                # If the Neumann boundary is empty, `Setting` has said so.
                is_given = value != 0 and anywhere(grid.comm, flags)
                if is_given and not anywhere(grid.comm, flags & (means + errors > 0)):
                    place = f", which is zero on {shown(key)}" * (key is not None)
                    warnings.warn(f"ambient has no effect without robin{place}", stacklevel=2)
            ambient.check_covers(data.boundary.neumann & (means > 0), ", where robin is positive")
        if reaction is not None:  # The constant of the starting mesh serves all levels.
            with self._repairs(data) as solver:
                friedrichs_with(reaction, self._law(data)[1] * np.ones(grid.size), solver)

    @contextmanager
    def _repairs(self, data: LevelData) -> Iterator[Repairs]:
        """A solver for the time before or after those of a level."""
        modulus = self._law(data)[1] * np.ones(data.grid.size)
        with ExitStack() as resources:
            yield Repairs(Minimisation(data.u_D, data.load, resources, {}), modulus.copy)

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        return minimise_quadratic(task, self._law(data)[0], data.reaction, data.ambient)

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        v = with_dirichlet_values(found.v, data.u_D)
        return Pair(v, self._balance(data, v.function, found))

    def _balance(self, data: LevelData, v: Expr, found: Candidates[Flux]) -> Dual[Flux]:
        """The dual part of the pair, for a function v."""
        if data.reaction is None:
            return equilibrate(found.y, data.load, found.solver)
        return absorb(v, found, data, self._law(data)[1], found.solver)

    def _inner_excess(self, data: LevelData, found: Candidates[Flux]) -> float | None:
        with self._repairs(data) as solver:
            y = self._balance(data, found.v, replace(found, solver=solver))
            return self._bound(data, Pair(Primal(found.v), y)).excess

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        return linear_bounds(
            pair, data.load, self._densities(data), *self._law(data), data.reaction
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Laplace(LinearDiffusion):
    """Diffusion with A = 1."""

    _phi = _phi_star = staticmethod(dirichlet_density)

    def _law(self, data: LevelData) -> tuple[int, float]:
        return 1, 1.0
