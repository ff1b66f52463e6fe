"""What the linear diffusion problems share."""

import warnings
from abc import abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import ufl

from ..admissible import Dual, Pair, absorb, equilibrate, with_dirichlet_values
from ..bounds import Bounds, friedrichs_with, linear_bounds
from ..data import Constant, Data, Densities, LevelData, datum
from ..solvers import Candidates, Laplacian, Minimisation, minimise_quadratic
from ..support import Expr, InputError, anywhere
from .problem import LoadedProblem


@dataclass(frozen=True, kw_only=True, eq=False)
class Diffusion(LoadedProblem):
    """The energy ∫ ½ A∇v·∇v + c/2 v² − (f, v), and ∫ robin/2 (v − ambient)² − g v off `dirichlet`.

    Attributes:
        c: The coefficient of the reaction, not negative.
        robin: That of the transfer through the surface, not negative.
        ambient: The value beyond the surface.
    """

    c: Data = datum(0, is_nonnegative=True, is_optional=True)
    robin: Data = datum(0, on="neumann", is_nonnegative=True, is_optional=True)
    ambient: Data = datum(0, on="neumann", is_optional=True)
    _IS_LINEAR = True

    @abstractmethod
    def _law(self, data: LevelData) -> tuple[Expr, np.ndarray | float]:
        """A, and a lower bound of its eigenvalues on each cell."""

    def _highest_degree(self, dim: int) -> int:
        return 8 if dim == 2 else 5

    def _constant(self) -> Constant:
        return "reaction"

    def _moving_data(self, data: LevelData) -> list[str]:
        if data["c"] != 0:
            return []
        return ["u_D", "ambient"] if data.reaction else ["u_D"]

    def _with_reaction(self, data: LevelData, densities: Densities) -> Densities:
        """The densities with the term of c, whose conjugate asks for t = 0 where c vanishes."""
        if (c := data["c"]) == 0:
            return densities
        return Densities(
            densities.phi,
            densities.phi_star,
            lambda v: c / 2 * v**2,
            lambda t: ufl.conditional(ufl.gt(c, 0), t**2 / (2 * c), 0),
        )

    def _check(self, data: LevelData) -> None:
        both = data.on_boundary("robin").pieces, data.on_boundary("ambient").pieces
        is_given = [any(value != 0 for _, value in pieces) for pieces in both]
        if is_given == [False, True] and anywhere(data.grid.comm, data.boundary.neumann):
            warnings.warn("ambient has no effect without robin", stacklevel=2)
        if (reaction := data.reaction) is None:
            return
        known = np.any([flags for flags, _ in data.ambient], axis=0)
        if where := data.grid.locate((reaction.robin_means[0] > 0) & ~known):
            raise InputError(f"ambient has no value near {where}: its dict lacks a part with robin")
        with ExitStack() as resources:  # The constant of the starting mesh serves all levels.
            task = Minimisation(data.u_D, data.load, resources, {})
            friedrichs_with(reaction, self._law(data)[1] * np.ones(data.grid.size), task)

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates:
        return minimise_quadratic(task, self._law(data)[0], data.reaction, data.ambient)

    def _admit(
        self, data: LevelData, found: Candidates, task: Minimisation, laplacian: Laplacian
    ) -> Pair:
        v = with_dirichlet_values(found.v, data.u_D)
        return Pair(v, self._balance(data, v.function, found, task, laplacian))

    def _balance(
        self, data: LevelData, v: Expr, found: Candidates, task: Minimisation, laplacian: Laplacian
    ) -> Dual:
        """The dual part of the pair, for a function v."""
        if data.reaction is None:
            return equilibrate(found.y, data.load, laplacian)
        return absorb(v, found, data, self._law(data)[1], task, laplacian)

    def _bound(self, data: LevelData, pair: Pair) -> Bounds:
        return linear_bounds(pair, data.load, *self._law(data), data.reaction)


@dataclass(frozen=True, kw_only=True, eq=False)
class Laplace(Diffusion):
    """Diffusion with A = 1."""

    def _law(self, data: LevelData) -> tuple[int, float]:
        return 1, 1.0
