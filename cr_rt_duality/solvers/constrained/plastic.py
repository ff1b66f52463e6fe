"""A limited slope. At a higher degree, the flux comes from Newton's method on the dual energy."""

from collections.abc import Callable
from math import comb

import numpy as np

from ...data import Densities, Density, dirichlet_density, load_moments
from ...spaces import ContinuousField, Flux, Frames, PointJets, dual_jets, marini
from ...support import InputError, SolverError, lengths, total
from ..cells.metric import Metric, inverses
from ..cones import algebra, guesses
from ..cones.bernstein_program import BernsteinProgram
from ..cones.interior_point import Cones, ConeSolution, Infeasible
from ..minimisation import Candidates, Minimisation
from ..newton.cell_law import CellLaw, SmoothEnergy
from ..newton.line_search import step_length
from ..newton.nearest import FluxAtPoints
from .lowest_order import FARTHEST, minimise_within, slope_sizes

_MOST_STEPS = 30
# A step that promises less than this share of the gap is not taken.
_SHARE = 0.02
# Where φ* is flat, a small error in the norm of the solver is a large one in the flux.
_RTOL = 1e-3


def conforming_below(task: Minimisation, radii: np.ndarray) -> tuple[ContinuousField, ConeSolution]:
    """The minimiser with |∇v| ≤ radii."""
    grid, program = task.grid, BernsteinProgram(task, Metric.of(Frames(task.grid), 1, task.degree))
    rows, (size, distant) = program.gradient_rows(), slope_sizes(task, radii)
    count, offset = rows.shape[1], np.zeros((grid.dim + 1, rows.shape[1] * grid.size))
    radii = np.minimum(radii, FARTHEST * distant)
    offset[0], cells = np.tile(radii, count), np.tile(np.arange(grid.size), count)
    weights = grid.map.volumes[cells] / count
    constraints = Cones(
        cells=cells, weights=weights, offset=offset, sizes=(offset[0], size), distant=distant
    )
    return program.minimise(rows, np.ones((count, grid.size), bool), constraints)


def _minimise_conjugate(
    task: Minimisation, phi_star: Density, v: ContinuousField, stiffening: np.ndarray
) -> tuple[np.ndarray, Flux, int]:
    """The facet means of the solution, the balanced flux of least dual energy, and the steps.

    Args:
        v: A function near the solution.
        stiffening: On each cell, roughly the factor between its gradient and the flux.
    """
    grid, jets = task.grid, PointJets(Frames(task.grid), task.degree)
    fluxes, (f, g) = FluxAtPoints(task, jets, v), load_moments(jets.frames, task.load, task.degree)
    law = CellLaw(jets, (), SmoothEnergy.of(Densities(phi_star, dirichlet_density)))
    identity = np.eye(grid.dim)[..., None]
    gradient = jets.of(jets.values_of(v))[1:]

    def padded(y: np.ndarray) -> np.ndarray:
        return np.pad(y, [(1, 0), (0, 0)])

    def inner(a: np.ndarray, b: np.ndarray) -> float:
        return total(grid.comm, algebra.dot(a, b) @ jets.volumes)

    hybrid = fluxes.weighted_by(identity * np.tile(stiffening, len(jets.points)))
    trace, coefficients = hybrid.solve(f, g, fluxes.trace, rtol=_RTOL)
    for steps in range(1, _MOST_STEPS + 1):  # noqa: B007
        y = fluxes.values(coefficients)
        misfit = law.first(padded(y))[1:] - gradient
        # Beyond the yield stress φ* is flat along y. The misfit says how far that can be trusted.
        sizes = np.maximum(lengths(y) + lengths(gradient), lengths(misfit))
        damping = lengths(misfit) / (sizes + 1e-300) + 1e-4 * np.tile(
            1 / stiffening, len(jets.points)
        )
        curvature = law.second(padded(y))[1:, 1:] + identity * damping
        hybrid = fluxes.weighted_by(inverses(np.ascontiguousarray(curvature.T)).T)
        trace, aim = hybrid.solve(
            f, g, fluxes.trace, fluxes.pull(algebra.times(curvature, y) - misfit - gradient), _RTOL
        )
        change = fluxes.values(aim) - y
        decrement = inner(change, algebra.times(curvature, change))
        gap = total(grid.comm, law.young(padded(y), padded(gradient)) @ jets.volumes)
        if not decrement > max(_SHARE * gap, 1e-14 * inner(y, gradient)):
            break
        # This is the work of the boundary values, as the step's own equations give it.
        work = inner(misfit + gradient, change) + decrement

        def slope(
            t: float, y: np.ndarray = y, change: np.ndarray = change, work: float = work
        ) -> float:
            return inner(law.first(padded(y + t * change))[1:], change) - work

        length = min(step_length(slope, -decrement), 4)
        coefficients = coefficients + length * (aim - coefficients)
    return task.centred(grid.cr, trace[0]), hybrid.flux(coefficients, g), steps


def minimise_below(
    task: Minimisation,
    phi_star: Density,
    radii: np.ndarray,
    conforming: Callable[[Minimisation], tuple[ContinuousField, ConeSolution]],
) -> Candidates:
    """Minimise ∫ ½ |∇v|² − f v − ∫ g v over |∇v| ≤ radii, with a conforming minimiser for v."""
    grid = task.grid
    if task.degree == 1:
        found = _feasible(task, radii)
        multiplier = lengths(found.multiplier[1:]) / radii
        is_plastic = multiplier > 1 - lengths(found.slack[1:]) / radii
        z = marini(grid, dual_jets(-task.load.means, found.slack[1:] - found.multiplier[1:]))
        v, primal = conforming(guesses.with_flux(task, z))
        u_cr, steps = task.centred(grid.cr, found.u), found.steps
    else:
        try:
            v, primal = conforming(task)
        except SolverError:
            _feasible(task, radii)
            raise
        forces, slopes = (
            lengths(a[1:])
            .reshape(comb(task.degree - 1 + grid.dim, grid.dim), grid.size)
            .mean(axis=0)
            / radii
            for a in (primal.multiplier, primal.slack)
        )
        multiplier, is_plastic, found = forces, forces > 1 - slopes, primal
        u_cr, z, steps = _minimise_conjugate(task, phi_star, v, 1 + multiplier)
    fields = {"multiplier": multiplier, "plastic": is_plastic}
    kept = guesses.of_pair(v, z) if task.degree == 1 else {}
    return Candidates(u_cr, v, z, max(steps, primal.steps), fields, found.floor, guesses=kept)


def _feasible(task: Minimisation, radii: np.ndarray) -> ConeSolution:
    """The Crouzeix–Raviart minimiser, whose existence every admissible function implies."""
    try:
        return minimise_within(task, task.cr, radii)[0]
    except Infeasible as clash:
        raise InputError(
            f"u_D is steeper than yield_stress allows, across the domain: {clash}"
        ) from None
