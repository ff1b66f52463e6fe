"""From an admissible pair to bounds of the minimum. docs/guarantees.md has the derivations."""

from .boundary_rest import with_boundary_rest
from .contact import contact_work
from .convex import convex_bounds
from .elastic import elastic_bounds
from .energy import Bounds, Misfit, Norm
from .holding import friedrichs_with
from .linear import linear_bounds
from .nonlinear_quantity import Bracket, by_distance, by_slopes, slopes, value_at
from .offset import energy_with, quantity_with, work_on
from .pixels import PixelTerms, pixel_terms
from .quadratic import quadratic_bounds
from .quantity import Enclosure, linear_enclosure, prescribed_part
from .total_variation import fidelity_density, variation_bounds
from .yielding import across_yielding
