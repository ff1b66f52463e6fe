"""Diffusion with a coefficient that may jump, between cells or inside them."""

from dataclasses import dataclass

import ufl

from cr_rt_duality.adapt.problem import LinearProblem
from cr_rt_duality.admissible import Pair
from cr_rt_duality.bounds import Bounds, quadratic_bounds
from cr_rt_duality.data import Data, Densities, LevelData, datum
from cr_rt_duality.solvers import Candidates, Minimisation, minimise_quadratic


@dataclass(frozen=True, kw_only=True, eq=False)
class JumpingCoefficients(LinearProblem):
    """Minimise ∫ ½ A∇v·∇v − (f, v) − (g, v).

    The flux is z = A_h ∇u_cr − f_h (x − x_T) / d, with A_h the cell means of A. The gap is
    ½ ‖A^½ ∇v − A^−½ z‖², with A itself.

    Attributes:
        A: A positive scalar or a symmetric positive definite matrix.
    """

    A: Data = datum(kind="tensor", above=0)

    def _densities(self, data: LevelData) -> Densities:
        A = data["A"]
        return Densities(
            lambda r: ufl.inner(A * r, r) / 2, lambda s: ufl.inner(ufl.inv(A) * s, s) / 2
        )

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates:
        return minimise_quadratic(task, data["A"])

    def _bound(self, data: LevelData, pair: Pair) -> Bounds:
        density = self._densities(data).phi
        gap = density(ufl.grad(pair.v.function) - ufl.inv(data["A"]) * pair.y.flux.field)
        stress = data["A"] * ufl.grad(pair.v.function)
        return quadratic_bounds(pair, data.load, density, gap, data.infimum("A"), stress=stress)
