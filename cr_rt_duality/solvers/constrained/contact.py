"""Obstacles at a higher degree k, in the domain or on the contact boundary.

The function's Bernstein coefficients lie above those of χ. The flux is that of the hybrid method,
with the means against the Bernstein polynomials of degree k − 1 above those of χ. The multipliers
are then the Bernstein coefficients of the contact force, which so is nowhere negative.
"""

from functools import cache
from math import comb

import numpy as np

from ...admissible import Candidates
from ...data import BoundaryData, cell_moments, facet_moments, load_moments, trace_of
from ...mesh import bernstein, exponents
from ...spaces import CellField, ContinuousField, Flux, moment_rule, raviart_thomas
from ...support import Expr, largest
from ..cells.hybrid import Hybridisation, first_trace
from ..cells.metric import Metric
from ..cells.systems import SortedSystem
from ..cones.bernstein_program import BernsteinProgram
from ..cones.interior_point import ConeSolution, InteriorPoint
from ..cones.local_program import LocalProgram
from ..minimisation import Minimisation, by_degree
from .lowest_order import cones_above, lowest_above_contact, lowest_above_obstacle


@cache
def _bernstein_means(dim: int, degree: int) -> np.ndarray:
    """From the coefficients of modes to the means with the Bernstein polynomials for weights."""
    points, tests = moment_rule(dim, degree, 2 * degree)
    return comb(degree + dim, dim) * (tests @ bernstein(points, degree)).T


def _conforming(
    task: Minimisation, metric: Metric, chi: np.ndarray, on: np.ndarray, shares: np.ndarray
) -> tuple[ContinuousField, ConeSolution]:
    """The minimiser with the nodes flagged by `on` above χ, each weighted by its cell's share."""
    program = BernsteinProgram(task, metric)
    flags = (on & ~program.trace.on)[program.of_cells] & (shares > 0)
    cells = np.nonzero(flags)[1]
    obstacle = chi[program.of_cells][flags]
    cones = cones_above(task, obstacle, cells, (shares / np.maximum(flags.sum(axis=0), 1))[cells])
    rows = np.eye(len(flags))[None, :, None]
    return program.minimise(rows, flags, cones, largest(task.grid.comm, obstacle))


class _HybridProgram:
    """The unknowns are the modes on the facets, and then those inside the cell."""

    def __init__(self, task: Minimisation, metric: Metric, v: ContinuousField):
        grid, degree, basis = task.grid, task.degree, raviart_thomas(task.grid.dim, task.degree)
        self._task, self._metric, self._basis = task, metric, basis
        self.f, self.g = load_moments(task.load, degree - 1)
        outflow = np.concatenate(basis.outflow)
        self.shared = len(outflow)
        # The contact forces are unknown, so no field has a given load.
        tests = np.vstack([outflow, -np.eye(outflow.shape[1])[basis.solenoidal :]])
        masses = metric.gram_matrices(basis.at, inverted=True)
        self._cells = Hybridisation(metric, masses, tests, np.ones(outflow.shape[1], bool))
        self._system = SortedSystem.on_facets(task, "barrier or penalty")
        inside = cell_moments(grid, v, degree - 1, degree + max(degree, v.degree))
        self._start = np.vstack([self._system.numbering.local(first_trace(task, v)), inside])
        self._constants = np.zeros(len(self._start))
        self._constants[: self.shared + 1 : basis.outflow.shape[1]] = 1

    def minimise(
        self, rows: np.ndarray, flags: np.ndarray, obstacle: np.ndarray, weights: np.ndarray
    ) -> ConeSolution:
        task, stiffness = self._task, self._metric.local(self._cells.schur)
        load = np.vstack([*self.g.swapaxes(0, 1), self.f])
        cones = cones_above(task, obstacle, np.nonzero(flags)[1], weights)
        program = LocalProgram(
            self._system, stiffness, load, self._constants, rows[None, :, None], flags, weights
        )
        return InteriorPoint(program, cones, self._start).run(task.enough_in_cones)

    def solution(self, u: np.ndarray, forces: np.ndarray, outflow: np.ndarray) -> tuple:
        """u_cr and the flux, for contact forces with these moments in cells and on facets."""
        grid, boundary = self._task.grid, self._task.boundary
        coefficients = self._cells.response(u - self._constants[:, None] * u[0])
        coefficients[self._basis.solenoidal :] = -self.f - forces
        y = self._basis.flux(
            grid, coefficients, boundary.neumann | boundary.contact, self.g + outflow
        )
        return self._cells.facet_means(u[: self.shared])[0], y


