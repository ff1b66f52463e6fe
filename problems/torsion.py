"""Elasto-plastic torsion."""

from dataclasses import dataclass, replace

import numpy as np
import ufl

from cr_rt_duality.adapt.level import Level
from cr_rt_duality.adapt.problem import LoadedProblem, Solution
from cr_rt_duality.admissible.equilibrium import equilibrate
from cr_rt_duality.admissible.slope import check_boundary_slope, room_for_slope, within_slope
from cr_rt_duality.bounds.convex import Bounds, quadratic_bounds
from cr_rt_duality.data.coefficient import infimum
from cr_rt_duality.data.datum import Data, datum
from cr_rt_duality.data.densities import dirichlet_density
from cr_rt_duality.data.means import cell_means
from cr_rt_duality.solvers.constrained import expected_range, flux_size, minimise_constrained
from cr_rt_duality.solvers.interior_point import ConeSolution, Constraints, Infeasible
from cr_rt_duality.spaces.fields import ContinuousField
from cr_rt_duality.spaces.flux import Flux, dual_jets, marini
from cr_rt_duality.spaces.transfer import without_mean
from cr_rt_duality.support.arrays import lengths
from cr_rt_duality.support.errors import InputError, SolverError
from cr_rt_duality.support.expressions import Expr
from cr_rt_duality.support.parallel import largest


def _young(r: Expr, s: Expr, radius: Expr) -> Expr:
    """½ |r|² − r·s + φ*(s) for |r| ≤ radius, as a sum of terms that are not negative."""
    size = ufl.sqrt(ufl.inner(s, s))
    nearest = radius / size * s
    plastic = dirichlet_density(r - nearest) + (size - radius) * (radius - ufl.inner(r, s) / size)
    return ufl.conditional(ufl.inner(s, s) > radius**2, plastic, dirichlet_density(r - s))


def _minimise(level: Level, radii: np.ndarray, conforming: bool) -> ConeSolution:
    slope = expected_range(level, np.zeros(0)) / level.grid.measure ** (1 / level.grid.dim)
    reach = 10 * slope or np.inf
    size = max(flux_size(level), min(largest(level.comm, radii), reach) / 10)
    constraints = replace(Constraints.on_gradient(level, radii, size), reach=reach)
    return minimise_constrained(level, constraints, conforming)


@dataclass(frozen=True, kw_only=True, eq=False)
class Torsion(LoadedProblem):
    """Minimise ∫ ½ |∇v|² − (f, v) − (g, v) over |∇v| ≤ yield_stress.

    The conjugate φ*(s) is ½ |s|² up to the yield stress and grows linearly beyond. The flux is
    z = (1 + λ) ∇u_cr − f_h (x − x_T) / d, and the gap is ∫ ½ |∇v|² − ∇v·z + φ*(z). The node average
    is too steep to be of use, so v is the constrained minimiser among conforming functions.

    The result has the fields `multiplier` (λ) and `plastic`.

    Attributes:
        yield_stress: The largest slope, a positive scalar.
    """

    yield_stress: Data = datum(1, above=0)
    _ADMISSIBILITY = "to take the Dirichlet values and stay within the yield stress"

    def _check(self, level: Level) -> None:
        infimum(level, "yield_stress")
        check_boundary_slope(level, "yield_stress")

    def _solve(self, level: Level) -> Solution:
        grid, radii = (
            level.grid,
            cell_means(level.grid, level.data("yield_stress"), "yield_stress")[0],
        )
        try:
            found = _minimise(level, radii, conforming=False)
        except Infeasible as clash:
            # Facet means of an admissible function would be feasible, so there is none.
            raise InputError(
                f"u_D is steeper than yield_stress allows, across the domain: {clash}"
            ) from None
        duals = found.forces[1:] - found.multiplier[1:]
        multiplier = lengths(found.multiplier[1:]) / radii
        fields = {
            "multiplier": multiplier,
            "plastic": multiplier > 1 - lengths(found.slack[1:]) / radii,
        }
        z = marini(grid, dual_jets(-level.load.means, duals))
        u_cr = without_mean(grid, found.u) if level.is_pinned else found.u
        v, steps = self._conforming(level)
        return Solution(u_cr, v, z, max(found.steps, steps), fields, found.floor)

    def _conforming(self, level: Level) -> tuple[ContinuousField, int]:
        """The conforming minimiser, if possible with room for the lifting of curved u_D."""
        grid = level.grid
        for radii in room_for_slope(level, "yield_stress"):
            try:
                found = _minimise(level, radii, conforming=True)
            except SolverError:
                continue
            return ContinuousField(grid, grid.p1, level.centred(found.u)), found.steps
        raise SolverError(
            "no piecewise linear function on this mesh has the values u_D and stays within the "
            "yield stress; start from a finer mesh, or leave the data some room"
        )

    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        u = within_slope(level, v, "yield_stress", lambda: self._conforming(level)[0])
        z = equilibrate(level, y)
        gap = _young(ufl.grad(u), z.flux.field, level.data("yield_stress"))
        return quadratic_bounds(level, u, z, dirichlet_density, gap)
