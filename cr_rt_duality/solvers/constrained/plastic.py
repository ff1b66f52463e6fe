"""A limited slope. At a higher degree, the flux comes from Newton's method on the dual energy."""

from contextlib import suppress
from dataclasses import replace
from math import comb

import numpy as np

from ...admissible import Candidates, lifting_slopes
from ...data import Densities, Density, dirichlet_density, load_moments
from ...spaces import ContinuousField, Flux, PointJets, dual_jets, marini
from ...support import InputError, SolverError, anywhere, lengths, total
from ..cells.metric import Metric, inverses
from ..cones import algebra, guesses
from ..cones.bernstein_program import BernsteinProgram
from ..cones.interior_point import ConeSolution, Infeasible
from ..cones.jet_program import JetProgram, of_gradient
from ..diffusion.repairs import Repairs
from ..minimisation import Minimisation, Solution, Unknowns, by_degree
from ..newton.cell_law import CellLaw, SmoothEnergy
from ..newton.line_search import step_length
from ..newton.nearest import FluxAtPoints
from .scales import cones_within

_MOST_STEPS = 30
# A step that promises less than this share of the gap is not taken.
_SHARE = 0.02
# Where φ* is flat, a small error in the norm of the solver is a large one in the flux.
_RTOL = 1e-3


def _on_jets(task: Minimisation, unknowns: Unknowns, radii: np.ndarray) -> ConeSolution:
    cones = cones_within(task, radii)
    unknowns, guess = guesses.within(task, unknowns, cones.offset[0])
    if guess is not None and not unknowns.jets.conforming:
        # From this start every iterate gives a flux in equilibrium, so an early stop costs little.
        task = replace(task, accuracy=5 * task.accuracy)
    return JetProgram(task, unknowns, cones, of_gradient(task.grid.dim)).minimise(guess)


def _at_vertices(task: Minimisation, radii: np.ndarray) -> tuple[ContinuousField, ConeSolution]:
    found = _on_jets(task, task.conforming(), radii)
    return task.centred_field(ContinuousField(task.grid, task.grid.p1, found.u)), found


def _in_bernstein(task: Minimisation, radii: np.ndarray) -> tuple[ContinuousField, ConeSolution]:
    program = BernsteinProgram(task, Metric.of(task.grid, 1, task.degree))
    rows = program.gradient_rows()
    flags = np.ones((rows.shape[1], task.grid.size), bool)
    return program.minimise(rows, flags, cones_within(task, radii, len(flags)))


def conforming_within(
    task: Minimisation, limits: np.ndarray
) -> tuple[ContinuousField, ConeSolution]:
    """The conforming minimiser and its multipliers, if possible with room for u_D's lifting."""
    comm, taken = task.grid.comm, lifting_slopes(task.u_D, task.degree)
    fits = anywhere(comm, taken) and not anywhere(comm, ~(taken < limits))
    for radii in [limits - taken, limits] if fits else [limits]:
        with suppress(SolverError):
            return by_degree(_at_vertices, _in_bernstein)(task, radii)
    raise SolverError(
        "no function of this degree was found on this mesh that has the values u_D and stays "
        "within the yield stress; start from a finer mesh, or leave the data some room"
    )


