"""A polynomial p of x beside a function v on each skew quadrilateral or hexahedron, and v − p.

With the multilinear map F of a parent, v∘F − p∘F is a polynomial, so rules integrate it exactly.
A warped face and its two triangles enclose a sliver. It belongs to one parent, and to the simplices
of the other, so there the difference of their polynomials comes on top.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ...mesh import (
    Split,
    bernstein,
    cofactors,
    exponents,
    interpolating,
    lobatto_points,
    reference_corners,
)
from ...support import InputError, anywhere, total
from ..gauss import rule
from .tensor_product import TensorProduct, tensor_points

# Beyond this degree, the rounding of Bernstein coefficients on a simplex looks like jumps.
HIGHEST_SOUND = 9
# By dimension: the degree at which to stop, unless the element needs more on affine cells.
_HIGHEST = {2: HIGHEST_SOUND, 3: 6}
# The remainder to aim at, relative to that at the element's degree, which is about the error of v.
_SHARE = 0.01
# The degree of the Bernstein polynomial above the reciprocal of the Jacobian determinant.
_MAJORANT = 4
_ENTRIES_AT_ONCE = 2**20


class Remainder(NamedTuple):
    """Upper bounds for a function w on each parent, or on the sliver at each of its facets.

    Attributes:
        heights: Of the absolute value of each component.
        measures, squares, largest: Of the set, of the integral of |∇w|² on it, and of max |∇w|.
    """

    heights: np.ndarray
    measures: np.ndarray
    squares: np.ndarray
    largest: np.ndarray

    def integral(self, power: float) -> np.ndarray:
        """Upper bounds of the integral of a power of |∇w|, by Hölder's inequality."""
        if power <= 2:
            return self.squares ** (power / 2) * self.measures ** (1 - power / 2)
        return self.squares * self.largest ** (power - 2)


