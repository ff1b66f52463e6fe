"""The obstacle problem."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import ufl

from cr_rt_duality.adapt.level import Level
from cr_rt_duality.adapt.problem import LoadedProblem, Solution
from cr_rt_duality.admissible.equilibrium import equilibrate
from cr_rt_duality.admissible.obstacle import (
    above_obstacle,
    check_has_minimum,
    check_obstacle,
    obstacle_interpolant,
    pressing,
)
from cr_rt_duality.bounds.convex import Bounds, quadratic_bounds
from cr_rt_duality.data.datum import Data, datum
from cr_rt_duality.data.densities import dirichlet_density
from cr_rt_duality.data.means import cell_means
from cr_rt_duality.quadrature import Evaluator
from cr_rt_duality.solvers.constrained import conforming_above, minimise_above
from cr_rt_duality.solvers.stretching import averaging_is_poor
from cr_rt_duality.spaces.fields import CellField, ContinuousField
from cr_rt_duality.spaces.flux import Flux, dual_jets, marini
from cr_rt_duality.spaces.transfer import node_average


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

    def _constants(self) -> Literal["bounded below"]:
        return "bounded below"

    def _check(self, level: Level) -> None:
        check_obstacle(level)
        check_has_minimum(level)

    def _solve(self, level: Level) -> Solution:
        grid = level.grid
        found, pressed = minimise_above(
            level, cell_means(grid, level.data("chi"), "chi", rigorous=False)[0]
        )
        multiplier = found.multiplier[0]
        z = marini(grid, dual_jets(-level.load.means - multiplier, found.forces[1:]))
        v = node_average(grid, found.u)
        is_poor, chi = averaging_is_poor(level, found.u, v), obstacle_interpolant(level, v)
        v = v.with_nodal(np.where(grid.p1.touched_by(~pressed), v.nodal, chi.nodal))
        if is_poor:
            v = conforming_above(level, chi, np.ones(grid.p1.size, bool), v)
        fields = {"multiplier": multiplier, "contact": pressed | found.is_closing}
        return Solution(found.u, v, z, found.steps, fields, found.floor)

    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        grid, f_h = level.grid, level.load.means
        u, height = above_obstacle(level, v)
        forces = -(y.divergence + f_h) * grid.volumes
        multiplier = pressing(level, forces, Evaluator(grid, height)(), v) / grid.volumes
        z = equilibrate(level, y, divergence=-f_h - multiplier)
        gap = dirichlet_density(ufl.grad(u) - z.flux.field)
        slack = CellField.constant(grid, multiplier) * height
        return quadratic_bounds(level, u, z, dirichlet_density, gap, slack=slack)
