"""The velocity of least energy among those that `divergence_free` can make."""

from contextlib import suppress

import numpy as np

from ...mesh import Nodes, interpolating, lobatto_points, on_facets
from ...quadrature import Pieces, evaluate, is_polynomial
from ...spaces import CellField, ContinuousField, CorrectedBasis, Flux
from ...support import Expr, SolverError
from ..cells.metric import Metric
from ..cells.stretching import limit_for
from ..cells.systems import SortedSystem
from ..minimisation import Minimisation
from ..petsc.factorisation import can_factorise
from ..petsc.matrices import by_kind
from .penalty import Incompressible, has_settled

_MOST_PASSES = 10


class Velocities:
    """The continuous velocities on some nodes, each with its corrections, for any loads."""

    def __init__(self, task: Minimisation, metric: Metric, nodes: Nodes, limit: str):
        grid, degree = task.grid, nodes.element.embedded_superdegree
        shapes = metric.shapes[metric.examples]
        self.basis = CorrectedBasis(degree, shapes, metric.means, task.u_D.scheme.keeps_order)
        means = on_facets(np.eye(len(nodes.points)), grid.dim)
        outflow = np.concatenate(np.einsum("afn,fb->ban", grid.frames.map.area_vectors, means))
        system = SortedSystem.in_bernstein(task, nodes, limit, components=grid.dim)
        self._task, stiffness = task, metric.local(self.basis.stiffness)
        self._solver = Incompressible(task.boundary, system, stiffness, outflow)

    def minimiser(self, start: ContinuousField, load: np.ndarray) -> ContinuousField:
        """With the Dirichlet values of the start, for the local vectors of a load."""
        solver, numbering = self._solver, self._solver.numbering
        grid, u, changes = start.grid, start.nodal, list[float]()
        pressure = np.zeros(grid.size)
        for _ in range(_MOST_PASSES):
            # A translation has no energy, but in a stiff cell its rounding errors would.
            local = numbering.local(u)
            local -= np.tile(local[: grid.dim], (len(local) // grid.dim, 1))
            forces = load + solver.outflow * pressure - solver.stiffness.times(local)
            change, more = solver.change(numbering.sum(forces), u)
            u, pressure = u + change, pressure + more
            if has_settled(grid, changes, change, u):
                break
        return self._task.centred_field(start.with_nodal(u))


def conforming_velocity(
    task: Minimisation, v: ContinuousField, viscosity: np.ndarray
) -> ContinuousField:
    """Improve a velocity for the means of all data, if that can be done by a factorisation."""
    grid, load, count = v.grid, task.load, len(v.nodes.points)
    if not can_factorise("corrected velocity", grid, grid.dim * v.nodes.index_map.size_global):
        return v
    outflow = grid.frames.sorted(np.broadcast_to(load.outflow, (grid.dim, *grid.exterior.shape)))
    force = on_facets(np.eye(count), grid.dim).T @ outflow
    force += load.means[:, None] * grid.map.volumes / count
    # The bounds do not rely on this step, so the velocity so far will do if it fails.
    with task.apart(options={}) as own, suppress(SolverError):
        metric = Metric.of(grid, CellField.constant(grid, viscosity), v.degree, oriented=True)
        velocities = Velocities(own, metric, v.nodes, "corrected velocity")
        v = velocities.minimiser(v, np.concatenate(force.swapaxes(0, 1)))
    return v


def nearest_velocity(
    task: Minimisation, metric: Metric, z: Flux, viscosity: Expr, start: ContinuousField
) -> ContinuousField:
    """Minimise ∫ ν |∇v − dev z / ν|², with the Dirichlet values and the degree of the start."""
    grid, dim, geometry = task.grid, task.grid.dim, task.grid.frames.map
    limit = limit_for(metric.stretching, "barrier or penalty")
    velocities = task.solver("velocity", lambda: Velocities(task, metric, start.nodes, limit))
    target = z.field.in_degree(start.degree)
    target = target - np.eye(dim)[..., None, None] * np.trace(target) / dim
    if not is_polynomial(grid, viscosity, 0):  # The matrices have the means of the viscosity.
        points = lobatto_points(dim, start.degree)
        nu = np.einsum("nii->n", metric.means)[metric.kinds] * metric.scales
        nu /= (geometry.inverses**2).sum(axis=(0, 1)) * geometry.volumes
        ratios = nu / evaluate(viscosity, Pieces.of(grid), points)
        target = interpolating(CellField(grid, target).at(points) * ratios, dim)
    pulled = geometry.pull_vectors(grid.frames.sorted_nodes(target), 1) * geometry.volumes
    basis = velocities.basis
    load = by_kind(basis.values.swapaxes(1, 2), metric.kinds, basis.on_split(pulled))
    return velocities.minimiser(start, load)
