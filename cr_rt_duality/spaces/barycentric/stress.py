"""Symmetric stresses in H(div) that are polynomials on each part of the barycentric split.

The map σ = J σ̂ Jᵀ / |T| keeps symmetry and equilibrium: it takes the tractions and the load of the
reference cell to J times those. So the element is worked out once, as a null space.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement
from math import comb, prod

import numpy as np

from ...mesh import Grid, interpolating, lobatto_points, reference_gradients
from ...support import Expr, lengths
from ..gauss import from_modes, modes, moment_rule, rule
from .macro import MacroField, split_corners

_NULL = 1e-9
_ROUNDING = 1e-15


@cache
def symmetric_basis(dim: int) -> np.ndarray:
    """An orthonormal basis of the symmetric matrices."""
    pairs = combinations_with_replacement(np.eye(dim), 2)
    basis = np.array([np.outer(a, b) + np.outer(b, a) for a, b in pairs])
    return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)


def _on_part(points: np.ndarray, part: int, degree: int) -> np.ndarray:
    """The modes of a part at barycentric points of the cell."""
    return modes(points @ np.linalg.inv(split_corners(points.shape[1] - 1)[part]), degree)


@cache
def _operators(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On coefficients of the shape (parts, matrices, modes): the tractions' jumps between parts,
    the divergence against the parts' modes, and the tractions against the facets' modes."""
    matrices, corners = symmetric_basis(dim), split_corners(dim)
    slopes = np.vstack([-np.ones(dim), np.eye(dim)])  # Those of the barycentric coordinates.
    on_facet, facet_tests = moment_rule(dim - 1, degree, 2 * degree)
    points, tests = moment_rule(dim, degree - 1, 2 * degree)
    gradients = reference_gradients(points, degree) @ from_modes(dim, degree)

    def placed(part: int, block: np.ndarray) -> np.ndarray:
        return np.einsum("p,tasm->tapsm", np.eye(dim + 1)[part], block)

    def traction(part: int, face: np.ndarray, normal: np.ndarray) -> np.ndarray:
        moments = facet_tests @ _on_part(on_facet @ face, part, degree).T
        return placed(part, np.einsum("tm,sa->tasm", moments, matrices @ normal))

    def divergence(part: int) -> np.ndarray:
        steps = np.linalg.inv(corners[part]).T[1:] @ slopes
        return placed(part, np.einsum("ktm,kb,sab->tasm", tests @ gradients, steps, matrices))

    jumps = []
    for i, j in combinations(range(dim + 1), 2):
        face, normal = np.delete(corners[i], j, axis=0), slopes[i] - slopes[j]
        jumps.append(traction(i, face, normal) - traction(j, face, normal))
    facets = [np.delete(np.eye(dim + 1), i, axis=0) for i in range(dim + 1)]
    outer = [traction(i, facet, -dim * slopes[i]) for i, facet in enumerate(facets)]
    return np.array(jumps), np.array([divergence(i) for i in range(dim + 1)]), np.array(outer)


def _fields(dim: int, degree: int, order: int, loads: slice) -> tuple[np.ndarray, np.ndarray]:
    """Of a degree, with tractions of an order: the stresses in equilibrium with no load, and for
    some modes of the cell and each direction, the least one with that load."""
    jumps, divergence, tractions = _operators(dim, degree)
    shape, beyond = jumps.shape[3:], tractions[:, comb(order + dim - 1, order) :]
    rows = np.concatenate([a.reshape(-1, prod(shape)) for a in (divergence, jumps, beyond)])
    points, tests = moment_rule(dim, degree - 1, 2 * degree)
    on_parts = [tests @ modes(points @ part, degree - 1)[loads].T for part in split_corners(dim)]
    wanted = -np.kron(np.concatenate(on_parts), np.eye(dim))
    wanted = np.pad(wanted, [(0, len(rows) - len(wanted)), (0, 0)])
    left, values, right = np.linalg.svd(rows)
    rank = (values > _NULL * values[0]).sum()
    inverse = right[:rank].T / values[:rank] @ left[:, :rank].T
    found = np.hstack([right[rank:].T, inverse @ wanted])
    wanted = np.pad(wanted, [(0, 0), (len(right) - rank, 0)])
    found += inverse @ (wanted - rows @ found)
    free, loaded = np.split(found.reshape(*shape, -1), [len(right) - rank], axis=-1)
    return free, loaded