def _minimise_conjugate(
    task: Minimisation, phi_star: Density, v: ContinuousField, stiffening: np.ndarray
) -> tuple[np.ndarray, Flux, int]:
    """The facet means of the solution, the balanced flux of least dual energy, and the steps.

    Args:
        v: A function near the solution.
        stiffening: On each cell, roughly the factor between its gradient and the flux.
    """
    grid, jets = task.grid, PointJets(task.grid, task.degree)
    fluxes, (f, g) = FluxAtPoints(task, jets, v), load_moments(task.load, task.degree)
    law = CellLaw(jets, (), SmoothEnergy.of(Densities(phi_star, dirichlet_density)))
    identity, stiffening = np.eye(grid.dim)[..., None], np.tile(stiffening, len(jets.points))
    gradient = jets.of(jets.values_of(v))[1:]

    def padded(y: np.ndarray) -> np.ndarray:
        return np.pad(y, [(1, 0), (0, 0)])

    def inner(a: np.ndarray, b: np.ndarray) -> float:
        return total(grid.comm, algebra.dot(a, b) @ jets.volumes)

    hybrid = fluxes.weighted_by(identity * stiffening)
    trace, coefficients = hybrid.solve(f, g, fluxes.trace, rtol=_RTOL)
    for steps in range(1, _MOST_STEPS + 1):  # noqa: B007
        y = fluxes.values(coefficients)
        misfit = law.first(padded(y))[1:] - gradient
        # Beyond the yield stress φ* is flat along y. The misfit says how far that can be trusted.
        sizes = np.maximum(lengths(y) + lengths(gradient), lengths(misfit))
        damping = lengths(misfit) / (sizes + 1e-300) + 1e-4 / stiffening
        curvature = law.second(padded(y))[1:, 1:] + identity * damping
        hybrid = fluxes.weighted_by(inverses(np.ascontiguousarray(curvature.T)).T)
        pull = fluxes.pull(algebra.times(curvature, y) - misfit - gradient)
        trace, aim = hybrid.solve(f, g, fluxes.trace, pull, _RTOL)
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


def _fields(found: ConeSolution, radii: np.ndarray, per_cell: int = 1) -> dict[str, np.ndarray]:
    multiplier, slopes = (
        lengths(values[1:]).reshape(per_cell, len(radii)).mean(axis=0) / radii
        for values in (found.multiplier, found.slack)
    )
    return {"multiplier": multiplier, "plastic": multiplier > 1 - slopes}


def _by_crouzeix_raviart(
    task: Minimisation, phi_star: Density, radii: np.ndarray, limits: np.ndarray
) -> Candidates[Flux]:
    """Minimise ∫ ½ |∇v|² − f v − ∫ g v over |∇v| ≤ radii, and for v within the lower `limits`."""
    grid = task.grid
    if (found := task.solution) is None:
        own = _feasible(task, radii)
        z = marini(grid, dual_jets(-task.load.means, own.slack[1:] - own.multiplier[1:]))
        found, fields = Solution(own.u, z, None, own.steps, own.floor), _fields(own, radii)
    else:
        assert found.multiplier is not None
        slopes = lengths(task.cr.jets.of(found.u)[1:]) / radii
        fields = {"multiplier": found.multiplier, "plastic": found.multiplier > 1 - slopes}
    v, primal = conforming_within(guesses.with_flux(task, found.z), limits)
    u_cr, steps = task.centred(grid.cr, found.u), max(found.steps, primal.steps)
    kept = guesses.of_pair(v, found.z)
    if task.solution is not None:
        kept |= guesses.of_multiplier(fields["multiplier"])
    return Candidates(u_cr, v, found.z, steps, Repairs(task), fields, found.floor, guesses=kept)


def _at_higher_degree(
    task: Minimisation, phi_star: Density, radii: np.ndarray, limits: np.ndarray
) -> Candidates[Flux]:
    try:
        v, found = conforming_within(task, limits)
    except SolverError:
        _feasible(task, radii)
        raise
    fields = _fields(found, radii, comb(task.degree - 1 + task.grid.dim, task.grid.dim))
    u_cr, z, steps = _minimise_conjugate(task, phi_star, v, 1 + fields["multiplier"])
    return Candidates(u_cr, v, z, max(steps, found.steps), Repairs(task), fields, found.floor)


minimise_below = by_degree(_by_crouzeix_raviart, _at_higher_degree)


def _feasible(task: Minimisation, radii: np.ndarray) -> ConeSolution:
    """The Crouzeix–Raviart minimiser, whose existence every admissible function implies."""
    try:
        return _on_jets(task, task.cr, radii)
    except Infeasible as clash:
        raise InputError(
            f"u_D is steeper than yield_stress allows, across the domain: {clash}"
        ) from None
