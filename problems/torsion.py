"""Elasto-plastic torsion."""

from dataclasses import dataclass

import ufl

from cr_rt_duality.adapt.problem import LoadedProblem
from cr_rt_duality.admissible import Pair, equilibrate
from cr_rt_duality.admissible.slope import check_boundary_slope, conforming_within, within_slope
from cr_rt_duality.bounds import Bounds, quadratic_bounds
from cr_rt_duality.data import Data, LevelData, cell_means, datum, dirichlet_density
from cr_rt_duality.solvers import Candidates, Infeasible, Laplacian, Minimisation, minimise_within
from cr_rt_duality.spaces import dual_jets, marini
from cr_rt_duality.support import Expr, InputError, lengths


def _young(r: Expr, s: Expr, radius: Expr) -> Expr:
    """½ |r|² − r·s + φ*(s) for |r| ≤ radius, as a sum of terms that are not negative."""
    size = ufl.sqrt(ufl.inner(s, s))
    nearest = radius / size * s
    plastic = dirichlet_density(r - nearest) + (size - radius) * (radius - ufl.inner(r, s) / size)
    return ufl.conditional(ufl.inner(s, s) > radius**2, plastic, dirichlet_density(r - s))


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

    yield_stress: Data = datum(1, above=0, slack=0.02)
    _ADMISSIBILITY = "to take the Dirichlet values and stay within the yield stress"

    def _check(self, data: LevelData) -> None:
        check_boundary_slope(data.u_D, data["yield_stress"])

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates:
        grid, radii = data.grid, cell_means(data.grid, data["yield_stress"], "yield_stress")[0]
        try:
            found = minimise_within(task, task.cr, radii)
        except Infeasible as clash:
            # Facet means of an admissible function would be feasible, so there is none.
            raise InputError(
                f"u_D is steeper than yield_stress allows, across the domain: {clash}"
            ) from None
        multiplier = lengths(found.multiplier[1:]) / radii
        is_plastic = multiplier > 1 - lengths(found.slack[1:]) / radii
        z = marini(grid, dual_jets(-data.load.means, found.forces[1:] - found.multiplier[1:]))
        v, steps = conforming_within(task, data.infimum("yield_stress"))
        u_cr = task.centred(grid.cr, found.u)
        fields = {"multiplier": multiplier, "plastic": is_plastic}
        return Candidates(u_cr, v, z, max(found.steps, steps), fields, found.floor)

    def _admit(
        self, data: LevelData, found: Candidates, task: Minimisation, laplacian: Laplacian
    ) -> Pair:
        v = within_slope(found.v, data.infimum("yield_stress"), task)
        return Pair(v, equilibrate(found.y, data.load, laplacian))

    def _bound(self, data: LevelData, pair: Pair) -> Bounds:
        gap = _young(ufl.grad(pair.v.function), pair.y.flux.field, data["yield_stress"])
        return quadratic_bounds(pair, data.load, dirichlet_density, gap)
