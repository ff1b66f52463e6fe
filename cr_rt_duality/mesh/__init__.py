"""Meshes: geometry, tags, marking, refinement and rebalancing."""

from .bernstein import (
    bernstein,
    blossoms,
    degree_of,
    elevation,
    exponents,
    interpolating,
    lattice,
    lobatto_points,
    multinomial,
    on_facets,
    on_simplices,
    raised,
    reference_cell,
    reference_gradients,
    rows_of,
    subdivision,
    tabulated,
)
from .cell_data import UNTAGGED, CellData
from .components import Clusters, distances, reachable, single, stiffest
from .detached import DetachedMesh
from .distribute import Shard, distribute, partitioner, rebalanced, scatter, without_ghosts
from .domains.cuts import ROUND_THE_FACES, cones, halves, is_proper, signed_volumes
from .domains.domain import (
    Domain,
    Groups,
    Meshlike,
    as_domain,
    group_tags,
    list_groups,
    pack,
    unpack,
)
from .domains.flat import flat_twin
from .domains.parts import Part, Parts, shown
from .domains.split import Split, reference_corners, split_of
from .domains.tags import sparse_tags
from .geometry import cofactors
from .grid import Grid, Prolongation
from .locate import cells_at
from .nodes import Nodes
from .refinement.forecast import RING, CellArrays, Forecast, face_bits
from .refinement.marking import mark_bulk
from .refinement.passes import Plan, equidistributed, graded
from .refinement.refine import Refinement, can_split, edge_ends
