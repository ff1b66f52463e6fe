"""Users' data on a level: the load, boundary values, coefficients and densities."""

from .boundary.continuity import check_continuity
from .boundary.parts import Boundary, BoundaryData, Constant
from .boundary.patches import Patch, patches
from .boundary.trace import BoundaryPiece, Trace, interpolant_on, seam, trace_of
from .functional import Functional
from .level import LevelData
from .measure.means import Piecewise, by_facet_number, cell_means, facet_means, nonzero_pieces
from .measure.norms import norms, unbounded_cells
from .measure.poincare import poincare_constants, trace_factors
from .scheme import Scheme, scheme_of
from .solid.body import Body, Unbalanced, is_balanced
from .solid.korn import korn_constants
from .solid.material import Material, material_of
from .solid.projection import Projection
from .solid.supports import Supports, supports_of
from .terms.image import ImageTerm, image_of
from .terms.load import Load
from .terms.moments import cell_moments, facet_moments, load_moments, sorted_cells
from .terms.reaction import Reaction
from .user.densities import (
    Densities,
    Density,
    along_axis,
    as_density,
    derivative,
    dirichlet_density,
)
from .user.fenchel import Sampler
from .user.fields import Field, as_differentiable, as_expression
from .user.formulas import as_tensor
from .user.given import ALL_DIRICHLET, Data, Datum, Shape, Slot, check_numbers, datum, selected
from .user.offset import common_offset, constant_term, offset_of, plus, samples_of
