"""Diffusion with a coefficient that may jump, between cells or inside them."""

from dataclasses import dataclass

import ufl

from cr_rt_duality.adapt.level import Level
from cr_rt_duality.adapt.problem import LoadedProblem, Solution
from cr_rt_duality.admissible.dirichlet import admissible
from cr_rt_duality.admissible.equilibrium import equilibrate
from cr_rt_duality.bounds.convex import Bounds, quadratic_bounds
from cr_rt_duality.data.coefficient import infimum
from cr_rt_duality.data.datum import Data, datum
from cr_rt_duality.data.densities import Densities
from cr_rt_duality.data.means import cell_means
from cr_rt_duality.solvers.quadratic import minimise_quadratic
from cr_rt_duality.spaces.fields import ContinuousField
from cr_rt_duality.spaces.flux import Flux


@dataclass(frozen=True, kw_only=True, eq=False)
class JumpingCoefficients(LoadedProblem):
    """Minimise ∫ ½ A∇v·∇v − (f, v) − (g, v).

    The flux is z = A_h ∇u_cr − f_h (x − x_T) / d, with A_h the cell means of A. The gap is
    ½ ‖A^½ ∇v − A^−½ z‖², with A itself.

    Attributes:
        A: A positive scalar or a symmetric positive definite matrix.
    """

    A: Data = datum(kind="tensor", above=0)

    def _check(self, level: Level) -> None:
        infimum(level, "A")

    def _densities(self, level: Level) -> Densities:
        A = level.data("A")
        return Densities(
            lambda r: ufl.inner(A * r, r) / 2, lambda s: ufl.inner(ufl.inv(A) * s, s) / 2
        )

    def _solve(self, level: Level) -> Solution:
        A_h = cell_means(level.grid, level.data("A"), "A", rtol=1e-3)[0]
        return minimise_quadratic(level, A_h)

    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        modulus, A, density = infimum(level, "A"), level.data("A"), self._densities(level).phi
        u, z = admissible(level, v), equilibrate(level, y)
        gap = density(ufl.grad(u) - ufl.inv(A) * z.flux.field)
        return quadratic_bounds(level, u, z, density, gap, modulus)
