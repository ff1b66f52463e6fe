"""The stress of a flow at a higher degree. Its Raviart–Thomas rows minimise ∫ |dev z|² / 2ν."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ...data import load_moments
from ...spaces import CellField, Flux, RaviartThomas, raviart_thomas
from ...support import anywhere
from ..cells.hybrid import Hybridisation, as_local, first_trace
from ..cells.metric import Metric
from ..cells.stretching import STRETCHED, limit_for
from ..cells.systems import SortedSystem
from ..minimisation import Minimisation
from .penalty import Incompressible


def _masses(metric: Metric, basis: RaviartThomas) -> Iterator[np.ndarray]:
    """The energy products, with the fields of one row after those of the other."""
    dim, free, done = basis.dim, basis.solenoidal, 0
    pairs = list(combinations_with_replacement(range(dim), 2))
    for grams in zip(*(metric.gram_matrices(basis.at, True, pair) for pair in pairs), strict=True):
        count, size = grams[0].shape[:2]
        full = np.sum([g for (a, b), g in zip(pairs, grams, strict=True) if a == b], axis=0)
        mass = np.zeros((count, dim, size, dim, size))
        for (a, b), gram in zip(pairs, grams, strict=True):
            mass[:, b, :, a] = -gram.swapaxes(1, 2) / dim
            mass[:, a, :, b] = (a == b) * full - gram / dim
        # The identity has no deviator. Stiffening it changes nothing for a cell without outflow.
        shapes = metric.shapes[metric.examples[done : (done := done + count)]]
        identity = np.linalg.inv(shapes).swapaxes(1, 2) @ basis.constants
        traces = identity @ full[:, :free]
        mass += np.einsum(
            "nai,nbj,n->naibj", traces, traces, 1 / (traces[..., :free] * identity).sum(axis=(1, 2))
        )
        yield mass.reshape(count, dim * size, dim * size)


def _systems(
    task: Minimisation, metric: Metric, basis: RaviartThomas
) -> tuple[Hybridisation, Incompressible]:
    dim, outflow = basis.dim, np.concatenate(basis.outflow)
    tests = np.einsum("ab,mi->mabi", np.eye(dim), outflow).reshape(dim * len(outflow), -1)
    is_free = np.tile(basis.is_solenoidal, dim)
    cells = Hybridisation(metric, _masses(metric, basis), tests, is_free, dim)
    limit = limit_for(metric.stretching, "barrier or penalty")
    system = SortedSystem.on_facets(task, limit, components=dim)
    is_mean = np.eye(basis.outflow.shape[1], 1)[..., None]
    normals = as_local(task.grid.frames.map.area_vectors[:, None] * is_mean)
    return cells, Incompressible(task.boundary, system, metric.local(cells.schur), normals)


def hybrid_stress(
    task: Minimisation, metric: Metric, means: np.ndarray
) -> tuple[np.ndarray, Flux, int]:
    """The facet means of the velocity, the stress, and the number of solves.

    Args:
        means: Facet means with the Dirichlet values.
    """
    grid, dim, basis = task.grid, task.grid.dim, raviart_thomas(task.grid.dim, task.degree)
    cells, solver = task.solver("stress", lambda: _systems(task, metric, basis))
    (f, g), numbering = load_moments(task.load, task.degree - 1), solver.numbering
    identity = basis.constants.T @ (grid.frames.map.inverses * grid.map.volumes)

    def response(trace: np.ndarray) -> np.ndarray:
        return cells.response(cells.varying(numbering.local(trace))).reshape(identity.shape)

    earlier = task.given if task.previous is None else CellField(grid, task.previous)
    if earlier is None:
        earlier = CellField(grid, np.zeros((dim, dim + 1, grid.size)))
    trace = np.concatenate(first_trace(task, earlier).swapaxes(0, 1))
    trace[:dim] = np.where(grid.cr.closure(task.boundary.dirichlet), means, trace[:dim])
    loaded = cells.completion(np.concatenate(-f)).reshape(identity.shape)
    stress = np.concatenate([response(trace) + loaded, -f], axis=1)
    for _ in range(2 + 3 * (metric.stretching > STRETCHED)):
        lacking = g - np.array([basis.moments(row) for row in stress])
        change, pressure = solver.change(numbering.sum(as_local(lacking)), trace)
        stress[:, : basis.solenoidal] += response(change) - pressure * identity
        trace += change
    rows = [basis.flux(grid, stress[a], task.boundary.neumann, g[a]) for a in range(dim)]
    z = Flux.stacked(rows, (dim,))
    if not anywhere(grid.comm, task.boundary.neumann):
        mean = grid.integral(np.trace(z.field.coefficients).mean(axis=0)) / (dim * grid.measure)
        z = replace(z, outflow=z.outflow - mean * grid.map.area_vectors)
    return trace[:dim], z, solver.iterations