class StressElement:
    """The stresses of an order with no load, and then one for each mode of a load and direction.

    Attributes:
        order: The degree of the tractions.
        degree: That of the stresses, one more than that of the loads.
        solenoidal: The number of those with no load.
        tractions: Their integrals against the facets' modes: (facets · modes · dim, fields).
    """

    def __init__(self, dim: int, order: int, degree: int):
        self.dim, self.order, self.degree = dim, order, degree
        free, loaded = _fields(dim, order, order, slice(None))
        self.solenoidal, fields = free.shape[-1], np.concatenate([free, loaded], axis=-1)
        if degree > order:
            top = _fields(dim, degree, order, slice(comb(order - 1 + dim, dim), None))[1]
            fields = np.pad(fields, [(0, 0), (0, 0), (0, top.shape[2] - free.shape[2]), (0, 0)])
            fields = np.concatenate([fields, top], axis=-1)
        outer = _operators(dim, degree)[2][:, : comb(order + dim - 1, order)]
        self._fields = fields
        self.tractions = np.tensordot(outer, fields, 3).reshape(-1, fields.shape[-1])

    def at(self, exactness: int) -> np.ndarray:
        """At the points of `split_rule`: (parts · points, matrices, fields)."""
        values = modes(rule(self.dim, exactness)[0], self.degree)
        return np.concatenate(np.einsum("mq,psmn->pqsn", values, self._fields, optimize=True))

    @cached_property
    def on_parts(self) -> np.ndarray:
        """In the cell's Bernstein basis: (parts, matrices, basis, fields)."""
        points = lobatto_points(self.dim, self.degree)
        values = [_on_part(points, i, self.degree).T @ part for i, part in enumerate(self._fields)]
        return interpolating(np.array(values), self.dim)


stress_element = cache(StressElement)


@dataclass(frozen=True)
class Stress:
    """A stress, by its coefficients in the element on each sorted cell."""

    grid: Grid
    element: StressElement
    coefficients: np.ndarray

    @classmethod
    def loaded(cls, grid: Grid, element: StressElement, f: np.ndarray, free: np.ndarray) -> Stress:
        """The stress that balances a load with these moments in each cell.

        Args:
            free: The coefficients of the fields with no load.
        """
        loads = np.concatenate(grid.frames.map.pull_vectors(f, 0).swapaxes(0, 1))
        coefficients = np.empty((element.tractions.shape[1], grid.size))
        coefficients[: element.solenoidal] = free
        coefficients[element.solenoidal :] = loads[: len(coefficients) - element.solenoidal]
        return cls(grid, element, coefficients)

    @cached_property
    def tractions(self) -> np.ndarray:
        """The integrals of σn against the modes: (dim, modes, sorted facets, cells)."""
        dim, matrix = self.grid.dim, self.element.tractions
        shape = dim + 1, len(matrix) // (dim * (dim + 1)), dim, self.grid.size
        pulled = (matrix @ self.coefficients).reshape(shape)
        return self.grid.frames.map.push_vectors(pulled).swapaxes(0, 2)

    @property
    def noise(self) -> np.ndarray:
        """For each cell, a bound of the forces that rounding may have put into it."""
        dim, matrix = self.grid.dim, np.abs(self.element.tractions)
        weights = np.linalg.norm(matrix.reshape(dim + 1, -1, matrix.shape[1]), axis=1).sum(axis=0)
        weights *= max(self.element.degree - 2, 1)
        sizes = weights @ np.abs(self.coefficients)
        return _ROUNDING * lengths(self.grid.frames.map.jacobians) * sizes

    @cached_property
    def outflow(self) -> np.ndarray:
        """The force through each facet: (dim, dim + 1, cells)."""
        return self.grid.frames.unsorted(self.tractions[:, 0])

    @cached_property
    def field(self) -> MacroField:
        """The stress itself."""
        grid, frames, jacobians = self.grid, self.grid.frames, self.grid.frames.map.jacobians
        images = np.einsum("ain,sij->sajn", jacobians / grid.map.volumes, symmetric_basis(grid.dim))
        images = np.einsum("sajn,bjn->sabn", images, jacobians)
        images = (images + images.swapaxes(1, 2)) / 2
        parts = [
            frames.unsorted(np.einsum("sabn,scn->abcn", images, part @ self.coefficients))
            for part in self.element.on_parts
        ]
        return MacroField.broken(grid, frames.unsorted_parts(np.array(parts)))

    def function(self) -> Expr:
        """UFL of DOLFINx functions."""
        return self.field.function("z")
