"""The Poisson problem."""

from dataclasses import dataclass

from cr_rt_duality.adapt.problem import LinearProblem
from cr_rt_duality.admissible import Pair
from cr_rt_duality.bounds import Bounds, quadratic_bounds
from cr_rt_duality.data import Densities, LevelData, dirichlet_density
from cr_rt_duality.solvers import Candidates, Minimisation, minimise_quadratic


@dataclass(frozen=True, kw_only=True, eq=False)
class Poisson(LinearProblem):
    """Minimise ∫ ½ |∇v|² − (f, v) − (g, v).

    The flux is z = ∇u_cr − f_h (x − x_T) / d, and the gap is ½ ‖∇v − z‖².
    """

    def _densities(self, data: LevelData) -> Densities:
        return Densities(dirichlet_density, dirichlet_density)

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates:
        return minimise_quadratic(task)

    def _bound(self, data: LevelData, pair: Pair) -> Bounds:
        return quadratic_bounds(pair, data.load, dirichlet_density)
