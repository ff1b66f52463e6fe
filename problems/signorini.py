"""The scalar Signorini problem."""

from dataclasses import dataclass

import numpy as np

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
from cr_rt_duality.data import Data, Functional, LevelData, datum, dirichlet_density
from cr_rt_duality.mesh import Part
from cr_rt_duality.solvers import Minimisation, minimise_above_contact
from cr_rt_duality.spaces import ContinuousField, Flux
from cr_rt_duality.support import InputError, anywhere


@dataclass(frozen=True, kw_only=True, eq=False)
class Signorini(LoadedProblem[Flux]):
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
    _ADMISSIBILITY = "to take the Dirichlet values and lie above chi"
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
        return quadratic_bounds(pair, data.load, dirichlet_density, boundary_slack=slack)
