"""From an admissible pair to bounds of the minimum. docs/guarantees.md has the derivations."""

from .common.energy import Bounds, Misfit, Norm
from .convex.fenchel_young import convex_bounds
from .convex.total_variation import variation_bounds
from .offset import energy_with, quantity_with, work_on
from .quadratic.boundary_rest import with_boundary_rest
from .quadratic.elastic import elastic_bounds
from .quadratic.hypercircle import contact_work, quadratic_bounds
from .quadratic.linear import linear_bounds
from .quadratic.yielding import across_yielding
from .quantities.linear import Enclosure, linear_enclosure, prescribed_part
from .quantities.nonlinear import Bracket, by_distance, by_slopes, slopes, value_at
from .residuals.friedrichs import friedrichs_with
