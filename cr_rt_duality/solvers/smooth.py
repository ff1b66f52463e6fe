"""The Crouzeix–Raviart minimiser of a smooth nonlinear energy, with its Marini flux."""

from collections.abc import Sequence
from dataclasses import replace

import ufl

from ..data import Densities
from ..mesh import on_facets
from ..quadrature import Pieces, integrate
from ..spaces import CellField, ContinuousField, marini, node_average
from ..support import total
from .cell_law import SmoothEnergy
from .minimisation import Candidates, Minimisation, Unknowns
from .newton import Newton
from .stretching import averaging_is_poor


def _minimise(
    task: Minimisation, unknowns: Unknowns, energies: Sequence[SmoothEnergy], is_warm: bool
) -> Newton:
    newton = Newton(unknowns, task.right_side(unknowns.jets), task.options, task.resources)
    if not is_warm:
        needs_mass = not (task.boundary.has_dirichlet or task.boundary.has_free_constant)
        newton.start_cold(energies[0], needs_mass)
        for easier in energies[:-1]:
            newton.run(easier, 0, relative=1e-3)
    newton.run(energies[-1], task.accuracy)
    return newton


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
