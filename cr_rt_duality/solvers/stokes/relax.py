"""Preparing a velocity so that making it divergence-free costs little energy.

The correction on the split magnifies a divergence many times over. So the velocity first takes a
few conjugate gradient steps towards the stress, with a penalty on its divergence. They leave the
flow through each facet as it is, and the bounds do not rely on how far they get.
"""

import numpy as np

from ...mesh import on_facets, reference_gradients
from ...spaces import ContinuousField, Flux, facet_bubbles, rule
from ...support import total

# About the energy of the correction for a divergence of norm one, by dimension.
_PENALTY = {2: 10.0, 3: 30.0}
_STEPS = {2: 4, 3: 12}
_CHUNK = 2048


class _Misfit:
    """½ ∫ ν |∇w − target|² + penalty ν (div w)², for changes w that keep the facets' flows."""

    def __init__(self, v: ContinuousField, viscosity: np.ndarray):
        grid = self._grid = v.grid
        self.points, weights = rule(grid.dim, 2 * v.degree - 2)
        self._derivatives = reference_gradients(self.points, v.degree).reshape(
            -1, len(v.nodes.points)
        )
        self._tests = self._derivatives.T * np.tile(weights, grid.dim)
        self._means = on_facets(np.eye(len(v.nodes.points)), grid.dim)
        self._bubbles = facet_bubbles(grid.dim, v.degree)
        self._weights = viscosity * grid.map.volumes
        self._normals = grid.map.normals

    def without_flow(self, local: np.ndarray, cells: slice = slice(None)) -> np.ndarray:
        """Take each facet's mean normal component off, with its bubble."""
        normals = self._normals[..., cells]
        return local - self._bubbles @ (normals * (normals * (self._means @ local)).sum(axis=0))

    def forces(self, local: np.ndarray, target: np.ndarray | None = None) -> np.ndarray:
        """The derivative on each cell: at a velocity if a target is given, else along a change."""
        dim, result = self._grid.dim, np.empty_like(local)
        for start in range(0, self._grid.size, _CHUNK):
            cells = slice(start, start + _CHUNK)
            inverses, normals = self._grid.map.gradients[:, 1:, cells], self._normals[..., cells]
            field = local[..., cells]
            field = self.without_flow(field, cells) if target is None else field
            along_edges = (self._derivatives @ field).reshape(dim, dim, len(self.points), -1)
            stress = np.einsum("ikqn,lkn->ilqn", along_edges, inverses)
            stress[range(dim), range(dim)] += _PENALTY[dim] * np.trace(stress)
            if target is not None:
                stress -= target[..., cells]
            pulled = np.einsum("ilqn,lkn->ikqn", stress, inverses * self._weights[cells])
            tested = self._tests @ pulled.reshape(dim, self._tests.shape[1], -1)
            on_bubbles = (normals * (self._bubbles.T @ tested)).sum(axis=0)
            result[..., cells] = tested - self._means.T @ (normals * on_bubbles)
        return result

    def diagonal(self) -> np.ndarray:
        """Roughly, the stiffness of each cell's nodes."""
        return (self._weights * (self._grid.map.gradients**2).sum(axis=(0, 1)))[None]


def relaxed(
    v: ContinuousField, y: Flux, viscosity: np.ndarray, kept: np.ndarray
) -> ContinuousField:
    """A velocity with the same flows and the same values on the `kept` facets, closer to y / ν."""
    grid, nodes, misfit = v.grid, v.nodes, _Misfit(v, viscosity)
    target = y.field.at(misfit.points) / viscosity
    target[range(grid.dim), range(grid.dim)] -= np.trace(target) / grid.dim
    inverse = ~nodes.closure(kept) / np.maximum(nodes.sum(misfit.diagonal()), 1e-300)

    def inner(a: np.ndarray, b: np.ndarray) -> float:
        return total(grid.comm, np.einsum("in,in->", a[:, : nodes.owned], b[:, : nodes.owned]))

    residual = -nodes.sum(misfit.forces(v.coefficients, target))
    change, direction = np.zeros_like(residual), inverse * residual
    first = size = inner(residual, direction)
    for _ in range(_STEPS[grid.dim]):
        response = nodes.sum(misfit.forces(nodes.local(direction)))
        if not (size > 1e-8 * first and (curvature := inner(direction, response)) > 0):
            break
        change += size / curvature * direction
        residual -= size / curvature * response
        previous, size = size, inner(residual, inverse * residual)
        direction = inverse * residual + size / previous * direction
    change = nodes.mean(misfit.without_flow(nodes.local(change)))
    return v.with_nodal(v.nodal + change)
