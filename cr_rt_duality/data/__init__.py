"""Users' data on a level: the load, boundary values, coefficients and densities."""

from .body import Body, Unbalanced, is_balanced
from .boundary import Boundary, BoundaryData, Constant, Piecewise
from .densities import Densities, Density, along_axis, as_density, derivative, dirichlet_density
from .fenchel import Sampler
from .formulas import as_tensor, call_with_ufl
from .functional import Functional
from .given import ALL_DIRICHLET, Data, Datum, Shape, Slot, check_numbers, datum
from .image import Image, image_of
from .korn import korn_constants
from .level import LevelData
from .load import Load
from .material import Material, material_of
from .means import cell_means, facet_means
from .norms import norms, unbounded_cells
from .offset import Lowered, as_constant, common_offset, constant_term, offset_of, plus, samples_of
from .patches import Patch, patches
from .picture import Picture
from .poincare import poincare_constants, trace_factors
from .projection import Projection
from .reaction import Reaction
from .supports import Sliding, Supports, supports_of
from .tears import find_tear, is_untorn
from .trace import BoundaryPiece, Trace, curved_names, interpolant_on, miss_of, trace_of
