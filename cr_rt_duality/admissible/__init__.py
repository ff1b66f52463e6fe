"""From any candidates to an admissible pair, one module a constraint. No solver is trusted."""

from .absorption import absorb
from .candidates import Candidates, Drain, FluxSolver, checked, continuous, finite, solved_flux
from .contact import check_has_minimum
from .dirichlet import with_dirichlet_values
from .equilibrium import equilibrate, with_own_source
from .incompressible import dirichlet_flows, divergence_error, incompressible, with_flows
from .obstacle import (
    above_obstacle,
    check_obstacle,
    obstacle_values,
    room_above_obstacle,
    with_multiplier,
)
from .pair import Absorbed, Dual, Pair, Primal
from .sharpen import sharpened
from .signorini import above_on_contact, room_at_seams, with_pressure
from .slope import check_boundary_slope, lifting_slopes, slope_limits, within_slope
from .solid import clash, equilibrated, supported, unbalanced
from .unit_ball import magnitudes, scaled_globally, within_unit_ball
