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
from .components import distances, reachable
from .distribute import Shard, distribute, partitioner, scatter
from .domain import Domain, Groups, Meshlike, as_domain, group_tags, list_groups, pack, unpack
from .dormant import DormantMesh
from .flat import flat_twin, flattened
from .grading import Forecast, face_bits, graded
from .grid import Grid
from .locate import cells_at
from .marking import mark_bulk
from .nodes import Nodes
from .parts import Part, Parts, shown
from .predict import predicted, refine_towards
from .refine import Refinement, can_split, edge_ends
from .split import Split, reference_corners, split_of
from .tiles import STEPS, Band, Tile
