"""From discrete data to candidates: linear, Newton, interior-point and saddle-point solvers."""

from .cell_law import SmoothEnergy
from .constrained import minimise_within
from .contact import minimise_above_contact, minimise_above_obstacle
from .contrast import stiffest
from .elastic import exact_moments, minimise_elastic, unbalanced
from .interior_point import ConeSolution, Infeasible
from .kinks import without_kinks
from .laplacian import Laplacian
from .linear import LinearSystem
from .minimisation import Candidates, Minimisation
from .options import checked_options
from .pixels import PixelIteration
from .plastic import conforming_below, minimise_below
from .potential import load_potential
from .quadratic import minimise_quadratic
from .reacting import Sinks
from .smooth import conforming_minimiser, minimise_smooth
from .stokes import minimise_stokes, with_flows, without_net_inflow
from .total_variation import minimise_variation
