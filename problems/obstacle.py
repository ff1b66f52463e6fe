"""The obstacle problem."""

from dataclasses import dataclass

from cr_rt_duality.adapt.model.problem import LoadedProblem
from cr_rt_duality.admissible import (
    Candidates,
    Pair,
    above_obstacle,
    check_has_minimum,
    check_obstacle,
    obstacle_values,
    room_above_obstacle,
    with_multiplier,
)
from cr_rt_duality.bounds import Bounds, quadratic_bounds
from cr_rt_duality.data import Data, Functional, LevelData, datum, dirichlet_density
from cr_rt_duality.solvers import Minimisation, minimise_above_obstacle
from cr_rt_duality.spaces import Flux


@dataclass(frozen=True, kw_only=True, eq=False)
class Obstacle(LoadedProblem[Flux]):
    """Minimise ∫ ½ |∇v|² − (f, v) − (g, v) over v ≥ chi.

    At degree 1 the discrete constraint is on the cell means. With its multiplier λ ≥ 0, the flux is
    z = ∇u_cr − (f_h + λ) (x − x_T) / d, and the gap is ½ ‖∇v − z‖² + (λ, v − chi).

    The result has the fields `multiplier` and `contact`.

    Attributes:
        chi: The obstacle: continuous, and not above u_D on the Dirichlet boundary.
    """

    chi: Data = datum()
    _ADMISSIBILITY = "to take the Dirichlet values and lie above chi"
    _HAS_CONES = True
    _CONSTANT = "bounded below"
    _MOVING = "u_D", "chi"

    def _room(self, Q: Functional) -> float:
        assert Q.through is not None
        return room_above_obstacle(Q.data["chi"], Q.data.u_D, Q.through)

    def _check(self, data: LevelData) -> None:
        check_obstacle(data["chi"], data.u_D)
        check_has_minimum(data.load)

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        nodal = obstacle_values(data.grid, data["chi"], data.grid.lagrange(task.degree))
        return minimise_above_obstacle(task, data["chi"], nodal)

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        v = above_obstacle(found.v, data["chi"], data.u_D, "chi" in data.replaced)
        return Pair(v, with_multiplier(found, v.height, data.load, found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        assert pair.y.source is not None
        slack = -pair.y.source * pair.v.height
        return quadratic_bounds(pair, data.load, dirichlet_density, slack=slack)
