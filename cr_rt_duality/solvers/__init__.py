"""From discrete data to candidates: linear, Newton, interior-point and saddle-point solvers."""

from .cells.stretching import stretching
from .cells.systems import jet_system
from .cones.interior_point import Cones
from .cones.jet_program import JetProgram, of_gradient
from .constrained.contact import minimise_above_contact, minimise_above_obstacle
from .constrained.plastic import conforming_within, minimise_below
from .constrained.total_variation import minimise_variation
from .diffusion.quadratic import minimise_quadratic
from .diffusion.repairs import Repairs
from .elasticity.stress import minimise_elastic
from .minimisation import MULTIPLIER, Minimisation, Solution
from .newton.cell_law import SmoothEnergy
from .newton.kinks import smoothed, smoothing_shares, without_kinks
from .newton.line_search import step_length
from .newton.smooth import minimise_smooth, smooth_start
from .petsc.handling import ScopedOptions, checked_options, owned, petsc_errors, reason_name
from .petsc.linear import linear_options
from .petsc.matrices import JetMatrices
from .stokes.flow import minimise_stokes, nearest_flow
from .stokes.potential import load_potential
