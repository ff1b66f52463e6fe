"""From discrete data to candidates: linear, Newton, interior-point and saddle-point solvers."""

from .cell_law import SmoothEnergy
from .constrained import conforming_above, minimise_above, minimise_within
from .interior_point import Constraints, Infeasible, minimise_in_cones
from .kinks import without_kinks
from .laplacian import Laplacian
from .linear import LinearSystem
from .minimisation import Candidates, Minimisation
from .potential import load_potential
from .quadratic import minimise_quadratic
from .saddle import divergence_error, solve_stokes, stress_jets
from .smooth import conforming_minimiser, minimise_smooth, with_best_average
from .stokes import minimise_stokes, with_flows, without_net_inflow
from .total_variation import minimise_variation
