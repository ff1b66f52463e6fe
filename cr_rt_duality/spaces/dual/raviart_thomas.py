"""Raviart–Thomas fields of any degree, in one basis for all cells.

With the Piola map y = J ŷ / |T|, the moments of the divergence and of the outflow are the same on
every cell. The basis lists the divergence-free fields first; each of the others has one mode as its
divergence. At degree k, the modes of a cell and of a facet are those of degree k − 1.
"""

from functools import cache
from math import comb

import basix
import numpy as np

from ...mesh import Grid, elevation, interpolating, lobatto_points, reference_cell
from ..fields import CellField
from ..gauss import moment_rule, rule
from .flux import Flux


def facet_modes(dim: int, degree: int) -> int:
    """The number of unknowns on a facet."""
    return comb(degree + dim - 2, dim - 1)


class RaviartThomas:
    """The basis on the reference cell.

    Attributes:
        solenoidal, is_solenoidal: How many of its fields are divergence-free, and their flags.
        outflow: The integrals of y·n against each facet's modes: (facets, modes, basis).
        constants: The coefficients of the constant unit fields: (dim, divergence-free basis).
    """

    def __init__(self, dim: int, degree: int):
        self.dim, self.degree = dim, degree
        self._element = basix.create_element(
            basix.ElementFamily.RT, reference_cell(dim), degree, basix.LagrangeVariant.legendre
        )
        points, weights = rule(dim, 2 * degree)
        values, *slopes = self._element.tabulate(1, points[:, 1:])
        weighted = (values * np.sqrt(weights)[:, None, None]).swapaxes(1, 2)
        orthonormal = np.linalg.inv(np.linalg.qr(weighted.reshape(-1, values.shape[1]), "r"))
        divergence = sum(slope[..., axis] for axis, slope in enumerate(slopes))
        moments = moment_rule(dim, degree - 1, 2 * degree)[1] @ divergence @ orthonormal
        left, sizes, right = np.linalg.svd(moments)
        free, lifts = right[len(sizes) :].T, right[: len(sizes)].T / sizes @ left.T
        self.solenoidal, self._basis = free.shape[1], orthonormal @ np.hstack([free, lifts])

        self.is_solenoidal = np.arange(values.shape[1]) < self.solenoidal
        self.constants = np.tensordot(weights, self.at(points), 1)[:, : self.solenoidal]

        points, tests = moment_rule(dim - 1, degree - 1, 2 * degree)
        inward = np.vstack([-np.ones(dim), np.eye(dim)])
        normal = [inward[i] @ self.at(np.insert(points, i, 0, axis=1)) for i in range(dim + 1)]
        self.outflow = np.array([-dim * tests @ values for values in normal])
        moments = self.outflow.reshape(-1, self.outflow.shape[-1])[:, : self.solenoidal]
        self._extension = np.linalg.pinv(moments, rtol=1e-10)
        vertices = np.eye(dim + 1)[1:]
        lowest = (vertices[:, :, None] - vertices[:, None]) / dim @ self.outflow[:, 0]
        whole = interpolating(self.at(lobatto_points(dim, degree)).swapaxes(0, 1), dim)
        self._higher_order = whole - elevation(dim, 1, degree) @ lowest

    def at(self, points: np.ndarray) -> np.ndarray:
        """The basis at barycentric points: (points, dim, basis)."""
        values = self._element.tabulate(0, np.ascontiguousarray(points[:, 1:]))[0]
        return values.swapaxes(1, 2) @ self._basis

    def moments(self, coefficients: np.ndarray) -> np.ndarray:
        """The outflow's moments, (modes, facets, cells), of fields with these coefficients."""
        return np.tensordot(self.outflow.swapaxes(0, 1), coefficients, 1)

    def flux(self, grid: Grid, coefficients: np.ndarray, free: np.ndarray, g: np.ndarray) -> Flux:
        """The fields as a flux, with the higher moments joined in the way that costs least.

        Both sides of a facet get the mean of their higher moments, by a divergence-free change.
        On the flagged `free` facets of the boundary they become those of g.
        """
        frames, moments = grid.frames, self.moments(coefficients)
        if len(moments) == 1:
            return Flux(grid, frames.unsorted(moments[0]))
        halves = grid.cr.sum_at(frames.facets, moments) * ((grid.facet_sharing - 1) / 2)
        change = np.where(frames.sorted(free), moments - g, halves.take(frames.facets, axis=-1))
        change[0] = 0
        joined = coefficients.copy()
        joined[: self.solenoidal] -= self._extension @ np.concatenate(change.swapaxes(0, 1))
        higher_order = frames.map.push_vectors(self._higher_order @ (joined / grid.map.volumes), 0)
        field = CellField(grid, frames.unsorted(higher_order))
        return Flux(grid, frames.unsorted(moments[0]), field, is_raviart_thomas=True)


raviart_thomas = cache(RaviartThomas)
