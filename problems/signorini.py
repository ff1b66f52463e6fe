"""The scalar Signorini problem."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import ufl

from cr_rt_duality.adapt.level import Level
from cr_rt_duality.adapt.problem import LoadedProblem, Solution
from cr_rt_duality.admissible.equilibrium import equilibrate
from cr_rt_duality.admissible.obstacle import above_on_contact, check_has_minimum, pressing
from cr_rt_duality.bounds.convex import Bounds, quadratic_bounds
from cr_rt_duality.data.datum import Data, datum
from cr_rt_duality.data.densities import dirichlet_density
from cr_rt_duality.data.means import facet_means
from cr_rt_duality.data.trace import Trace
from cr_rt_duality.mesh.parts import Part
from cr_rt_duality.solvers.constrained import conforming_above, minimise_above
from cr_rt_duality.solvers.stretching import averaging_is_poor
from cr_rt_duality.spaces.fields import ContinuousField
from cr_rt_duality.spaces.flux import Flux, dual_jets, marini
from cr_rt_duality.spaces.transfer import node_average
from cr_rt_duality.support.errors import InputError
from cr_rt_duality.support.parallel import anywhere


@dataclass(frozen=True, kw_only=True, eq=False)
class Signorini(LoadedProblem):
    """Minimise ∫ ½ |∇v|² − (f, v) − (g, v) over v ≥ chi on the contact boundary.

    The discrete constraint is on the facet means. The flux is z = ∇u_cr − f_h (x − x_T) / d, whose
    normal component is the contact pressure, and the gap is ½ ‖∇v − z‖² + (z·n, v − chi).

    The result has the fields `contact_pressure` and `contact`, with one value a facet.

    Attributes:
        contact: The boundary part on which the constraint holds.
        chi: The obstacle there.
    """

    contact: Part
    chi: Data = datum(0, on="contact")
    _ADMISSIBILITY = "to take the Dirichlet values and lie above chi"

    def _constants(self) -> Literal["bounded below"]:
        return "bounded below"

    def _check(self, level: Level) -> None:
        if not anywhere(level.comm, level.contact):
            raise InputError("contact is empty; name a boundary part, or use Poisson")
        above_on_contact(level, node_average(level.grid, level.start()))
        check_has_minimum(level)

    def _solve(self, level: Level) -> Solution:
        grid, facets = level.grid, level.contact
        chi_h = facet_means(grid, level.boundary_data("chi"), "chi")[0]
        found, active = minimise_above(level, chi_h[facets], facets)
        pressure, contact = np.zeros((2, *facets.shape))
        pressure[facets], contact[facets] = found.multiplier[0], active
        z = marini(grid, dual_jets(-level.load.means, found.forces[1:]))
        z = z.joined(facets, pressure * grid.facet_measures)
        v, chi = node_average(grid, found.u), Trace(level, "chi", grid.p1)
        is_poor = averaging_is_poor(level, found.u, v)
        in_contact = chi.on & ~grid.p1.closure(facets & (contact == 0))
        v = v.with_nodal(np.where(in_contact, chi.nodal, v.nodal))
        if is_poor:
            v = conforming_above(level, v.with_nodal(chi.nodal), chi.on, v)
        contact[facets] = active | found.is_closing
        fields = {"contact_pressure": pressure, "contact": contact}
        return Solution(found.u, v, z, found.steps, fields, found.floor)

    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        u, heights = above_on_contact(level, v)
        forces = pressing(level, y.outflow * level.contact, heights * level.contact, v)
        z = equilibrate(level, y, outflow=level.load.outflow + forces)
        gap = dirichlet_density(ufl.grad(u) - z.flux.field)
        slack = (forces * heights).sum(axis=0)
        return quadratic_bounds(level, u, z, dirichlet_density, gap, boundary_slack=slack)
