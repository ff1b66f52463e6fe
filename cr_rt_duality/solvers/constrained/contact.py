"""Obstacles, in the domain or on the contact boundary.

The function's Bernstein coefficients lie above those of χ. At a degree k, the flux is that of the
hybrid method, with the means against the Bernstein polynomials of degree k − 1 above those of χ.
The multipliers are the Bernstein coefficients of the contact force, which so is nowhere negative.
"""

from dataclasses import replace
from functools import cache
from math import comb

import numpy as np

from ...admissible import Candidates
from ...data import BoundaryData, cell_means, cell_moments, facet_moments, load_moments, trace_of
from ...mesh import bernstein, exponents
from ...spaces import (
    CellField,
    ContinuousField,
    Flux,
    dual_jets,
    facet_modes,
    marini,
    moment_rule,
    node_average,
    raviart_thomas,
)
from ...support import Expr, anywhere, largest
from ..cells.hybrid import Hybridisation, as_local, first_trace
from ..cells.metric import Metric
from ..cells.stretching import averaging_is_poor
from ..cells.systems import SortedSystem
from ..cones import guesses
from ..cones.bernstein_program import BernsteinProgram
from ..cones.interior_point import Cones, ConeSolution, Guess
from ..cones.jet_program import JetProgram
from ..cones.local_program import LocalProgram
from ..diffusion.repairs import Repairs
from ..minimisation import Minimisation, Solution, by_degree
from .scales import cones_above


def _conforming(
    task: Minimisation, metric: Metric, chi: np.ndarray, on: np.ndarray, shares: np.ndarray
) -> tuple[ContinuousField, int]:
    """The minimiser with the nodes flagged by `on` above χ, each weighted by its cell's share."""
    program = BernsteinProgram(task, metric)
    flags = (on & ~program.trace.on)[program.of_cells] & (shares > 0)
    cells, obstacle = np.nonzero(flags)[1], chi[program.of_cells][flags]
    cones = cones_above(task, obstacle, cells, (shares / np.maximum(flags.sum(axis=0), 1))[cells])
    rows = np.eye(len(flags))[None, :, None]
    v, found = program.minimise(rows, flags, cones, largest(task.grid.comm, obstacle))
    return v, found.steps


def _above_means(
    task: Minimisation, cones: Cones, arms: np.ndarray, guess: Guess | None = None
) -> tuple[ConeSolution, np.ndarray]:
    """The Crouzeix–Raviart minimiser and its gradient. The arms lead from barycentres to cones."""
    unknowns, matrix = task.cr, np.insert(arms, 0, 1, axis=0)[None]
    if not (task.boundary.has_dirichlet or task.is_warm):
        unknowns = unknowns._replace(start=unknowns.start + largest(task.grid.comm, -cones.offset))
    program = JetProgram(task, unknowns, cones, matrix)
    return program.minimise(guess), program.forces[1:]


def _averaged(
    task: Minimisation, u_cr: np.ndarray, chi: np.ndarray, on: np.ndarray, in_contact: np.ndarray
) -> ContinuousField:
    """The node average, put onto χ at the vertices `in_contact`; or the conforming minimiser."""
    grid, average = task.grid, node_average(task.grid, u_cr)
    is_poor = task.is_conforming or averaging_is_poor(task.boundary, u_cr, average)
    if is_poor and anywhere(grid.comm, on & ~grid.p1.closure(task.boundary.dirichlet)):
        with task.apart() as own:
            return _conforming(own, Metric.of(grid, 1, 1), chi, on, grid.map.volumes)[0]
    return average.with_nodal(np.where(in_contact, chi, average.nodal))


