"""Meshes: geometry, tags, marking, refinement and rebalancing."""

from .bernstein import (
    bernstein,
    degree_of,
    exponents,
    interpolating,
    lattice,
    multinomial,
    on_facets,
    reference_gradients,
)
from .cell_data import UNTAGGED, CellData
from .components import reachable
from .distribute import Shard, distribute, partitioner, scatter
from .domain import Domain, Groups, as_domain, group_tags, list_groups, pack, unpack
from .grid import Grid
from .marking import mark_bulk
from .nodes import Nodes
from .parts import Part, Parts
from .predict import predicted, refine_towards
from .refine import Refinement, can_split
