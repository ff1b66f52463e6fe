"""The Poisson problem."""

from dataclasses import dataclass

import numpy as np
import ufl

from cr_rt_duality.adapt.level import Level
from cr_rt_duality.adapt.problem import LoadedProblem, Solution
from cr_rt_duality.admissible.dirichlet import admissible
from cr_rt_duality.admissible.equilibrium import equilibrate
from cr_rt_duality.bounds.convex import Bounds, quadratic_bounds
from cr_rt_duality.data.densities import Densities, dirichlet_density
from cr_rt_duality.solvers.quadratic import minimise_quadratic
from cr_rt_duality.spaces.fields import ContinuousField
from cr_rt_duality.spaces.flux import Flux


@dataclass(frozen=True, kw_only=True, eq=False)
class Poisson(LoadedProblem):
    """Minimise ∫ ½ |∇v|² − (f, v) − (g, v).

    The flux is z = ∇u_cr − f_h (x − x_T) / d, and the gap is ½ ‖∇v − z‖².
    """

    def _densities(self, level: Level) -> Densities:
        return Densities(dirichlet_density, dirichlet_density)

    def _solve(self, level: Level) -> Solution:
        return minimise_quadratic(level, np.ones(level.grid.size))

    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        u, z = admissible(level, v), equilibrate(level, y)
        gap = dirichlet_density(ufl.grad(u) - z.flux.field)
        return quadratic_bounds(level, u, z, dirichlet_density, gap)