def _lowest_obstacle(task: Minimisation, chi: Expr, nodal: np.ndarray) -> Candidates[Flux]:
    """Minimise over v ≥ χ in the domain, given the coefficients of χ's interpolant."""
    grid, means = task.grid, cell_means(task.grid, chi, "chi", rigorous=False)[0]
    # A slack s would be closed by a force of about s / h² on a cell, or s / h on a facet.
    spring = grid.map.volumes ** (-2 / grid.dim)
    if (found := task.solution) is None:
        cones = cones_above(task, means, None, grid.map.volumes)
        guess = guesses.above(task, means, spring)
        own, gradient = _above_means(task, cones, np.zeros((grid.dim, 1)), guess)
        z = marini(grid, dual_jets(-task.load.means - own.multiplier[0], gradient))
        found = Solution(own.u, z, own.multiplier[0], own.steps, own.floor)
        pressed, is_closing = own.is_pressed(spring), own.is_closing
    else:
        slack = grid.cr.local(found.u).mean(axis=0) - means
        pressed = is_closing = found.multiplier > spring * np.maximum(slack, 0)
    assert found.multiplier is not None
    v = _averaged(task, found.u, nodal, np.ones(grid.p1.size, bool), ~grid.p1.touched_by(~pressed))
    fields = {"multiplier": found.multiplier, "contact": pressed | is_closing}
    kept, repairs = guesses.of_multiplier(found.multiplier), Repairs(task)
    return Candidates(found.u, v, found.z, found.steps, repairs, fields, found.floor, guesses=kept)


def _lowest_contact(task: Minimisation, chi: BoundaryData) -> Candidates[Flux]:
    """Minimise over v ≥ χ on the contact facets."""
    grid, facets, trace = task.grid, task.boundary.contact, trace_of(chi, task.grid.p1)
    cells, areas = np.nonzero(facets)[1], grid.map.facet_measures[facets]
    pressure, pressed, is_closing = np.zeros((3, *facets.shape))
    spring = grid.map.volumes[cells] ** (1 - 2 / grid.dim) / areas
    if (found := task.solution) is None:
        obstacle, arms = chi.means[0][facets], -grid.map.centred_corners[:, facets] / grid.dim
        guess = guesses.above_on_facets(task, obstacle, spring)
        own, gradient = _above_means(task, cones_above(task, obstacle, cells, areas), arms, guess)
        pressure[facets], is_closing[facets] = own.multiplier[0], own.is_closing
        pressed[facets] = own.is_pressed(spring)
        z = marini(grid, dual_jets(-task.load.means, gradient))
        found = Solution(own.u, z, None, own.steps, own.floor)
    else:
        pressure[facets] = np.maximum(found.z.outflow[facets] / areas, 0)
        slack = (grid.cr.local(found.u) - chi.means[0])[facets]
        pressed[facets] = pressure[facets] > spring * np.maximum(slack, 0)
    z = found.z.joined(facets, pressure * grid.map.facet_measures)
    in_contact = trace.on & ~grid.p1.closure(facets & (pressed == 0))
    v = _averaged(task, found.u, trace.nodal, trace.on, in_contact)
    fields = {"contact_pressure": pressure, "contact": np.maximum(pressed, is_closing)}
    kept, repairs = guesses.of_multiplier(pressure.max(axis=0)), Repairs(task)
    return Candidates(found.u, v, z, found.steps, repairs, fields, found.floor, guesses=kept)


@cache
def _bernstein_means(dim: int, degree: int) -> np.ndarray:
    """From the coefficients of modes to the means with the Bernstein polynomials for weights."""
    points, tests = moment_rule(dim, degree, 2 * degree)
    return comb(degree + dim, dim) * (tests @ bernstein(points, degree)).T


