"""The Dirichlet energy with a load, above an obstacle or with a limited slope."""

from dataclasses import replace

import numpy as np

from ...admissible import Candidates
from ...data import BoundaryData, Load, cell_means, trace_of
from ...spaces import ContinuousField, Flux, dual_jets, marini, node_average
from ...support import Expr, anywhere, largest, lengths, smallest, total
from ..cells.stretching import averaging_is_poor
from ..cones import guesses
from ..cones.interior_point import Cones, ConeSolution, Guess
from ..cones.jet_program import Constraints, minimise_in_cones
from ..minimisation import Minimisation, Unknowns

# A minimiser, and the derivative of its quadratic part on each cell.
type Solution = tuple[ConeSolution, np.ndarray]


# In multiples of the solution, the distance at which a constraint is as good as absent.
FARTHEST = 1e20


def _flux_size(load: Load) -> float:
    """The size of the flux that the load alone would cause."""
    grid = load.boundary.grid
    force = total(grid.comm, lengths(load.means) @ grid.map.volumes + np.abs(load.outflow).sum())
    return force * grid.measure ** (1 / grid.dim - 1)


def _expected_range(task: Minimisation, *values: float) -> float:
    """Roughly, the range of a minimiser that has to reach some values besides u_D."""
    grid, held = task.grid, np.append(task.cr.start[task.cr.fixed], values)
    spread = largest(grid.comm, held) - smallest(grid.comm, held)
    return max(spread, _flux_size(task.load) * grid.measure ** (1 / grid.dim))


def _minimise(
    task: Minimisation, unknowns: Unknowns, constraints: Constraints, guess: Guess | None
) -> Solution:
    """Minimise ∫ ½ |∇v|² − f_h v − ∫ g_h v."""
    jets, hessian = unknowns.jets, np.diag([0.0] + [1] * task.grid.dim)[..., None]
    load = task.right_side(jets)
    return minimise_in_cones(task, unknowns, hessian, load, constraints, jets.conforming, guess)


def slope_sizes(task: Minimisation, radii: np.ndarray) -> tuple[float, float]:
    """For |∇v| ≤ radii: the size of the multiplier, and a radius that is unlikely to bind."""
    grid = task.grid
    distant = 10 * (_expected_range(task) / grid.measure ** (1 / grid.dim)) or np.inf
    return max(_flux_size(task.load), min(largest(grid.comm, radii), distant) / 10), distant


def minimise_within(task: Minimisation, unknowns: Unknowns, radii: np.ndarray) -> Solution:
    """Minimise with |∇v| ≤ radii."""
    size, distant = slope_sizes(task, radii)
    radii = np.minimum(radii, FARTHEST * distant)
    constraints = replace(Constraints.on_gradient(task.grid, radii, size), distant=distant)
    unknowns, guess = guesses.within(task, unknowns, radii)
    if guess is not None and not unknowns.jets.conforming:
        # From this start every iterate gives a flux in equilibrium, so an early stop costs little.
        task = replace(task, accuracy=5 * task.accuracy)
    return _minimise(task, unknowns, constraints, guess)


def cones_above(
    task: Minimisation, obstacle: np.ndarray, cells: np.ndarray | None, weights: np.ndarray
) -> Cones:
    """Half-lines for some values of v that have to lie above those of an obstacle."""
    grid, top = task.grid, largest(task.grid.comm, obstacle)
    # However deep the obstacle lies, only its top sets the scale of the solution.
    held = smallest(grid.comm, task.cr.start[task.cr.fixed])
    height = _expected_range(task, *[top] * (top > held))
    if not height and np.isfinite(held):  # The solution is a constant, and any scale will do.
        height = min(1e-8 * abs(top - held), 1.0)
    height = height or abs(top) or 1.0
    force = height * grid.measure ** (1 - 2 / grid.dim) / (total(grid.comm, weights) or 1)
    sizes = height / 4, 4 * force
    if np.isfinite(held):  # The square of a far greater distance would overflow.
        obstacle = np.maximum(obstacle, held - FARTHEST * height)
    return Cones(
        cells=cells, weights=weights, offset=-obstacle[None], sizes=sizes, distant=2 * height
    )


