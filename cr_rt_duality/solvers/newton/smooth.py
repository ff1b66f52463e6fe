"""The minimiser of a smooth nonlinear energy, with its flux."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import ufl

from ...data import Densities, load_moments, trace_of
from ...mesh import on_facets
from ...quadrature import Pieces, integrate
from ...spaces import CellField, ContinuousField, Flux, Frames, PointJets, marini, node_average
from ...support import largest, total
from ..cells.stretching import averaging_is_poor
from ..minimisation import Candidates, Minimisation, Unknowns
from ..petsc.linear import LinearSystem
from .cell_law import SmoothEnergy
from .iteration import Newton
from .nearest import FluxAtPoints, projected, solved
from .point_system import PointSystem

_LEAST_WEIGHT = 0.01


def _run(
    task: Minimisation, newton: Newton, energies: Sequence[SmoothEnergy], is_warm: bool
) -> Newton:
    def enough(size: float) -> float:
        if task.degree > 1:
            return min(task.enough(size), 1e-4 * size)
        return max(min(task.accuracy, 1e-4 * size), 1e-13 * size)

    # In extreme units, the solutions for two exponents are many orders of magnitude apart.
    restarts = 40 if energies[-1].is_power and not is_warm else 0
    if not is_warm:
        needs_mass = not (task.boundary.has_dirichlet or task.boundary.has_free_constant)
        newton.start_cold(energies[0], needs_mass)
        for easier in energies[:-1]:
            newton.run(easier, lambda size: 1e-3 * size, restarts)
    newton.run(energies[-1], enough, restarts)
    return newton


def _minimise(
    task: Minimisation, unknowns: Unknowns, energies: Sequence[SmoothEnergy], is_warm: bool
) -> Newton:
    jets, fixed, start = unknowns
    system = LinearSystem(jets, fixed, start.shape[:-1], task.options, reused=True)
    newton = Newton(
        unknowns, task.right_side(jets), task.options, task.resources.enter_context(system)
    )
    return _run(task, newton, energies, is_warm)


def _at_higher_degree(task: Minimisation, energies: Sequence[SmoothEnergy]) -> Candidates:
    """The conforming minimiser, and the balanced flux that is nearest to its stress."""
    grid, jets, shape = task.grid, PointJets(Frames(task.grid), task.degree), task.load.f.ufl_shape
    trace = trace_of(task.u_D, jets.nodes)
    f, g = load_moments(jets.frames, task.load, task.degree)
    start = jets.values_of(ContinuousField(grid, jets.nodes, trace.nodal)) * trace.on
    earlier = task.given if task.previous is None else CellField(grid, task.previous)
    if earlier is not None:
        start = np.where(trace.on, start, jets.values_of(earlier))
    system = PointSystem(task, jets, trace.on, shape)
    newton = Newton(
        Unknowns(jets, trace.on, start), jets.sum(jets.basis.work(f, g)), task.options, system
    )
    if not system.is_empty:
        _run(task, newton, energies, earlier is not None)
    if newton.stiffness is None:
        newton.linearise(energies[-1])
    assert newton.duals is not None
    assert newton.stiffness is not None
    v = task.centred_field(jets.field(newton.u))

    rows = (int(np.prod(shape)), grid.dim + 1)
    duals, slopes = (a.reshape(*rows, len(jets.volumes)) for a in (newton.duals, jets.of(newton.u)))
    # All components share one weight, with a floor where a power law has no stiffness.
    weights = (
        np.einsum("aiajn->ijn", newton.stiffness.reshape(*rows, *rows, len(jets.volumes)))[1:, 1:]
        / rows[0]
    )
    typical = np.tile(np.median(jets.by_point(np.trace(weights)), axis=0), len(jets.points))
    weights += (
        _LEAST_WEIGHT
        * np.eye(grid.dim)[..., None]
        * (typical + (1e-12 * largest(grid.comm, typical) or 1))
    )
    fluxes = FluxAtPoints(task, jets, v)
    moments, source = projected(jets, newton.duals[..., 0, :])
    hybrid, found = fluxes.weighted_by(weights), []
    for row, index in enumerate(np.ndindex(shape)):
        pull = fluxes.pull(solved(weights, duals[row, 1:]) - slopes[row, 1:])
        load = f[index][: moments.shape[-2]] - moments[index]
        means, coefficients = hybrid.solve(load, g[index], fluxes.trace[index], pull)
        found.append((means[0], hybrid.flux(coefficients, g[index])))
    u_cr = task.centred(grid.cr, np.reshape([means for means, _ in found], (*shape, grid.cr.size)))
    y = Flux.stacked([flux for _, flux in found], shape)
    stiffness = jets.by_point(weights).mean(axis=-2)
    return Candidates(u_cr, v, y, newton.steps, coefficient=lambda: stiffness, source=source)


def conforming_minimiser(
    task: Minimisation, energies: Sequence[SmoothEnergy], start: ContinuousField | None = None
) -> tuple[ContinuousField, int]:
    """The minimiser among continuous piecewise linear functions, and the number of steps."""
    newton = _minimise(task, task.conforming(start), energies, is_warm=start is not None)
    return ContinuousField(task.grid, task.grid.p1, newton.u), newton.steps


def minimise_smooth(
    task: Minimisation, energies: Sequence[SmoothEnergy], conforming: bool = False
) -> Candidates:
    """Run Newton's method from the last level's solution.

    Args:
        energies: The energy, after any easier ones that lead up to it from a cold start.
        conforming: Whether to go on from the node average to the conforming minimiser in any case.
    """
    if task.degree > 1:
        return _at_higher_degree(task, energies)
    grid, newton = task.grid, _minimise(task, task.cr, energies, task.is_warm)
    assert newton.duals is not None
    duals, u_cr = newton.duals.copy(), task.centred(grid.cr, newton.u)
    duals[..., 0, :] -= task.load.means
    v, steps = node_average(grid, u_cr), 0
    if conforming or averaging_is_poor(task.boundary, u_cr, v):
        v, steps = conforming_minimiser(task, energies, v)
    return Candidates(u_cr, v, marini(grid, duals), max(newton.steps, steps))


def with_best_average(task: Minimisation, found: Candidates, densities: Densities) -> Candidates:
    """Take the node average for v if it has less energy: the solver only samples the densities."""
    if task.degree > 1:
        return found
    grid, load, d = task.grid, task.load, densities

    def energy(v: ContinuousField) -> float:
        density = d.phi(ufl.grad(v)) + (d.psi(v) if d.psi else 0)
        density -= ufl.inner(CellField.constant(grid, load.means), v)
        work = on_facets(v.coefficients, grid.dim) * load.outflow
        return total(
            grid.comm, integrate(density, Pieces.of(grid), 1, None).value.sum() - work.sum()
        )

    average = found.v.with_nodal(task.conforming(node_average(grid, found.u_cr)).start)
    return replace(found, v=min(found.v, average, key=energy))