@dataclass(frozen=True)
class Fit:
    """The nearest polynomials of a degree, in least squares.

    Attributes:
        axes: From x less a parent's centre to about [−1, 1]^dim: (parents, dim, dim).
        weights: Of products of Legendre polynomials of those: (parents, products, components).
        inside: v − p on the parents.
    """

    function: TensorProduct
    degree: int
    axes: np.ndarray
    weights: np.ndarray
    inside: Remainder

    @classmethod
    def of(cls, function: TensorProduct, degree: int) -> "Fit":
        """The fit of a degree, which is at least that of the element in each coordinate."""
        split, dim = function.split, function.grid.dim
        count, components = split.corners.shape[-1], len(function.base)
        axes = np.linalg.inv(
            _jacobians(split.centred_corners, np.full((1, dim), 0.5))[:, :, 0].T / 2
        )
        weights = np.empty((count, comb(degree + dim, dim), components))
        heights, slopes = np.empty((components, count)), np.empty((3, count))
        points = tensor_points(_chebyshev_points(degree + 2), dim)
        for some in _chunks(count, len(points) * weights.shape[1]):
            places = _corner_weights(points)[0] @ split.centred_corners[:, :-1, some]
            basis, values = _products(axes[some], places, degree), function.at(points, some).T
            gram = basis.mT @ basis
            weights[some] = np.linalg.solve(gram, basis.mT @ values)
            # The normal equations lose digits, which a second round brings back.
            weights[some] += np.linalg.solve(gram, basis.mT @ (values - basis @ weights[some]))
            misses = (values - basis @ weights[some]).T
            found = _enclosed(split.centred_corners[..., some], misses, degree)
            heights[:, some], slopes[:, some] = found.heights, found[1:]
        return cls(function, degree, axes, weights, Remainder(heights, *slopes))

    @classmethod
    def close_to(cls, function: TensorProduct, name: str) -> "Fit":
        """The fit of the lowest degree whose remainder hardly counts. Collective."""
        split, comm = function.split, function.grid.comm
        check_invertible(split, name)
        fit = cls.of(function, function.element.embedded_superdegree)
        enough = _SHARE**2 * total(comm, fit.inside.squares)
        sizes = (function.rest**2).sum(axis=0).max(axis=0) * (fit.axes**2).sum(axis=(1, 2))
        enough = max(enough, 1e-24 * total(comm, sizes * fit.inside.measures))
        last = min(max(function.degree, _HIGHEST[function.grid.dim]), HIGHEST_SOUND)
        while fit.degree < last and total(comm, fit.inside.squares) > enough:
            fit = cls.of(function, fit.degree + 1)
        return fit

    def _at(self, places: np.ndarray, parents: np.ndarray, slopes: bool = False) -> np.ndarray:
        """p less the base, or that and its gradient, at (dim, points, n) from the centres."""
        dim, found = len(places), []
        for some in _chunks(len(parents), places.shape[1] * self.weights.shape[1]):
            axes, weights = self.axes[parents[some]], self.weights[parents[some]]
            if slopes:
                along = _derivatives(dim, self.degree)[:, None] @ weights
                weights = np.concatenate([weights, *np.einsum("nik,inbc->knbc", axes, along)], 2)
            found.append((_products(axes, places[..., some], self.degree) @ weights).T)
        return np.concatenate(found, axis=-1)

    def coefficients(self) -> np.ndarray:
        """Those of p as a `CellField` on the simplices."""
        split, points = self.function.split, lobatto_points(self.function.grid.dim, self.degree)
        places = points @ split.centred_corners[:, split.places, split.parents]
        return self.function.coefficients(self._at(places, split.parents))

    @cached_property
    def slivers(self) -> Remainder:
        """The jump of p on the slivers inside the domain; zero at other facets. Collective."""
        function, split = self.function, self.function.split
        heights = np.zeros((len(function.base), *split.facets.shape))
        slopes = np.zeros((3, *split.facets.shape))
        if not anywhere(function.grid.comm, flags := split.is_warped & ~split.is_outer):
            return Remainder(heights, *slopes)

        def jumps(values: np.ndarray) -> np.ndarray:
            spread = np.zeros((*values.shape[:-1], *flags.shape))
            spread[..., flags] = values
            return values - split.across(spread)[..., flags]

        # The corners of a face span a tetrahedron, of which the sliver is one half.
        corners, parents = split.on_faces(split.centred_corners)[..., flags], np.nonzero(flags)[1]
        places = lobatto_points(3, self.degree) @ corners.swapaxes(0, 1)
        values = self._at(places, parents, slopes=True)
        found = np.array([interpolating(jumps(row), 3) for row in values])
        steps, gradients = np.split(found, [len(heights)])
        heights[:, flags] = np.abs(steps + jumps(function.base[:, parents])[:, None]).max(axis=1)
        volumes = np.abs(np.linalg.det((corners[1:] - corners[0]).T)) / 12
        means = ((_sliver_rule(self.degree) @ gradients) ** 2).sum(axis=(0, 1))
        slopes[:, flags] = volumes, volumes * means, np.linalg.norm(gradients, axis=0).max(axis=0)
        return Remainder(heights, *slopes)

    def heights(self) -> np.ndarray:
        """Bounds of each component of v − p on the simplices of each parent. Collective."""
        split, own = self.function.split, self.inside.heights
        beyond = split.across(own[:, None]) * split.is_warped + self.slivers.heights
        return np.maximum(own, beyond.max(axis=1))

    def has_slivers_apart(self) -> bool:
        """Whether each sliver lies in the simplices of one of its two parents. Collective.

        It does if the centre of a parent sees the triangles of both diagonals of each face.
        """
        split = self.function.split
        if len(split.corners) == 2:
            return True
        corners = split.on_faces(split.centred_corners)
        turns = np.array([np.linalg.det(np.roll(corners, i, axis=0)[:3].T).T for i in range(4)])
        reference = (reference_corners(3) - 0.5)[split.faces[:, :3]]
        signs = np.linalg.det(np.moveaxis(reference, 2, 1)) * np.linalg.det(self.axes)
        is_doubtful = ~(turns * signs > 0).all(axis=(0, 1)) & split.is_warped.any(axis=0)
        return not anywhere(self.function.grid.comm, is_doubtful)


def check_invertible(split: Split, name: str) -> None:
    """Refuse a function on parents in which a point may have several reference points."""
    if where := split.locate(~(_determinants(split.centred_corners) > 0).all(axis=0)):
        raise InputError(
            f"{name} is not defined in the cell near {where}, which is not convex or is nearly "
            "folded: its Jacobian is not seen to keep one sign"
        )


