"""The minimiser of a smooth nonlinear energy, with its flux."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod

import numpy as np
import ufl

from ...admissible import Candidates
from ...data import Densities, Load, load_moments, trace_of
from ...mesh import on_facets
from ...quadrature import Pieces, integrate
from ...spaces import CellField, ContinuousField, Flux, PointJets, marini, node_average
from ...support import largest, lengths, total
from ..cells.stretching import averaging_is_poor
from ..cells.systems import SortedSystem, jet_system
from ..diffusion.repairs import Repairs
from ..minimisation import Minimisation, Solution, Unknowns, by_degree
from .cell_law import SmoothEnergy
from .iteration import Newton
from .nearest import FluxAtPoints, projected, solved

_LEAST_WEIGHT = 0.01


def _needs_mass(task: Minimisation) -> bool:
    return not (task.boundary.has_dirichlet or task.boundary.has_free_constant)


def _minimise(
    task: Minimisation,
    newton: Newton,
    energies: Sequence[SmoothEnergy],
    is_warm: bool,
    enough: Callable[[float], float],
) -> np.ndarray:
    """Run it, and give the jets of the divergence without the load, and of the flux."""
    # In extreme units, the solutions for two exponents are many orders of magnitude apart.
    restarts = 40 if energies[-1].is_power and not is_warm else 0
    if newton.has_unknowns:
        if not is_warm:
            newton.start_cold(energies[0], _needs_mass(task))
            for easier in energies[:-1]:
                newton.run(easier, lambda size: 1e-3 * size, restarts)
        newton.run(energies[-1], lambda size: min(enough(size), 1e-4 * size), restarts)
    if newton.duals is None:
        newton.linearise(energies[-1])
    assert newton.duals is not None
    return newton.duals


def _on_jets(
    task: Minimisation, unknowns: Unknowns, energies: Sequence[SmoothEnergy], is_warm: bool
) -> tuple[Newton, np.ndarray]:
    jets, fixed, start = unknowns
    system = jet_system(task, jets, fixed, "lowest order, repeated", prod(start.shape[:-1]))
    newton, accuracy = Newton(unknowns, task.right_side(jets), system), task.accuracy
    return newton, _minimise(task, newton, energies, is_warm, lambda e: max(accuracy, 1e-13 * e))


def _at_higher_degree(
    task: Minimisation,
    energies: Sequence[SmoothEnergy],
    conforming: bool = False,
    densities: Densities | None = None,
) -> Candidates[Flux]:
    """The conforming minimiser, and the balanced flux that is nearest to its stress."""
    grid, jets, shape = task.grid, PointJets(task.grid, task.degree), task.load.f.ufl_shape
    trace = trace_of(task.u_D, jets.nodes)
    f, g = load_moments(task.load, task.degree)
    start = jets.values_of(ContinuousField(grid, jets.nodes, trace.nodal)) * trace.on
    earlier = task.given if task.previous is None else CellField(grid, task.previous)
    if earlier is not None:
        start = np.where(trace.on, start, jets.values_of(earlier))
    system = SortedSystem(
        task, jets.nodes, jets.of_cells, jets.basis.points, "higher order, repeated", prod(shape)
    )
    newton = Newton(Unknowns(jets, trace.on, start), jets.sum(jets.basis.work(f, g)), system)
    duals = _minimise(task, newton, energies, earlier is not None, task.enough)
    if newton.stiffness is None:
        newton.linearise(energies[-1])
    assert newton.stiffness is not None
    moments, source = projected(jets, duals[..., 0, :])
    v = task.centred_field(jets.field(newton.u))

    rows = (prod(shape), grid.dim + 1)
    duals, slopes = (a.reshape(*rows, len(jets.volumes)) for a in (duals, jets.of(newton.u)))
    # All components share one weight, with a floor where a power law has no stiffness.
    stiffness = newton.stiffness.reshape(*rows, *rows, len(jets.volumes))
    weights = np.einsum("aiajn->ijn", stiffness)[1:, 1:] / rows[0]
    typical = np.tile(np.median(jets.by_point(np.trace(weights)), axis=0), len(jets.points))
    typical += 1e-12 * largest(grid.comm, typical) or 1
    weights += _LEAST_WEIGHT * np.eye(grid.dim)[..., None] * typical
    fluxes = FluxAtPoints(task, jets, v)
    hybrid, found = fluxes.weighted_by(weights), []
    for row, index in enumerate(np.ndindex(shape)):
        pull = fluxes.pull(solved(weights, duals[row, 1:]) - slopes[row, 1:])
        load = f[index][: moments.shape[-2]] - moments[index]
        means, coefficients = hybrid.solve(load, g[index], fluxes.trace[index], pull)
        found.append((means[0], hybrid.flux(coefficients, g[index])))
    u_cr = task.centred(grid.cr, np.reshape([means for means, _ in found], (*shape, grid.cr.size)))
    y = Flux.stacked([flux for _, flux in found], shape)
    stiffness = jets.by_point(weights).mean(axis=-2)
    return Candidates(u_cr, v, y, newton.steps, Repairs(task, stiffness.copy), source=source)


def _conforming(
    task: Minimisation, energies: Sequence[SmoothEnergy], start: ContinuousField
) -> tuple[ContinuousField, int]:
    """The minimiser among continuous piecewise linear functions, and the number of steps."""
    newton = _on_jets(task, task.conforming(start), energies, is_warm=True)[0]
    return ContinuousField(task.grid, task.grid.p1, newton.u), newton.steps


def smooth_start(task: Minimisation, energy: SmoothEnergy) -> tuple[np.ndarray, float]:
    """Crouzeix–Raviart values of about the right size, and their mean slope."""
    jets, fixed, u = task.cr
    if not task.is_warm:
        with task.apart(options={}) as own:
            system = jet_system(own, jets, fixed, "lowest order", prod(u.shape[:-1]))
            if (newton := Newton(task.cr, task.right_side(jets), system)).has_unknowns:
                newton.start_cold(energy, _needs_mass(task))
            u = newton.u
    return u, task.grid.integral(lengths(jets.of(u)[..., 1:, :])) / task.grid.measure or 1.0


def _by_newton(task: Minimisation, energies: Sequence[SmoothEnergy]) -> Solution:
    newton, duals = _on_jets(task, task.cr, energies, task.is_warm)
    duals = duals.copy()
    duals[..., 0, :] -= task.load.means
    return Solution(newton.u, marini(task.grid, duals), None, newton.steps)


def _by_crouzeix_raviart(
    task: Minimisation,
    energies: Sequence[SmoothEnergy],
    conforming: bool = False,
    densities: Densities | None = None,
) -> Candidates[Flux]:
    """Run Newton's method from the last level's solution.

    Args:
        energies: The energy, after any easier ones that lead up to it from a cold start.
        conforming: Whether to go on from the node average to the conforming minimiser in any case.
        densities: The true ones, to choose between those two: the solver only samples them.
    """
    grid, found = task.grid, task.solution or _by_newton(task, energies)
    u_cr = task.centred(grid.cr, found.u)
    v = average = node_average(grid, u_cr)
    steps = 0
    if conforming or task.is_conforming or averaging_is_poor(task.boundary, u_cr, v):
        v, steps = _conforming(task, energies, v)
    if densities is not None and not task.is_conforming:
        average = v.with_nodal(task.conforming(average).start)
        v = min(v, average, key=partial(_energy, task.load, densities))
    return Candidates(u_cr, v, found.z, max(found.steps, steps), Repairs(task))


def _energy(load: Load, d: Densities, v: ContinuousField) -> float:
    grid, density = v.grid, d.phi(ufl.grad(v)) + (d.psi(v) if d.psi else 0)
    density -= ufl.inner(CellField.constant(grid, load.means), v)
    work = on_facets(v.coefficients, grid.dim) * load.outflow
    return total(grid.comm, integrate(density, Pieces.of(grid), 1, None).value.sum() - work.sum())


minimise_smooth = by_degree(_by_crouzeix_raviart, _at_higher_degree)
