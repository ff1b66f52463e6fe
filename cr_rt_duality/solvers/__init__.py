"""From discrete data to candidates: linear, Newton, interior-point and saddle-point solvers."""

from .cells.contrast import stiffest
from .cells.stretching import stretching
from .cones.interior_point import ConeSolution
from .cones.jet_program import Constraints, minimise_in_cones
from .constrained.contact import minimise_above_contact, minimise_above_obstacle
from .constrained.lowest_order import minimise_within
from .constrained.plastic import conforming_below, minimise_below
from .constrained.total_variation import minimise_variation
from .diffusion.laplacian import Laplacian
from .diffusion.quadratic import minimise_quadratic
from .diffusion.reacting import Sinks
from .elasticity.stress import exact_moments, minimise_elastic, unbalanced
from .minimisation import Candidates, Minimisation
from .newton.cell_law import SmoothEnergy
from .newton.kinks import without_kinks
from .newton.smooth import conforming_minimiser, minimise_smooth, with_best_average
from .petsc.linear import LinearSystem
from .petsc.options import checked_options
from .stokes.flow import minimise_stokes, with_flows, without_net_inflow
from .stokes.potential import load_potential
from .stokes.saddle import divergence_error, solve_stokes, stress_jets
