"""Finite element functions as arrays over the cells: fields, fluxes and the Marini formula."""

from .elements import as_cell_fields, check_element, has_parts
from .fields import CellField, ContinuousField, differentiate, restricted, with_functions
from .flat import in_plane, without_z
from .flux import Flux, dual_jets, marini
from .frames import Frames
from .gauss import modes, moment_rule, rule
from .jets import Jets
from .jumps import jump_integrals
from .lagrange import bernstein_gradients, lagrange
from .macro import MacroField, interpolated, parts_of, split_corners, split_rule
from .point_jets import PointJets, PointValues
from .raster import Raster
from .raviart_thomas import RaviartThomas, facet_modes, raviart_thomas
from .rigid import LONGEST, rigid_motions
from .solenoidal import CorrectedBasis, corrected_stiffness, divergence_free
from .split import SplitField, split_field
from .split_lagrange import split_lagrange
from .squares import by_pixel, divergence
from .stress import Stress, stress_element, symmetric_basis
from .transfer import (
    cr_at_vertices,
    cr_from_cells,
    cr_interpolant,
    elevated,
    facet_bubbles,
    node_average,
    with_facet_means,
)
