"""A coefficient pulled back to the reference cell: K = |T| J⁻¹ A J⁻ᵀ.

Cells whose K is the same up to a factor are of one kind.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from functools import cache, cached_property
from math import comb, prod
from typing import NamedTuple

import numpy as np

from ...data import Boundary, sorted_cells
from ...mesh import Grid
from ...quadrature import Pieces, along_interfaces, cut_cells, evaluate, is_polynomial, sampled
from ...spaces import bernstein_gradients, modes, rule
from ...support import Expr, anywhere, largest, lengths, smallest
from ..petsc.matrices import LocalMatrices, chunks
from .contrast import Cap, Contrast
from .kinds import Kinds, kinds_of

# Vector fields at barycentric points: (points, dim, fields).
type Basis = Callable[[np.ndarray], np.ndarray]

# Below this, a determinant of order three has lost too many digits.
_WELL_SHAPED = 1e-10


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


class Metric(Kinds):
    """K on all cells, finely enough for fields of a degree. Where A varies, a cell is its own kind.

    Attributes:
        cap: At an extreme contrast, what the scales have been lowered by.
    """

    def __init__(self, grid: Grid):
        self.grid, self._groups = grid, list[_Group]()
        self.scales, self.kinds = np.empty(grid.size), np.empty(grid.size, np.intp)
        self.cap: Cap | None = None

    @classmethod
    def of(cls, grid: Grid, A: Expr, degree: int, oriented: bool = False) -> Metric:
        """From a formula. With `oriented`, cells that are turned against each other differ."""
        self = cls(grid)
        is_constant, cells = is_polynomial(grid, A, 0), sorted_cells(grid)
        points = rule(grid.dim, 0 if is_constant else 2 * degree + 2)[0]
        is_cut = np.zeros(grid.size, bool) if is_constant else cut_cells(grid, A)
        values = _positive_values(A, cells, points)
        varies = (values != values[..., :1, :]).any(axis=tuple(range(values.ndim - 1)))

        plain = ~varies & ~is_cut
        tensors = self._scaled(values[..., :1, plain], plain)
        shapes = self.shapes[plain] if oriented else tensors
        first, self.kinds[plain] = kinds_of(shapes.reshape(-1, grid.dim**2))
        self._groups.append(_Group(tensors[first], np.linalg.inv(tensors[first]), 2 * degree))
        if (smooth := varies & ~is_cut).any():
            self._add_values(values[..., smooth], smooth, 2 * degree + 2)
        if anywhere(grid.comm, is_cut):
            direct, inverse = _projections(A, cells[is_cut], 2 * degree)
            tensors, maps = self._scaled(direct, is_cut), grid.frames.map.jacobians[..., is_cut]
            factors = (self.scales / grid.map.volumes)[is_cut]
            self._add(is_cut, _Group(tensors, _pulled_back(factors * inverse, maps), 4 * degree))
        return self

    @classmethod
    def at_points(cls, grid: Grid, values: np.ndarray, exactness: int) -> Metric:
        """From the values of A at the points of a rule."""
        self = cls(grid)
        self._add_values(values, np.ones(grid.size, bool), exactness)
        return self

    def times(self, factors: np.ndarray) -> Metric:
        """The metric of A times a number on each cell."""
        other = copy(self)
        other.scales = self.scales * factors
        vars(other).pop("corrections", None)
        return other

    def capped(self, cap: Cap) -> Metric:
        """The metric that solvers take at an extreme contrast."""
        other = self.times(cap.factors)
        other.cap = cap
        return other

    @cached_property
    def shapes(self) -> np.ndarray:
        """The Jacobians over their norms: (cells, dim, dim)."""
        jacobians = self.grid.frames.map.jacobians
        return np.moveaxis(jacobians / lengths(jacobians), -1, 0)

    @cached_property
    def examples(self) -> np.ndarray:
        """One cell of each kind."""
        return np.unique(self.kinds, return_index=True)[1]

    @cached_property
    def means(self) -> np.ndarray:
        """The mean of K for each kind: (kinds, dim, dim)."""
        dim = self.grid.dim
        weights = (rule(dim, g.exactness if g.tensors.shape[1] > 1 else 0)[1] for g in self._groups)
        parts = zip(weights, self._groups, strict=True)
        return np.concatenate([np.einsum("q,nqij->nij", w, group.tensors) for w, group in parts])

    def _add_values(self, values: np.ndarray, cells: np.ndarray, exactness: int) -> None:
        tensors = self._scaled(values, cells)
        self._add(cells, _Group(tensors, inverses(tensors), exactness))

    def _scaled(self, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """K on some cells, over a scale that is recorded."""
        tensors = _pulled_back(values, self.grid.frames.map.inverses[..., cells])
        traces = np.einsum("nqii->nq", tensors).max(axis=1)
        self.scales[cells] = traces * self.grid.map.volumes[cells]
        return tensors / traces[:, None, None, None]

    def _add(self, cells: np.ndarray, group: _Group) -> None:
        self.kinds[cells] = sum(len(g.tensors) for g in self._groups) + np.arange(cells.sum())
        self._groups.append(group)

    @cached_property
    def corrections(self) -> int:
        """How many steps of iterative refinement the contrast and the stretching call for."""
        comm = self.grid.comm
        spread = largest(comm, self.scales) / smallest(comm, self.scales) * self.stretching
        return int(np.searchsorted([1e7, 1e10, 1e11, 1e12, 1e12, 1e13], spread))

    @cached_property
    def stretching(self) -> float:
        """The largest ratio of the eigenvalues of a K, roughly."""
        ratios = np.einsum("nii->n", self.means) * np.einsum("nii->n", np.linalg.inv(self.means))
        return largest(self.grid.comm, ratios)

    def stiffness(self, degree: int) -> LocalMatrices:
        """∫ A∇v·∇w for the Bernstein basis."""
        matrices = self.gram_matrices(bernstein_gradients(self.grid.dim, degree))
        return self.local(np.concatenate(list(matrices)))

    def gram_matrices(
        self, basis: Basis, inverted: bool = False, axes: tuple[int, int] | None = None
    ) -> Iterator[np.ndarray]:
        """The means of K a·b, or of K⁻¹ a·b, for all pairs of fields; some kinds at a time.

        Args:
            axes: For a scalar A, two components in space of the fields J a and J b: only their
                product counts, in place of the scalar product.
        """
        dim, done = self.grid.dim, 0
        products = _products(basis, dim, self._groups[0].exactness)
        count = products.shape[-1]
        yield np.empty((0, count, count))
        for group in self._groups:
            tensors = group.inverses if inverted else group.tensors
            points, weights = rule(dim, group.exactness)
            values = basis(points) if tensors.shape[1] > 1 else None
            for kinds in chunks(len(tensors), count * max(count, dim * tensors.shape[1]) // 2):
                part = tensors[kinds]
                if axes is not None:
                    shapes = self.shapes[self.examples[done : (done := done + len(part))]]
                    part = np.einsum(
                        "nqii,na,nb->nqab", part, shapes[:, axes[0]], shapes[:, axes[1]]
                    )
                if values is None:
                    yield np.tensordot(part[:, 0], products)
                else:
                    weighted = (part * weights[:, None, None]) @ values
                    yield values.reshape(-1, count).T @ weighted.reshape(len(part), -1, count)


def metrics_of(
    boundary: Boundary, A: Expr, contrast: Contrast | None, degree: int, *reaction: np.ndarray
) -> tuple[Metric, Metric]:
    """Those for the conforming function and for the flux, which are one at a mild contrast."""
    grid = boundary.grid
    if contrast is None:
        return (Metric.of(grid, A, degree),) * 2
    low, high = contrast.low, contrast.high
    stiff = soft = Metric.of(grid, upper := contrast.seen_as(high), degree)
    if upper is not A:
        soft = Metric.of(grid, contrast.seen_as(low), degree)
    return (
        stiff.capped(Cap.at_vertices(boundary, high, *reaction)),
        soft.capped(Cap.at_facets(boundary, low, *reaction)),
    )


def _positive_values(A: Expr, pieces: Pieces, points: np.ndarray) -> np.ndarray:
    values = sampled(A, pieces, points)
    if anywhere(pieces.grid.comm, (values if values.ndim == 2 else np.trace(values)) <= 0):
        return evaluate(A, pieces, points)  # A point has met a removable singularity.
    return values


def _projections(A: Expr, cells: Pieces, degree: int) -> list[np.ndarray]:
    """The projections of A and of A⁻¹ on a degree, at the points of the rule of twice that degree.

    They give the right matrices on a cut cell, where samples of A would misplace the interface.
    """
    dim, parts = cells.dim, along_interfaces(A, cells.renumbered())
    (points, weights), count = rule(dim, degree), comb(degree + dim, dim)
    values = _positive_values(A, parts, points)
    both = np.array([values, 1 / values if values.ndim == 2 else np.linalg.inv(values.T).T])
    both *= weights[:, None] * parts.measures / cells.measures[parts.owners]
    moments = np.zeros((len(cells), prod(both.shape[:-2]), count))
    both = both.reshape(moments.shape[1], *both.shape[-2:])
    for some, tests in modes_on_parts(parts, cells, degree, degree):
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


def inverses(tensors: np.ndarray) -> np.ndarray:
    """Of symmetric matrices, by cofactors: several times as fast as NumPy's."""
    if tensors.shape[-1] == 3:
        t, turns = np.moveaxis(tensors, (-2, -1), (0, 1)).copy(), ((1, 2), (2, 0), (0, 1))
        cofactors = np.array(
            [[t[a, c] * t[b, d] - t[a, d] * t[b, c] for c, d in turns] for a, b in turns]
        )
        determinants = (t[0] * cofactors[0]).sum(axis=0)
        if (determinants > _WELL_SHAPED * np.trace(t) ** 3).all():
            return np.ascontiguousarray(np.moveaxis(cofactors / determinants, (0, 1), (-2, -1)))
        return np.linalg.inv(tensors)
    determinants = tensors[..., 0, 0] * tensors[..., 1, 1] - tensors[..., 0, 1] ** 2
    return tensors[..., ::-1, ::-1] * [[1, -1], [-1, 1]] / determinants[..., None, None]


def modes_on_parts(
    parts: Pieces, whole: Pieces, degree: int, exactness: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """For cells or facets that interfaces have cut, their modes on some of the parts at a time.

    Args:
        parts: With their numbers in `whole` for owners.

    Yields:
        Which parts, and the modes at the points of a rule there: (parts, points, modes).
    """
    vertices, count = whole.grid.frames.order[:, whole.cells], comb(degree + whole.dim, degree)
    if whole.facets is not None:
        vertices = vertices.T[whole.facets[:, None] != vertices.T].reshape(-1, whole.dim + 1).T
    points = rule(whole.dim, exactness)[0]
    for some in chunks(len(parts), count * len(points) // 2):
        own = parts[some]
        corners = np.take_along_axis(own.barycentric, vertices[None, :, own.owners], axis=1)
        places = np.einsum("qc,cin->nqi", points, corners).reshape(-1, whole.dim + 1)
        yield some, modes(places, degree).T.reshape(len(own), len(points), count)
