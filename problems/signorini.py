"""The scalar Signorini problem."""

from dataclasses import dataclass

import numpy as np
from ufl import Form, dot, grad, inner

from cr_rt_duality.adapt.formulation import Formulated
from cr_rt_duality.adapt.model.problem import LoadedProblem
from cr_rt_duality.admissible import (
    Candidates,
    Pair,
    above_on_contact,
    check_has_minimum,
    room_at_seams,
    with_pressure,
)
from cr_rt_duality.bounds import Bounds, contact_work, quadratic_bounds
from cr_rt_duality.data import Data, Functional, LevelData, datum
from cr_rt_duality.forms import Discretisation, Forms, Measures
from cr_rt_duality.mesh import Part
from cr_rt_duality.solvers import Minimisation, minimise_above_contact
from cr_rt_duality.spaces import ContinuousField, Flux
from cr_rt_duality.support import Expr, InputError, anywhere


@dataclass(frozen=True, kw_only=True, eq=False)
class Signorini(Formulated[Flux], LoadedProblem[Flux]):
    """Minimise ∫ ½ |∇v|² − (f, v) − (g, v) over v ≥ chi on the contact boundary.

    At degree 1 the discrete constraint is on the facet means, and z = ∇u_cr − f_h (x − x_T) / d.
    Its normal component is the contact pressure, and the gap is ½ ‖∇v − z‖² + (z·n, v − chi).

    The result has the fields `contact_pressure` and `contact`, with one value a facet.

    Attributes:
        contact: The boundary part on which the constraint holds.
        chi: The obstacle there.
    """

    contact: Part
    chi: Data = datum(0, on="contact")

    def _phi(self, r: Expr) -> Expr:
        return inner(r, r) / 2

    def _phi_star(self, s: Expr) -> Expr:
        return inner(s, s) / 2

    def _energy(self, v: Expr, on: Measures) -> Form:
        """For v ≥ chi on the contact boundary."""
        return (self._phi(grad(v)) - self.f * v) * on.dx - self.g * v * on.ds_N

    def _dual_energy(self, y: Expr, on: Measures) -> Form:
        """For div y = −f, y·n = g on the Neumann boundary, and y·n ≥ 0 on the contact boundary."""
        work = dot(y, on.n) * self.u_D * on.ds_D + dot(y, on.n) * self.chi * on.ds_C
        return work - self._phi_star(y) * on.dx

    def _system(self, on: Discretisation) -> Forms:
        """The facet means are the unknowns, so π_h u ≥ χ_h is a bound. Its multiplier is z·n."""
        u, v = on.unknown()
        dphi, dpsi = grad(u), -self.f
        residual = (inner(dphi, grad(v)) + dpsi * v) * on.dx - self.g * v * on.ds_N
        return on.forms(residual, dphi, dpsi, least_on_contact="chi")

    # The steps of a level.

    _ADMISSIBILITY = "to take the Dirichlet values and lie above chi"
    _THIRD_PART = "contact"
    _HAS_CONES = True
    _CONSTANT = "bounded below"
    _MOVING = "u_D", "chi"

    def _room(self, Q: Functional) -> float:
        assert Q.through is not None
        return room_at_seams(Q.data.on_boundary("chi"), Q.data.u_D, Q.through)

    def _check(self, data: LevelData) -> None:
        if not anywhere(data.grid.comm, data.boundary.contact):
            raise InputError("contact is empty; name a boundary part, or use Poisson")
        zero = ContinuousField(data.grid, data.grid.p1, np.zeros(data.grid.p1.size))
        above_on_contact(zero, data.on_boundary("chi"), data.u_D)
        check_has_minimum(data.load)

    def _check_quantity(self, Q: Functional) -> None:
        if not Q.data.boundary.has_dirichlet and Q.within(Q.on_facets, Q.data.boundary.contact):
            raise InputError(
                "values on the contact boundary are bounded only if there is a Dirichlet part; "
                "take the mean over a region along it"
            )

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        return minimise_above_contact(task, data.on_boundary("chi"))

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        v = above_on_contact(found.v, data.on_boundary("chi"), data.u_D)
        return Pair(v, with_pressure(found, v, data.load, found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        slack = contact_work(pair)
        return quadratic_bounds(pair, data.load, self._phi, boundary_slack=slack)
