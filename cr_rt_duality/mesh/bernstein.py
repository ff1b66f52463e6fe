"""Polynomials on a simplex in the Bernstein basis."""

from functools import cache, lru_cache
from itertools import permutations, product
from math import comb, factorial, prod

import basix
import numpy as np

_ENTRIES_IN_CACHE = 4000


@cache
def exponents(dim: int, degree: int) -> np.ndarray:
    """The multi-indices of the Bernstein basis; at degree 1, row `i` stands for vertex `i`."""
    if dim == 0:
        return np.array([[degree]])
    tails = (exponents(dim - 1, rest) for rest in range(degree + 1))
    return np.concatenate([np.insert(tail, 0, degree - tail[0].sum(), axis=1) for tail in tails])


def multinomial(index: np.ndarray) -> int:
    """The factor of the Bernstein polynomial with this multi-index."""
    return factorial(index.sum()) // prod(map(factorial, index))


def bernstein(points: np.ndarray, degree: int) -> np.ndarray:
    """The Bernstein basis at barycentric points; both run along the last axis."""
    if degree == 1:
        return points
    dim = points.shape[-1] - 1
    powers = points[..., None] ** np.arange(degree + 1)
    basis = _multinomials(dim, degree)
    for vertex, column in enumerate(exponents(dim, degree).T):
        basis = basis * powers[..., vertex, column]
    return basis


@cache
def _multinomials(dim: int, degree: int) -> np.ndarray:
    return np.array([float(multinomial(index)) for index in exponents(dim, degree)])


def tabulated(points: np.ndarray, degree: int) -> np.ndarray:
    """Like `bernstein`, for a short list of points that will be asked for again."""
    return _tabulated(np.asarray(points, float).tobytes(), points.shape[1], degree)


@lru_cache(256)
def _tabulated(points: bytes, corners: int, degree: int) -> np.ndarray:
    return bernstein(np.frombuffer(points).reshape(-1, corners), degree)


def rows_of(indices: np.ndarray) -> np.ndarray:
    """The places in `exponents` of multi-indices of one degree, which run along the last axis."""
    dim, degree = indices.shape[-1] - 1, int(indices.sum(axis=-1).max())
    digits = (degree + 1) ** np.arange(dim, -1, -1)
    return np.searchsorted(-exponents(dim, degree) @ digits, -indices @ digits)


@cache
def raised(dim: int, degree: int) -> np.ndarray:
    """For each multi-index of a degree and each vertex, the row with that entry one higher."""
    return rows_of(exponents(dim, degree)[:, None] + np.eye(dim + 1, dtype=int))


def lattice(dim: int, degree: int) -> np.ndarray:
    """Equispaced barycentric points, in the order of the Bernstein basis."""
    return exponents(dim, degree) / degree if degree else np.full((1, dim + 1), 1 / (dim + 1))


def degree_of(coefficients: np.ndarray, dim: int) -> int:
    """The degree of the field with these Bernstein coefficients."""
    return _degree_with(coefficients.shape[-2], dim)


@cache
def _degree_with(count: int, dim: int) -> int:
    return next(k for k in range(count) if comb(k + dim, dim) == count)


def reference_cell(dim: int) -> basix.CellType:
    """Basix's simplex of a dimension."""
    return (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)[dim - 1]


@cache
def lobatto_points(dim: int, degree: int) -> np.ndarray:
    """The lattice, warped as in DOLFINx so that interpolation stays accurate at high degrees."""
    if degree <= 2:
        return lattice(dim, degree)
    even, warped = (
        basix.create_element(basix.ElementFamily.P, reference_cell(dim), degree, variant).points
        for variant in (basix.LagrangeVariant.equispaced, basix.LagrangeVariant.gll_warped)
    )
    even, warped = (np.column_stack([1 - x.sum(axis=1), x]) for x in (even, warped))
    indices = np.rint(degree * even).astype(int)
    return np.where(indices > 0, warped, 0)[np.argsort(rows_of(indices))]


@cache
def _from_values(dim: int, degree: int) -> np.ndarray:
    return np.linalg.inv(bernstein(lobatto_points(dim, degree), degree))


