"""A coefficient pulled back to the reference cell: K = |T| J⁻¹ A J⁻ᵀ.

Refinement makes cells of a few shapes. Those whose K is the same up to a factor are of one kind,
and share all their local matrices.
"""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from math import comb, prod
from typing import NamedTuple

import numpy as np

from ..quadrature import Pieces, along_interfaces, cut_cells, evaluate, is_polynomial, sampled
from ..spaces import Frames, modes, rule
from ..support import Expr, anywhere, largest, smallest
from .moments import cells_of

# Vector fields at barycentric points: (points, dim, fields).
type Basis = Callable[[np.ndarray], np.ndarray]

_ENTRIES_A_CHUNK = 400_000


@cache
def _products(basis: Basis, dim: int, exactness: int) -> np.ndarray:
    """The means of the products of any two components: (dim, dim, fields, fields)."""
    points, weights = rule(dim, exactness)
    values = basis(points)
    products = np.tensordot(values * weights[:, None, None], values, (0, 0))
    return np.ascontiguousarray(products.swapaxes(1, 2))


class _Group(NamedTuple):
    """K and K⁻¹ of some kinds at the points of a rule, or at one: (kinds, points, dim, dim)."""

    tensors: np.ndarray
    inverses: np.ndarray
    exactness: int


class Metric:
    """K on all cells, finely enough for fields of a degree.

    Attributes:
        kinds: The kind of each cell. A cell on which A varies is a kind of its own.
        scales: The factor between each cell's K and that of its kind.
    """

    def __init__(self, frames: Frames, A: Expr, degree: int):
        grid, self.frames = frames.grid, frames
        self.scales, self.kinds = np.empty(grid.size), np.empty(grid.size, np.intp)
        self._maps, self._groups = frames.sorted(grid.gradients)[:, 1:], list[_Group]()
        is_constant, cells = is_polynomial(grid, A, 0), cells_of(frames)
        points = rule(grid.dim, 0 if is_constant else 2 * degree + 2)[0]
        is_cut = np.zeros(grid.size, bool) if is_constant else cut_cells(grid, A)
        values = _positive_values(A, cells, points)
        varies = (values != values[..., :1, :]).any(axis=tuple(range(values.ndim - 1)))

        plain = ~varies & ~is_cut
        tensors = self._scaled(values[..., :1, plain], plain)
        keys = np.rint(tensors.reshape(-1, grid.dim**2) * 2.0**40).astype(np.int64, order="C")
        _, first, self.kinds[plain] = np.unique(
            keys.view(f"V{8 * grid.dim**2}")[:, 0], return_index=True, return_inverse=True
        )
        self._groups.append(_Group(tensors[first], np.linalg.inv(tensors[first]), 2 * degree))
        if (smooth := varies & ~is_cut).any():
            tensors = self._scaled(values[..., smooth], smooth)
            self._add(smooth, _Group(tensors, np.linalg.inv(tensors), 2 * degree + 2))
        if anywhere(grid.comm, is_cut):
            direct, inverse = _projections(A, frames, cells[is_cut], 2 * degree)
            tensors, maps = self._scaled(direct, is_cut), frames.jacobians[..., is_cut]
            factors = (self.scales / grid.volumes)[is_cut]
            self._add(is_cut, _Group(tensors, _pulled_back(factors * inverse, maps), 4 * degree))

    def _scaled(self, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """K on some cells, over a scale that is recorded."""
        tensors = _pulled_back(values, self._maps[..., cells])
        traces = np.einsum("nqii->nq", tensors).max(axis=1)
        self.scales[cells] = traces * self.frames.grid.volumes[cells]
        return tensors / traces[:, None, None, None]

    def _add(self, cells: np.ndarray, group: _Group) -> None:
        self.kinds[cells] = sum(len(g.tensors) for g in self._groups) + np.arange(cells.sum())
        self._groups.append(group)

    @cached_property
    def corrections(self) -> int:
        """How many steps of iterative refinement the contrast and the stretching call for."""
        comm = self.frames.grid.comm
        spread = largest(comm, self.scales) / smallest(comm, self.scales) * self.stretching
        return int(np.searchsorted([1e7, 1e10, 1e11, 1e12, 1e12, 1e13], spread))

    @cached_property
    def stretching(self) -> float:
        """The largest ratio of the eigenvalues of a K, roughly."""
        means = np.concatenate([group.tensors.mean(axis=1) for group in self._groups])
        ratios = np.einsum("nii->n", means) * np.einsum("nii->n", np.linalg.inv(means))
        return largest(self.frames.grid.comm, ratios)

    def gram_matrices(self, basis: Basis, inverted: bool = False) -> Iterator[np.ndarray]:
        """The means of K a·b, or of K⁻¹ a·b, for all pairs of fields; some kinds at a time."""
        dim = self.frames.grid.dim
        products = _products(basis, dim, self._groups[0].exactness)
        count = products.shape[-1]
        yield np.empty((0, count, count))
        for group in self._groups:
            tensors = group.inverses if inverted else group.tensors
            points, weights = rule(dim, group.exactness)
            values = basis(points) if tensors.shape[1] > 1 else None
            chunk = _ENTRIES_A_CHUNK // (count * max(count, dim * tensors.shape[1])) + 1
            for start in range(0, len(tensors), chunk):
                part = tensors[start : start + chunk]
                if values is None:
                    yield np.tensordot(part[:, 0], products)
                else:
                    weighted = (part * weights[:, None, None]) @ values
                    yield values.reshape(-1, count).T @ weighted.reshape(len(part), -1, count)


def _positive_values(A: Expr, pieces: Pieces, points: np.ndarray) -> np.ndarray:
    values = sampled(A, pieces, points)
    if anywhere(pieces.grid.comm, (values if values.ndim == 2 else np.trace(values)) <= 0):
        return evaluate(A, pieces, points)  # A point has met a removable singularity.
    return values


def _projections(A: Expr, frames: Frames, cells: Pieces, degree: int) -> list[np.ndarray]:
    """The projections of A and of A⁻¹ on a degree, at the points of the rule of twice that degree.

    They give the right matrices on a cut cell, where samples of A would misplace the interface.
    """
    dim, parts = cells.dim, along_interfaces(A, cells.renumbered())
    (points, weights), count = rule(dim, degree), comb(degree + dim, dim)
    values = _positive_values(A, parts, points)
    both = np.array([values, 1 / values if values.ndim == 2 else np.linalg.inv(values.T).T])
    both *= weights[:, None] * parts.measures / cells.measures[parts.owners]
    corners = np.take_along_axis(parts.barycentric, frames.order[None, :, parts.cells], axis=1)
    moments = np.zeros((len(cells), prod(both.shape[:-2]), count))
    both, chunk = both.reshape(moments.shape[1], *both.shape[-2:]), _ENTRIES_A_CHUNK // count // 8
    for start in range(0, len(parts), chunk):
        some = slice(start, start + chunk)
        places = np.einsum("qc,cin->nqi", points, corners[..., some]).reshape(-1, dim + 1)
        tests = modes(places, degree).T.reshape(-1, len(points), count)
        np.add.at(moments, parts.owners[some], np.moveaxis(both[..., some], -1, 0) @ tests)
    at_points = moments @ modes(rule(dim, 2 * degree)[0], degree)
    return list(
        np.moveaxis(at_points, 0, -1).reshape(2, *values.shape[:-2], *at_points.shape[::-2])
    )


def _pulled_back(values: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Mᵀ A M for a map M on each cell, with the shape (cells, points, dim, dim)."""
    if values.ndim == 2:
        return np.einsum("kin,kjn->nij", maps, maps)[:, None] * values.T[..., None, None]
    maps = np.moveaxis(maps, -1, 0)[:, None]
    return maps.swapaxes(2, 3) @ np.ascontiguousarray(values.T) @ maps