def _by_hybridisation(
    task: Minimisation, nodes: tuple[np.ndarray, ...], rows: np.ndarray, means: np.ndarray
) -> tuple[Candidates[Flux], np.ndarray, np.ndarray]:
    """The candidates, and for each constraint its force and whether it is pressed.

    The unknowns are the modes on the facets, and then those inside the cell.

    Args:
        nodes: The obstacle, as `_conforming` takes it.
        rows: From the unknowns of a cell, the means that are constrained.
        means: For each of those and each cell: its obstacle, its weight or 0, and its spring.
    """
    grid, degree, basis = task.grid, task.degree, raviart_thomas(task.grid.dim, task.degree)
    metric, (f, g) = Metric.of(grid, 1, degree), load_moments(task.load, degree - 1)
    v, steps = _conforming(task, metric, *nodes) if task.given is None else (task.given, 0)
    outflow, flags = np.concatenate(basis.outflow), means[1] > 0
    # The contact forces are unknown, so no field has a given load.
    tests = np.vstack([outflow, -np.eye(outflow.shape[1])[basis.solenoidal :]])
    masses = metric.gram_matrices(basis.at, inverted=True)
    cells = Hybridisation(metric, masses, tests, np.ones(outflow.shape[1], bool))
    system, constants = SortedSystem.on_facets(task, "barrier or penalty"), np.zeros(len(tests))
    constants[: len(outflow) + 1 : len(g)] = 1
    inside = cell_moments(grid, v, degree - 1, degree + max(degree, v.degree))
    start = np.vstack([system.numbering.local(first_trace(task, v)), inside])
    (obstacle, weights, springs), load = means[:, flags], np.vstack([as_local(g[None]), f])
    cones = cones_above(task, obstacle, np.nonzero(flags)[1], weights)
    stiffness, cone_rows = metric.local(cells.schur), rows[None, :, None]
    program = LocalProgram(system, stiffness, load, constants, cone_rows, flags, cones)
    found = program.minimise(task, start)

    forces, is_pressed = np.zeros((2, *flags.shape))
    forces[flags] = found.multiplier[0]
    is_pressed[flags] = found.is_pressed(degree**2 * springs) | found.is_closing
    outside, inside = np.split(load + rows.T @ (forces * means[1]), [len(outflow)])
    coefficients = cells.response(found.u - constants[:, None] * found.u[0])
    coefficients[basis.solenoidal :] = -inside
    g = outside.reshape(grid.dim + 1, len(g), grid.size).swapaxes(0, 1)
    y = basis.flux(grid, coefficients, grid.exterior & ~task.boundary.dirichlet, g)
    u_cr, steps = cells.facet_means(found.u[: len(outflow)])[0], max(steps, found.steps)
    return Candidates(u_cr, v, y, steps, Repairs(task), floor=found.floor), forces, is_pressed


def _higher_obstacle(task: Minimisation, chi: Expr, nodal: np.ndarray) -> Candidates[Flux]:
    grid, degree, volumes = task.grid, task.degree, task.grid.map.volumes
    rows = _bernstein_means(grid.dim, degree - 1)
    obstacle = rows @ cell_moments(grid, chi, degree - 1, 2 * degree + 2)
    means = np.array(np.broadcast_arrays(obstacle, volumes / len(rows), volumes ** (-2 / grid.dim)))
    rows = np.pad(rows, [(0, 0), ((grid.dim + 1) * facet_modes(grid.dim, degree), 0)])
    nodes = nodal, np.ones(len(nodal), bool), volumes
    found, forces, is_pressed = _by_hybridisation(task, nodes, rows, means)
    fields = {"multiplier": forces.mean(axis=0), "contact": is_pressed.mean(axis=0) > 0.5}
    return replace(found, fields=fields, source=CellField(grid, grid.frames.unsorted(-forces)))


def _higher_contact(task: Minimisation, chi: BoundaryData) -> Candidates[Flux]:
    grid, degree, frames = task.grid, task.degree, task.grid.frames
    rows, trace = _bernstein_means(grid.dim - 1, degree - 1), trace_of(chi, grid.lagrange(degree))
    obstacle = rows @ facet_moments(grid, chi.pieces, degree - 1).swapaxes(0, 1)
    areas = frames.map.facet_measures * frames.sorted(task.boundary.contact)
    means = np.broadcast_arrays(obstacle, areas[:, None] / len(rows), 1 / grid.map.diameters)
    is_on = exponents(grid.dim, degree - 1).T == 0
    rows = np.pad(np.kron(np.eye(grid.dim + 1), rows), [(0, 0), (0, is_on.shape[1])])
    nodes = trace.nodal, trace.on, areas.sum(axis=0)
    found, forces, is_pressed = _by_hybridisation(
        task, nodes, rows, np.concatenate(np.stack(means, 1), 1)
    )
    mean, share = frames.unsorted(np.reshape([forces, is_pressed], (2, *obstacle.shape)).mean(2))
    pressure = np.zeros((*is_on.shape, grid.size))
    pressure[is_on] = forces
    fields = {"contact_pressure": mean, "contact": 1.0 * (share > 0.5)}
    return replace(found, fields=fields, pressure=frames.unsorted_parts(frames.unsorted(pressure)))


minimise_above_obstacle = by_degree(_lowest_obstacle, _higher_obstacle)
minimise_above_contact = by_degree(_lowest_contact, _higher_contact)
