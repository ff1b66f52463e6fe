"""The sliding parts of the boundary, and the rigid motions that the supports leave free."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...mesh import Grid, Nodes, reachable
from ...quadrature import Pieces, rim_share
from ...spaces import rigid_motions
from ...support import InputError, anywhere, first_point, largest, lengths, totals
from ..boundary.parts import Boundary

# Outward normals that differ by less belong to one plane, whose vertices a file has rounded.
_SAME_PLANE = 1e-2
# The same for opposite ones, which may also be those of a thin wedge.
_OPPOSITE = 1e-4
_SLIGHT_KINK = np.radians(25)
_MOST_DIRECTIONS = 100
_FREE = 1e-13


class Sliding(NamedTuple):
    """The constraint at some nodes: v = shift + projector · anything.

    Attributes:
        projectors: (dim, dim, nodes).
    """

    projectors: np.ndarray
    shifts: np.ndarray

    def along(self, nodal: np.ndarray) -> np.ndarray:
        """The part that is free of some vectors, which have the shape (..., dim, nodes)."""
        return np.einsum("abn,...bn->...an", self.projectors, nodal)


@dataclass(frozen=True)
class Supports:
    """What the starting mesh shows.

    Attributes:
        normals: The directions of the sliding planes, a row each.
        is_flat: Whether the facets lie in such planes up to rounding.
        free: Orthonormal combinations of `rigid_motions` that nothing holds, a row each.
        coercivity: The least mean square of r·n on the sliding facets, over the other unit ones.
    """

    normals: np.ndarray
    is_flat: bool
    free: np.ndarray
    coercivity: float

    def planes(self, boundary: Boundary) -> list[np.ndarray]:
        """Flags of the sliding facets of each direction."""
        nearest = np.zeros(boundary.sliding.shape, int)
        if len(self.normals):
            cosines = self.normals @ boundary.grid.map.normals[:, boundary.sliding]
            nearest[boundary.sliding] = np.abs(cosines).argmax(axis=0)
        return [boundary.sliding & (nearest == i) for i in range(len(self.normals))]

    def at(self, boundary: Boundary, nodes: Nodes) -> Sliding:
        """The constraint of the sliding parts; where they disagree, the nearest to all."""
        dim = boundary.grid.dim
        squares, pushes = np.zeros((nodes.size, dim, dim)), np.zeros((nodes.size, dim, 1))
        for normal, on, value in self.conditions(boundary, nodes):
            squares[on] += np.outer(normal, normal)
            pushes[on, :, 0] += value * normal
        held, shifts = squares.any(axis=(1, 2)), np.zeros((nodes.size, dim))
        values, axes = np.linalg.eigh(squares[held])
        is_held = values > _OPPOSITE**2 / 100
        weights = is_held / np.maximum(values, 1e-30)
        shifts[held] = (axes * weights[:, None] @ axes.swapaxes(1, 2) @ pushes[held])[..., 0]
        projectors = np.tile(np.eye(dim), (nodes.size, 1, 1))
        projectors[held] = axes * ~is_held[:, None] @ axes.swapaxes(1, 2)
        return Sliding(np.moveaxis(projectors, 0, -1), shifts.T)

    def conditions(
        self, boundary: Boundary, nodes: Nodes
    ) -> list[tuple[np.ndarray, np.ndarray, float]]:
        """Triples of a normal n, flags of nodes, and the value of v·n at those."""
        moved, by = boundary.moved or (np.zeros_like(boundary.sliding), np.zeros(boundary.grid.dim))
        return [
            (normal, nodes.closure(flags & part), value)
            for normal, flags in zip(self.normals, self.planes(boundary), strict=True)
            for part, value in ((~moved, 0.0), (moved, float(normal @ by)))
            if anywhere(boundary.grid.comm, flags & part)
        ]

    def motions(self, grid: Grid, points: np.ndarray) -> np.ndarray:
        """The free motions at some points: (motions, dim, ...)."""
        return np.tensordot(self.free, rigid_motions(grid, points), 1)


def supports_of(boundary: Boundary) -> Supports:
    """Find the planes and the free motions. Collective."""
    grid, facets = boundary.grid, boundary.sliding
    if where := grid.locate(~reachable(grid, boundary.essential)):
        raise InputError(
            f"the part of the mesh near {where} shares no facet with the rest and has no Dirichlet "
            "facet; put some of its boundary into dirichlet, or solve on each part by itself"
        )
    own, areas = grid.map.normals[:, facets], grid.map.facet_measures[facets]
    planes, normals = _grouped(grid, own, areas)
    sites, dim = Pieces.of(grid, facets), grid.dim
    is_flat = not anywhere(grid.comm, lengths(own - planes) > rim_share(sites))
    _warn_of_kinks(grid, facets, planes)
    corners = sites.coordinates()
    # The mean square of an affine function, from its values at the vertices and their sum.
    corners = np.append(corners, corners.mean(axis=1, keepdims=True), axis=1)
    weights = np.append(np.ones(dim), dim**2)[:, None] * areas / (dim * (dim + 1))
    across = np.einsum("ravn,an->rvn", rigid_motions(grid, corners), planes)
    gram = totals(grid.comm, np.einsum("rvn,svn,vn->rsn", across, across, weights))
    values, axes = np.linalg.eigh(gram / (totals(grid.comm, areas[None])[0] or 1))
    is_free = (values < _FREE) & (not boundary.has_dirichlet)
    return Supports(normals, is_flat, axes.T[is_free], values[~is_free].min(initial=np.inf))


def _warn_of_kinks(grid: Grid, facets: np.ndarray, normals: np.ndarray) -> None:
    vertices = grid.p1.of_facets(*np.nonzero(facets))
    terms = np.vstack([normals, np.ones(normals.shape[1])])[:, None] * np.ones((grid.dim, 1))
    sums = grid.p1.sum_at(vertices, terms)
    cosines = lengths(sums[:-1]) / np.maximum(sums[-1], 1)
    is_kink = (cosines > np.cos(_SLIGHT_KINK / 2)) & (cosines < 1 - 1e-9)
    if where := grid.locate(grid.p1.local(is_kink).any(axis=0) & facets):
        warnings.warn(
            f"sliding has a slight kink near {where}, which holds the body still there, so the gap "
            "will close very slowly. Sliding parts have to be flat",
            stacklevel=2,
        )


def _grouped(grid: Grid, own: np.ndarray, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each facet the normal of its plane, and the distinct ones up to their signs."""
    planes, found, left = np.zeros_like(own), list[np.ndarray](), np.ones(len(areas), bool)
    while (most := largest(grid.comm, areas[left])) > 0:
        if len(found) == _MOST_DIRECTIONS:
            raise InputError(
                f"sliding has facets of over {_MOST_DIRECTIONS} directions, but must consist of "
                "flat parts. On a curved one, the facets would hold each other's vertices"
            )
        leader = np.array(first_point(grid.comm, own[:, left & (areas == most)]))
        signs = np.sign(leader @ own)
        limits = np.where(signs > 0, _SAME_PLANE, _OPPOSITE)
        members = left & (lengths(own * signs - leader[:, None]) < limits)
        normal = totals(grid.comm, own * signs * areas * members)
        found.append(normal / np.linalg.norm(normal))
        planes[:, members], left = np.outer(found[-1], signs[members]), left & ~members
    return planes, np.reshape(found, (-1, grid.dim))