def _above_obstacle(task: Minimisation, chi: Expr, nodal: np.ndarray) -> Candidates[Flux]:
    """Minimise over v ≥ χ in the domain, given the coefficients of χ's interpolant."""
    grid, degree, frames = task.grid, task.degree, task.grid.frames
    metric, v, steps = Metric.of(grid, 1, degree), task.given, 0
    if v is None:
        v, primal = _conforming(task, metric, nodal, np.ones(len(nodal), bool), grid.map.volumes)
        steps = primal.steps
    hybrid, means = _HybridProgram(task, metric, v), _bernstein_means(grid.dim, degree - 1)
    obstacle = means @ cell_moments(grid, chi, degree - 1, 2 * degree + 2)
    flags, weights = (
        np.ones(obstacle.shape, bool),
        np.tile(grid.map.volumes / len(means), len(means)),
    )
    found = hybrid.minimise(
        np.pad(means, [(0, 0), (hybrid.shared, 0)]), flags, obstacle.ravel(), weights
    )
    forces, slacks = found.multiplier.reshape(flags.shape), found.slack.reshape(flags.shape)
    u_cr, y = hybrid.solution(
        found.u, means.T @ (forces * weights.reshape(flags.shape)), 0 * hybrid.g
    )
    is_pressed = (
        forces * grid.map.volumes ** (2 / grid.dim) > degree**2 * slacks
    ) | found.is_closing.reshape(flags.shape)
    fields = {"multiplier": forces.mean(axis=0), "contact": is_pressed.mean(axis=0) > 0.5}
    source = CellField(grid, frames.unsorted(-forces))
    return Candidates(u_cr, v, y, max(steps, found.steps), fields, found.floor, source=source)


def _above_contact(task: Minimisation, chi: BoundaryData) -> Candidates[Flux]:
    """Minimise over v ≥ χ on the contact facets."""
    grid, degree, frames, contact = task.grid, task.degree, task.grid.frames, task.boundary.contact
    metric, v, steps = Metric.of(grid, 1, degree), task.given, 0
    if v is None:
        trace = trace_of(chi, grid.lagrange(degree))
        areas = (grid.map.facet_measures * contact).sum(axis=0)
        v, primal = _conforming(task, metric, trace.nodal, trace.on, areas)
        steps = primal.steps
    hybrid, means = _HybridProgram(task, metric, v), _bernstein_means(grid.dim - 1, degree - 1)
    shape = (grid.dim + 1, len(means), grid.size)
    flags = np.broadcast_to(frames.sorted(contact)[:, None], shape)
    obstacle = means @ facet_moments(grid, chi.pieces, degree - 1).swapaxes(0, 1)
    weights = np.broadcast_to(frames.map.facet_measures[:, None] / len(means), shape)
    rows = np.pad(np.kron(np.eye(grid.dim + 1), means), [(0, 0), (0, len(hybrid.f))])
    found = hybrid.minimise(rows, np.concatenate(flags), obstacle[flags], weights[flags])
    forces, is_pressed = np.zeros((2, *shape))
    forces[flags], spring = (
        found.multiplier[0],
        degree**2 / np.broadcast_to(grid.map.diameters, shape)[flags],
    )
    is_pressed[flags] = (found.multiplier[0] > spring * found.slack[0]) | found.is_closing
    u_cr, y = hybrid.solution(found.u, 0 * hybrid.f, (means.T @ (forces * weights)).swapaxes(0, 1))
    fields = {
        "contact_pressure": forces.mean(axis=1),
        "contact": 1.0 * (is_pressed.mean(axis=1) > 0.5),
    }
    fields = {name: frames.unsorted(values) for name, values in fields.items()}
    is_on = exponents(grid.dim, degree - 1).T == 0
    pressure = np.zeros((*is_on.shape, grid.size))
    pressure[is_on] = np.concatenate(forces)
    pressure = frames.unsorted_parts(frames.unsorted(pressure))
    return Candidates(u_cr, v, y, max(steps, found.steps), fields, found.floor, pressure=pressure)


minimise_above_obstacle = by_degree(lowest_above_obstacle, _above_obstacle)
minimise_above_contact = by_degree(lowest_above_contact, _above_contact)
