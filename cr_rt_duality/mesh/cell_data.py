"""Everything that travels with the cells through refinement, rebalancing and storage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .bernstein import degree_of, on_simplices
from .grid import Grid

UNTAGGED = np.iinfo(np.int32).min


@dataclass(frozen=True)
class CellData:
    """Named arrays whose last axis is the owned cell.

    Attributes:
        cells: One value a cell, which its children inherit.
        facets: Integers of the shape (dim + 1, cells). New facets inside a cell are `UNTAGGED`.
        fields: Bernstein coefficients of cell-wise polynomials, which are transferred exactly.
    """

    cells: dict[str, np.ndarray] = field(default_factory=dict)
    facets: dict[str, np.ndarray] = field(default_factory=dict)
    fields: dict[str, np.ndarray] = field(default_factory=dict)

    def map(self, transform: Callable[[np.ndarray], np.ndarray]) -> CellData:
        """The cell data with every array transformed, in the same order on all ranks."""
        groups = (self.cells, self.facets, self.fields)
        return CellData(
            *({name: transform(group[name]) for name in sorted(group)} for group in groups)
        )

    def plus(self, **groups: dict[str, np.ndarray]) -> CellData:
        """The cell data with further or replaced arrays."""
        return CellData(
            **{kind: arrays | groups.get(kind, {}) for kind, arrays in vars(self).items()}
        )

    def inherited(
        self, coarse: Grid, fine: Grid, parents: np.ndarray, parent_facets: np.ndarray
    ) -> CellData:
        """The cell data on a refined grid, given each cell's parent and each facet's (or −1)."""
        on_parent = np.nonzero(parent_facets >= 0)
        source = parent_facets[on_parent], parents[on_parent[1]]

        def facet_values(values: np.ndarray) -> np.ndarray:
            result = np.full(parent_facets.shape, UNTAGGED, np.int32)
            result[on_parent] = values[source]
            return result

        return CellData(
            {name: values[parents] for name, values in self.cells.items()},
            {name: facet_values(values) for name, values in self.facets.items()},
            {name: _restrict(c, coarse, fine, parents) for name, c in self.fields.items()},
        )


def _restrict(
    coefficients: np.ndarray, coarse: Grid, fine: Grid, parents: np.ndarray
) -> np.ndarray:
    degree = degree_of(coefficients, coarse.dim)
    inherited = np.take(coefficients, parents, axis=-1)
    if degree == 0:
        return inherited
    if degree == 1:
        steps = coefficients[..., 1:, :] - coefficients[..., :1, :]
        slopes = np.take(coarse.map.push_gradients(steps), parents, axis=-1)
        offsets = fine.map.corners - coarse.map.corners[:, :1, parents]
        return inherited[..., :1, :] + np.einsum("...kn,kvn->...vn", slopes, offsets)
    corners = coarse.map.barycentric(fine.map.corners, parents).swapaxes(0, 1)
    for index in np.ndindex(inherited.shape[:-2]):
        base = inherited[index][:1].copy()  # A constant stays exactly what it is.
        inherited[index] = base + on_simplices(inherited[index] - base, corners)
    return inherited
