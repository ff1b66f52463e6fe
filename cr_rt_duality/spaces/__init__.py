"""Finite element functions as arrays over the cells: fields, fluxes and the Marini formula."""

from .barycentric.macro import MacroField, interpolated, parts_of, split_corners, split_rule
from .barycentric.solenoidal import CorrectedBasis, divergence_free
from .barycentric.split_lagrange import split_lagrange
from .barycentric.stress import Stress, StressElement, stress_element, symmetric_basis
from .conversion.elements import as_cell_fields, check_element, has_parts
from .conversion.moving import SplitField, in_plane, split_field, without_z
from .dual.field import DualField
from .dual.flux import Flux, dual_jets, marini
from .dual.raviart_thomas import RaviartThomas, facet_modes, raviart_thomas
from .fields import CellField, ContinuousField, differentiate, restricted, with_functions
from .gauss import from_modes, modes, moment_rule, rule
from .primal.jets import Jets
from .primal.jumps import jump_integrals
from .primal.lagrange import bernstein_gradients, lagrange
from .primal.point_jets import PointJets, PointValues
from .primal.transfer import (
    averaged,
    cr_at_vertices,
    cr_from_cells,
    cr_interpolant,
    elevated,
    facet_bubbles,
    node_average,
    with_facet_means,
)
from .rigid import LONGEST, rigid_motions
