"""The velocity of least energy among those that `divergence_free` can make."""

from contextlib import ExitStack, suppress

import numpy as np

from ...data import Load
from ...mesh import exponents, on_facets
from ...spaces import ContinuousField, corrected_stiffness
from ...support import SolverError, largest
from ..petsc.assembly import LocalMatrices, Numbering
from ..petsc.direct import can_factorise
from ..petsc.local import LocalSystem

_DIRECT_UP_TO = {2: 1_000_000, 3: 120_000}
_PENALTY = 1e5
_PASSES = 30


def conforming_velocity(load: Load, v: ContinuousField, viscosity: np.ndarray) -> ContinuousField:
    """Improve a velocity with no net outflow from any cell, and keep its Dirichlet values."""
    grid, nodes = v.grid, v.nodes
    size = grid.dim * nodes.index_map.size_global
    if size > _DIRECT_UP_TO[grid.dim] or not can_factorise(grid.comm, grid.dim, size):
        return v
    count = len(nodes.points)
    means = on_facets(np.eye(count), grid.dim)
    outflow = np.einsum("kin,ia->nka", grid.map.area_vectors, means)
    outflow = outflow.reshape(grid.size, grid.dim * count)
    stiffness = viscosity[:, None, None] * corrected_stiffness(grid, v.degree)
    # The correction makes stretched cells stiff, and the penalty has to outweigh that.
    penalty = _PENALTY * np.einsum("naa->n", stiffness) / (outflow**2).sum(axis=1)
    force = load.means[:, None] * grid.map.volumes / len(exponents(grid.dim, v.degree))
    force = force + means.T @ np.broadcast_to(load.outflow, (grid.dim, grid.dim + 1, grid.size))
    force = force.reshape(grid.dim * count, grid.size).T

    def flat(nodal: np.ndarray) -> np.ndarray:
        return nodes.local(nodal).reshape(grid.dim * count, grid.size).T

    u, pressure, previous = v.nodal, np.zeros(grid.size), np.inf
    # The bounds do not rely on this step, so the best velocity so far will do if it fails.
    with ExitStack() as resources, suppress(SolverError):
        matrices = stiffness + penalty[:, None, None] * outflow[:, :, None] * outflow[:, None]
        by_node = np.arange(grid.dim * count).reshape(grid.dim, count).T.ravel()
        numbering = Numbering(
            nodes, nodes.of_cells, nodes.closure(load.boundary.essential), grid.dim
        )
        system = LocalSystem(numbering, resources).assemble(
            LocalMatrices.of(matrices[:, by_node][..., by_node])
        )
        for _ in range(_PASSES):
            pushing = pressure - penalty * (outflow * flat(u)).sum(axis=1)
            local = force + pushing[:, None] * outflow - np.einsum("nab,nb->na", stiffness, flat(u))
            u = u + system.solve(nodes.sum(local.T.reshape(grid.dim, count, grid.size)))
            leak = (outflow * flat(u)).sum(axis=1)
            pressure -= penalty * leak
            if not (error := largest(grid.comm, np.abs(leak))) < 0.9 * previous:
                break
            previous = error
    return v.with_nodal(u)