def _above(
    task: Minimisation,
    unknowns: Unknowns,
    obstacle: np.ndarray,
    places: tuple,
    guess: Guess | None = None,
) -> Solution:
    """The places are their cells, their weights, and the arms to them from the barycentres."""
    cells, weights, arms = places
    if not (task.boundary.has_dirichlet or task.is_warm):
        unknowns = unknowns._replace(start=unknowns.start + largest(task.grid.comm, obstacle))
    matrix = np.vstack([np.ones(arms.shape[1]), arms])[None]
    cones = cones_above(task, obstacle, cells, weights)
    return _minimise(task, unknowns, Constraints(matrix=matrix, **vars(cones)), guess)


def _minimise_above(
    task: Minimisation, obstacle: np.ndarray, facets: np.ndarray | None = None
) -> tuple[ConeSolution, np.ndarray, np.ndarray]:
    """Minimise with the means on the cells, or on the flagged facets, above the obstacle's.

    Returns:
        The solution, its gradient, and flags of the constraints that carry a force.
    """
    grid, guess = task.grid, None
    # A slack s would be closed by a force of about s / h² on a cell, or s / h on a facet.
    if facets is None:
        places: tuple = None, grid.map.volumes, np.zeros((grid.dim, 1))
        spring = grid.map.volumes ** (-2 / grid.dim)
        guess = guesses.above(task, obstacle, spring)
    else:
        cells, areas = np.nonzero(facets)[1], grid.map.facet_measures[facets]
        places = cells, areas, -grid.map.centred_corners[:, facets] / grid.dim
        spring = grid.map.volumes[cells] ** (1 - 2 / grid.dim) / areas
    found, forces = _above(task, task.cr, obstacle, places, guess)
    return found, forces[1:], found.multiplier[0] > spring * found.slack[0]


def _conforming_above(
    task: Minimisation, u_cr: np.ndarray, chi: np.ndarray, on: np.ndarray, in_contact: np.ndarray
) -> ContinuousField:
    """The node average, put onto χ at the vertices `in_contact`; or a conforming minimiser.

    Args:
        chi: The obstacle's values at the vertices, of which those flagged by `on` count.
    """
    grid, average = task.grid, node_average(task.grid, u_cr)
    if averaging_is_poor(task.boundary, u_cr, average):
        flags = grid.p1.local(on & ~grid.p1.closure(task.boundary.dirichlet))
        if anywhere(grid.comm, flags):
            cells = np.nonzero(flags)[1]
            places = (
                cells,
                grid.map.volumes[cells] / (grid.dim + 1),
                grid.map.centred_corners[:, flags],
            )
            found = _above(task, task.conforming(), grid.p1.local(chi)[flags], places)[0]
            return average.with_nodal(found.u)
    return average.with_nodal(np.where(in_contact, chi, average.nodal))


def lowest_above_obstacle(task: Minimisation, chi: Expr, nodal: np.ndarray) -> Candidates[Flux]:
    """The obstacle problem at degree 1, given the values of χ at the vertices."""
    grid = task.grid
    found, gradient, pressed = _minimise_above(
        task, cell_means(grid, chi, "chi", rigorous=False)[0]
    )
    multiplier, in_contact = found.multiplier[0], ~grid.p1.touched_by(~pressed)
    z = marini(grid, dual_jets(-task.load.means - multiplier, gradient))
    v = _conforming_above(task, found.u, nodal, np.ones(grid.p1.size, bool), in_contact)
    fields = {"multiplier": multiplier, "contact": pressed | found.is_closing}
    kept = guesses.of_pressure(multiplier)
    return Candidates(found.u, v, z, found.steps, fields, found.floor, guesses=kept)


def lowest_above_contact(task: Minimisation, chi: BoundaryData) -> Candidates[Flux]:
    """Signorini's problem at degree 1."""
    grid, facets = task.grid, task.boundary.contact
    found, gradient, active = _minimise_above(task, chi.means[0][facets], facets)
    pressure, contact = np.zeros((2, *facets.shape))
    pressure[facets], contact[facets] = found.multiplier[0], active
    z = marini(grid, dual_jets(-task.load.means, gradient))
    z, trace = z.joined(facets, pressure * grid.map.facet_measures), trace_of(chi, grid.p1)
    in_contact = trace.on & ~grid.p1.closure(facets & (contact == 0))
    v = _conforming_above(task, found.u, trace.nodal, trace.on, in_contact)
    contact[facets] = active | found.is_closing
    fields = {"contact_pressure": pressure, "contact": contact}
    return Candidates(found.u, v, z, found.steps, fields, found.floor)
