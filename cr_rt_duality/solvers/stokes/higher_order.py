"""Stokes flow at a higher degree k: the hybrid stress, and the velocity that is nearest to it.

The stress has Raviart–Thomas rows and minimises ∫ |dev z|² / 2ν. The velocity is continuous, of
degree k, and divergence-free once each cell has its correction on the barycentric split.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ...data import load_moments
from ...mesh import interpolating, lattice, lobatto_points, on_facets
from ...quadrature import Pieces, evaluate, is_polynomial
from ...spaces import (
    CellField,
    ContinuousField,
    CorrectedBasis,
    Flux,
    RaviartThomas,
    facet_modes,
    raviart_thomas,
)
from ...support import Expr, anywhere
from ..cells.choice import STRETCHED
from ..cells.hybrid import first_trace, trace_matrix
from ..cells.metric import Metric
from ..minimisation import Minimisation
from ..petsc.assembly import Numbering, by_kind, symmetric_inverse
from .penalty import Incompressible

_RTOL = 1e-3


def _normals(task: Minimisation, metric: Metric) -> np.ndarray:
    """The outward normals times the facets' measures: (sorted facets, dim, cells)."""
    grid = task.grid
    return metric.frames.sorted(grid.map.area_vectors).swapaxes(0, 1)


def _responses(metric: Metric, basis: RaviartThomas) -> tuple[np.ndarray, np.ndarray]:
    """For each kind, the divergence-free stresses that answer a force, and the divergence."""
    dim, free, done = basis.dim, basis.solenoidal, 0
    pairs, found = list(combinations_with_replacement(range(dim), 2)), []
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
        inverse = symmetric_inverse(
            mass[:, :, :free, :, :free].reshape(count, dim * free, dim * free)
        )
        found.append(
            (
                inverse,
                inverse
                @ mass[:, :, :free, :, free:].reshape(count, dim * free, dim * (size - free)),
            )
        )
    inverse, to_load = map(np.concatenate, zip(*found, strict=True))
    return inverse, to_load


def hybrid_stress(
    task: Minimisation, metric: Metric, means: np.ndarray
) -> tuple[np.ndarray, Flux, int]:
    """The facet means of the velocity, the stress, and the number of solves.

    Args:
        means: Facet means to start from, with the Dirichlet values.
    """
    grid, frames, dim, degree = task.grid, metric.frames, task.grid.dim, task.degree
    basis = raviart_thomas(dim, degree)
    modes = facet_modes(dim, degree)
    f, g = load_moments(frames, task.load, degree - 1)
    free, fixed = basis.solenoidal, grid.cr.closure(task.boundary.dirichlet)
    numbering = Numbering(grid.cr, frames.facets, fixed, dim * modes)
    # A facet's unknowns are the modes of one component after those of the other.
    tests = np.einsum("ab,fmi->fambi", np.eye(dim), basis.outflow[..., :free]).reshape(
        -1, dim * free
    )
    hats = np.einsum("ab,mfv->famvb", np.eye(dim), trace_matrix(dim, degree, 1)).reshape(
        len(tests), -1
    )
    outflow = np.concatenate(np.kron(_normals(task, metric), np.eye(modes, 1)))
    inverse, to_load = task.solver("responses", lambda: _responses(metric, basis))
    system = task.solver(
        "stress",
        lambda: Incompressible(task, metric, numbering, tests @ inverse @ tests.T, outflow, hats),
    )
    identity = np.einsum("ain,ij->ajn", frames.map.inverses * grid.map.volumes, basis.constants)

    def response(local: np.ndarray) -> np.ndarray:
        stress = by_kind(inverse, metric.kinds, tests.T @ local) * metric.scales
        return stress.reshape(dim, free, grid.size)

    earlier = task.given if task.previous is None else CellField(grid, task.previous)
    if earlier is None:
        earlier = CellField(grid, np.zeros((dim, dim + 1, grid.size)))
    trace = first_trace(task, frames, earlier)
    trace[:, 0] = np.where(fixed, means, trace[:, 0])
    trace = numbering.local(np.concatenate(trace))
    loaded = by_kind(to_load, metric.kinds, np.concatenate(f)).reshape(dim, free, grid.size)
    stress = np.concatenate([response(trace) + loaded, -f], axis=1)
    for _ in range(2 + 3 * (metric.stretching > STRETCHED)):
        lacking = g - np.array([basis.moments(row) for row in stress])
        change, pressure = system.change(
            np.moveaxis(lacking, 2, 0).reshape(outflow.shape), trace, _RTOL
        )
        stress[:, :free] += response(change) - pressure * identity
        trace += change
    rows = [basis.flux(frames, stress[a], task.boundary.neumann, g[a]) for a in range(dim)]
    z = Flux.stacked(rows, (dim,))
    if not anywhere(grid.comm, task.boundary.neumann):
        mean = grid.integral(np.trace(z.field.coefficients).mean(axis=0)) / (dim * grid.measure)
        z = replace(z, outflow=z.outflow + mean * dim * grid.map.volumes * grid.map.gradients)
    return numbering.sum(trace)[::modes] / grid.facet_sharing, z, system.iterations


def nearest_velocity(
    task: Minimisation, metric: Metric, z: Flux, viscosity: Expr, start: ContinuousField
) -> ContinuousField:
    """Minimise ∫ ν |∇v − dev z / ν|², with the Dirichlet values and the degree of the start."""
    grid = task.grid
    frames = metric.frames
    dim = task.grid.dim
    degree = start.degree
    nodes = start.nodes
    basis = task.solver(
        "corrected basis",
        lambda: CorrectedBasis(degree, metric.shapes[metric.examples], metric.means),
    )
    numbering = Numbering(
        nodes, frames.sorted_nodes(nodes.of_cells), nodes.closure(task.boundary.dirichlet), dim
    )
    means = on_facets(np.eye(len(nodes.points)), dim)
    outflow = np.concatenate(np.einsum("fan,fb->ban", _normals(task, metric), means))
    hats = np.kron(lattice(dim, degree), np.eye(dim))
    system = task.solver(
        "velocity", lambda: Incompressible(task, metric, numbering, basis.stiffness, outflow, hats)
    )

    target = z.field.in_degree(degree)
    target = target - np.eye(dim)[..., None, None] * np.trace(target) / dim
    inverses = frames.map.inverses
    if not is_polynomial(grid, viscosity, 0):  # The matrices have the means of the viscosity.
        points = lobatto_points(dim, degree)
        nu = (
            np.einsum("nii->n", metric.means)[metric.kinds]
            * metric.scales
            / (inverses**2).sum(axis=(0, 1))
            / grid.map.volumes
        )
        ratios = nu / evaluate(viscosity, Pieces.of(grid), points)
        target = interpolating(CellField(grid, target).at(points) * ratios, dim)
    pulled = np.einsum("kin,akbn->aibn", inverses * grid.map.volumes, frames.sorted_nodes(target))
    load = by_kind(basis.values.swapaxes(1, 2), metric.kinds, basis.on_split(pulled))

    u, pressure = numbering.local(start.nodal), np.zeros(grid.size)
    for _ in range(2):
        change, more = system.change(
            load + outflow * pressure - system.stiffness.times(u), u, _RTOL
        )
        u, pressure = u + change, pressure + more
    coefficients = frames.unsorted(u.reshape(len(nodes.points), dim, grid.size).swapaxes(0, 1))
    return task.centred_field(start.with_nodal(nodes.mean(coefficients, np.ones(1))))