def interpolating(values: np.ndarray, dim: int) -> np.ndarray:
    """The Bernstein coefficients of the polynomials with these values at the Lobatto points."""
    degree = degree_of(values, dim)
    if degree <= 1:
        return values
    # The matrix would magnify the rounding of a large constant part.
    base = values[..., :1, :]
    with np.errstate(invalid="ignore"):
        return base + _from_values(dim, degree) @ (values - base)


@cache
def elevation(dim: int, degree: int, higher: int) -> np.ndarray:
    """The matrix that writes a polynomial in the basis of a higher degree."""
    if higher == degree:
        return np.eye(comb(degree + dim, dim))
    rows = raised(dim, higher - 1)
    step = np.zeros((comb(higher + dim, dim), len(rows)))
    step[rows, np.arange(len(rows))[:, None]] = (exponents(dim, higher - 1) + 1) / higher
    return step @ elevation(dim, degree, higher - 1)


@cache
def _blossom_step(count: int, step: int, dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """For each choice among some arguments, its last one, and the rows of the step before."""
    choices, rows = exponents(count - 1, step), raised(dim, degree - step).T
    chosen = choices.argmax(axis=1)
    earlier = rows_of(choices - np.eye(count, dtype=int)[chosen])
    return chosen, earlier[:, None, None] * comb(degree - step + 1 + dim, dim) + rows


def blossoms(coefficients: np.ndarray, arguments: np.ndarray, times: int) -> np.ndarray:
    """De Casteljau's steps, with each choice of so many of the arguments.

    Args:
        coefficients: (basis, cells).
        arguments: Barycentric points or directions: (arguments, dim + 1, cells).

    Returns:
        The coefficients that are left: (choices, lower basis, cells).
    """
    dim, state = arguments.shape[1] - 1, coefficients
    degree, cells = degree_of(coefficients, dim), coefficients.shape[-1]
    for step in range(1, times + 1):
        chosen, places = _blossom_step(len(arguments), step, dim, degree)
        terms = state.reshape(prod(state.shape[:-1]), cells).take(places, axis=0)
        state = np.einsum("cibn,cin->cbn", terms, arguments[chosen])
    return state if times else state[None]


def on_simplices(coefficients: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The coefficients of scalar polynomials on simplices with these barycentric corners."""
    degree = degree_of(coefficients, corners.shape[1] - 1)
    result = np.empty((comb(degree + len(corners) - 1, degree), corners.shape[-1]))
    chunk = 16 + _ENTRIES_IN_CACHE // len(coefficients)
    for start in range(0, corners.shape[-1], chunk):
        some = slice(start, start + chunk)
        result[:, some] = blossoms(coefficients[:, some], corners[..., some], degree)[:, 0]
    return result


def on_facets(coefficients: np.ndarray, dim: int) -> np.ndarray:
    """The means over each facet of the polynomials with these Bernstein coefficients."""
    touches = exponents(dim, degree_of(coefficients, dim)).T == 0
    return touches / touches.sum(axis=1, keepdims=True) @ coefficients


def reference_gradients(points: np.ndarray, degree: int) -> np.ndarray:
    """Gradients of the Bernstein basis, by complex-step differentiation: (dim, points, basis)."""
    dim = points.shape[-1] - 1
    steps = np.eye(dim + 1)[1:] - np.eye(dim + 1)[0]
    return np.array([bernstein(points + 1e-30j * step, degree).imag / 1e-30 for step in steps])


@cache
def subdivision(dim: int, degree: int) -> np.ndarray:
    """Freudenthal's simplices between the points of a lattice: (simplices, dim + 1)."""
    starts = np.array(list(product(range(degree), repeat=dim)))
    paths = [
        np.cumsum([[0] * dim, *steps], axis=0) for steps in permutations(np.eye(dim, dtype=int))
    ]
    sums = (starts[:, None, None] + paths).reshape(-1, dim + 1, dim)
    indices = np.diff(sums, axis=-1, prepend=0, append=degree)
    return rows_of(indices[(indices >= 0).all(axis=(1, 2))])
