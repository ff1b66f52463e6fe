"""The obstacle problem."""

from dataclasses import dataclass

import numpy as np

from cr_rt_duality.adapt.problem import LoadedProblem
from cr_rt_duality.admissible import Pair, check_has_minimum
from cr_rt_duality.admissible.obstacle import (
    above_obstacle,
    check_obstacle,
    obstacle_values,
    with_multiplier,
)
from cr_rt_duality.bounds import Bounds, quadratic_bounds
from cr_rt_duality.data import Constant, Data, LevelData, cell_means, datum, dirichlet_density
from cr_rt_duality.solvers import Candidates, Laplacian, Minimisation
from cr_rt_duality.solvers.constrained import conforming_above, minimise_above
from cr_rt_duality.spaces import CellField, dual_jets, marini


@dataclass(frozen=True, kw_only=True, eq=False)
class Obstacle(LoadedProblem):
    """Minimise ∫ ½ |∇v|² − (f, v) − (g, v) over v ≥ chi.

    The discrete constraint is on the cell means. With its multiplier λ ≥ 0, the flux is
    z = ∇u_cr − (f_h + λ) (x − x_T) / d, and the gap is ½ ‖∇v − z‖² + (λ, v − chi).

    The result has the fields `multiplier` and `contact`.

    Attributes:
        chi: The obstacle: continuous, and not above u_D on the Dirichlet boundary.
    """

    chi: Data = datum()
    _ADMISSIBILITY = "to take the Dirichlet values and lie above chi"

    def _constant(self) -> Constant:
        return "bounded below"

    def _check(self, data: LevelData) -> None:
        check_obstacle(data["chi"], data.u_D)
        check_has_minimum(data.load)

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates:
        grid, chi = data.grid, data["chi"]
        found, pressed = minimise_above(task, cell_means(grid, chi, "chi", rigorous=False)[0])
        multiplier, in_contact = found.multiplier[0], ~grid.p1.touched_by(~pressed)
        z = marini(grid, dual_jets(-data.load.means - multiplier, found.forces[1:]))
        values, everywhere = obstacle_values(grid, chi, grid.p1), np.ones(grid.p1.size, bool)
        v = conforming_above(task, found.u, values, everywhere, in_contact)
        fields = {"multiplier": multiplier, "contact": pressed | found.is_closing}
        return Candidates(found.u, v, z, found.steps, fields, found.floor)

    def _admit(
        self, data: LevelData, found: Candidates, task: Minimisation, laplacian: Laplacian
    ) -> Pair:
        v = above_obstacle(found.v, data["chi"], data.u_D, "chi" in data.replaced)
        return Pair(v, with_multiplier(found, v.height, data.load, laplacian))

    def _bound(self, data: LevelData, pair: Pair) -> Bounds:
        slack = CellField.constant(data.grid, pair.y.multiplier) * pair.v.height
        return quadratic_bounds(pair, data.load, dirichlet_density, slack=slack)
