"""Polynomials on a simplex in the Bernstein basis."""

from functools import cache
from itertools import product
from math import factorial, prod

import numpy as np


@cache
def exponents(dim: int, degree: int) -> np.ndarray:
    """The multi-indices of the Bernstein basis; at degree 1, row `i` stands for vertex `i`."""
    indices = product(range(degree, -1, -1), repeat=dim + 1)
    return np.array([index for index in indices if sum(index) == degree])


def multinomial(index: np.ndarray) -> int:
    """The factor of the Bernstein polynomial with this multi-index."""
    return factorial(index.sum()) // prod(map(factorial, index))


def bernstein(points: np.ndarray, degree: int) -> np.ndarray:
    """The Bernstein basis at barycentric points; both run along the last axis."""
    if degree == 1:
        return points
    indices = exponents(points.shape[-1] - 1, degree)
    return np.stack([multinomial(i) * (points**i).prod(axis=-1) for i in indices], axis=-1)


def lattice(dim: int, degree: int) -> np.ndarray:
    """Equispaced barycentric points, in the order of the Bernstein basis."""
    return exponents(dim, degree) / degree if degree else np.full((1, dim + 1), 1 / (dim + 1))


def degree_of(coefficients: np.ndarray, dim: int) -> int:
    """The degree of the field with these Bernstein coefficients."""
    count = coefficients.shape[-2]
    return next(k for k in range(count) if len(exponents(dim, k)) == count)


def interpolating(values: np.ndarray, dim: int) -> np.ndarray:
    """The Bernstein coefficients of the polynomials with these values on the lattice."""
    degree = degree_of(values, dim)
    if degree <= 1:
        return values
    return np.linalg.inv(bernstein(lattice(dim, degree), degree)) @ values


def on_facets(coefficients: np.ndarray, dim: int) -> np.ndarray:
    """The means over each facet of the polynomials with these Bernstein coefficients."""
    touches = exponents(dim, degree_of(coefficients, dim)).T == 0
    return touches / touches.sum(axis=1, keepdims=True) @ coefficients


def reference_gradients(points: np.ndarray, degree: int) -> np.ndarray:
    """Gradients of the Bernstein basis, by complex-step differentiation: (dim, points, basis)."""
    dim = points.shape[-1] - 1
    steps = np.eye(dim + 1)[1:] - np.eye(dim + 1)[0]
    return np.array([bernstein(points + 1e-30j * step, degree).imag / 1e-30 for step in steps])