def _chunks(count: int, entries: int) -> Iterator[slice]:
    size = max(_ENTRIES_AT_ONCE // entries, 1)
    return (slice(start, start + size) for start in range(0, max(count, 1), size))


def _powers(dim: int, degree: int) -> np.ndarray:
    return exponents(dim, degree)[:, 1:]


def _products(axes: np.ndarray, places: np.ndarray, degree: int) -> np.ndarray:
    """The basis at places (dim, points, n): (n, points, products)."""
    tables = legendre.legvander(np.einsum("nik,kpn->inp", axes, places), degree)
    factors = (t[..., p] for t, p in zip(tables, _powers(len(places), degree).T, strict=True))
    return reduce(np.multiply, factors)


@cache
def _derivatives(dim: int, degree: int) -> np.ndarray:
    """For each axis, the matrix from weights to those of the derivative."""
    single, powers = np.zeros((degree + 1, degree + 1)), _powers(dim, degree)
    single[: max(degree, 1)] = legendre.legder(np.eye(degree + 1))
    are_equal = powers[:, None] == powers
    others = (np.delete(are_equal, axis, axis=2).all(axis=2) for axis in range(dim))
    return np.array([single[np.ix_(p, p)] * o for p, o in zip(powers.T, others, strict=True)])


def _corner_weights(points: np.ndarray) -> np.ndarray:
    """The multilinear basis and its derivatives: (1 + dim, points, corners)."""
    dim = points.shape[1]
    bits = reference_corners(dim)[:-1]
    factors = np.where(bits > 0, points[:, None], 1 - points[:, None])
    derivatives = (np.where(np.arange(dim) == axis, 2 * bits - 1, factors) for axis in range(dim))
    return np.array([factors, *derivatives]).prod(axis=-1)


def _jacobians(centred: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The derivatives of x: (reference axis, dim, points, parents)."""
    return _corner_weights(points)[1:, None] @ centred[:, :-1]


def _chebyshev_points(count: int) -> np.ndarray:
    return (1 + chebyshev.chebpts2(count)) / 2


def _bernstein(line: np.ndarray, degree: int) -> np.ndarray:
    return bernstein(np.column_stack([1 - line, line]), degree)


def _along_axes(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """The Kronecker product of the matrices, applied to (..., points, parents)."""
    *lead, _, count = values.shape
    done, left = int(np.prod(lead)), values.shape[-2]
    for matrix in matrices:
        left //= matrix.shape[1]
        values = matrix @ values.reshape(done, matrix.shape[1], left * count)
        done *= len(matrix)
    return values.reshape(*lead, done // int(np.prod(lead)), count)


def _determinants(centred: np.ndarray) -> np.ndarray:
    """The Bernstein coefficients of the Jacobian determinant, with a positive mean."""
    dim = len(centred)
    line = _chebyshev_points(_MAJORANT + 1)
    jacobians = _jacobians(centred, tensor_points(line, dim))
    values = (jacobians[0] * cofactors(jacobians)[0]).sum(axis=0)
    found = _along_axes([np.linalg.inv(_bernstein(line, _MAJORANT))] * dim, values)
    return found * np.sign(found.sum(axis=0))


def _largest(line: np.ndarray, dim: int, values: np.ndarray) -> np.ndarray:
    """A bound of the polynomials with these values: the sum of their Chebyshev coefficients."""
    inverse = np.linalg.inv(chebyshev.chebvander(2 * line - 1, len(line) - 1))
    return np.abs(_along_axes([inverse] * dim, values)).sum(axis=-2)


def _enclosed(centred: np.ndarray, misses: np.ndarray, degree: int) -> Remainder:
    """The heights and slopes of the polynomials of a degree with values at Chebyshev's points."""
    dim, line = len(centred), _chebyshev_points(degree + 2)
    # The gradient times the determinant has one degree more in each coordinate.
    nodes, weights = legendre.leggauss(degree + 2 + _MAJORANT // 2)
    gauss, inverse = (1 + nodes) / 2, np.linalg.inv(chebyshev.chebvander(2 * line - 1, degree + 1))
    values = chebyshev.chebvander(nodes, degree + 1) @ inverse
    rates = chebyshev.chebvander(nodes, degree) @ chebyshev.chebder(inverse, scl=2)
    along = [
        _along_axes([rates if axis == own else values for axis in range(dim)], misses)
        for own in range(dim)
    ]
    gradients = cofactors(_jacobians(centred, tensor_points(gauss, dim)))
    scaled = np.einsum("ikpn,icpn->ckpn", gradients, np.array(along))
    determinants = _determinants(centred)
    with np.errstate(divide="ignore", invalid="ignore"):
        # By Jensen's inequality, this is at least the reciprocal of the determinant.
        inverses = np.where(determinants > 0, 1 / determinants, np.inf)
        majorant = _along_axes([_bernstein(gauss, _MAJORANT)] * dim, inverses)
        integrand = (scaled**2).sum(axis=(0, 1)) * majorant
        squares = tensor_points(weights / 2, dim).prod(axis=1) @ integrand
        largest = np.linalg.norm(_largest(gauss, dim, scaled), axis=(0, 1)) * inverses.max(axis=0)
    return Remainder(_largest(line, dim, misses), determinants.mean(axis=0), squares, largest)


@cache
def _sliver_rule(degree: int) -> np.ndarray:
    """The matrix R for which |R c|² is the mean square on the sliver, of Bernstein coefficients c.

    The face is a + s (b − a) + t (d − a) + z (a − b + c − d) with z = s t, and its triangles have
    z = min(s, t).
    """
    (points, weights), (line, shares) = rule(2, 4 * degree + 2), rule(1, 2 * degree)
    s, t = (points[:, 1] + points[:, 2])[:, None], points[:, 2:]
    z, weights = s * t + (t - s * t) * line[:, 0], weights[:, None] * (t - s * t) * shares
    half = np.stack([1 - s - t + z, s - z, z, t - z], axis=-1).reshape(-1, 4)
    basis = bernstein(np.vstack([half, half[:, [0, 3, 2, 1]]]), degree)
    roots = np.sqrt(np.tile(weights.ravel(), 2) / (2 * weights.sum()))
    return np.linalg.qr(roots[:, None] * basis, mode="r")
