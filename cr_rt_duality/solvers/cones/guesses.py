"""Starts for the interior-point method at degree 1, from what an earlier level has found.

Without the gap that the level should reach, nothing says how far to trust them, and there are none.
"""

from dataclasses import replace

import numpy as np

from ...spaces import ContinuousField, Flux, differentiate
from ...support import lengths, total
from ..minimisation import MULTIPLIER, Minimisation, Unknowns
from .interior_point import Guess

_FLUX, _CONFORMING = "start flux", "start conforming"
# The complementarity to start with, over the level's accuracy: a few gaps of the level before.
_ROOM = 1500
# A limited slope needs more, since the multiplier changes much near a re-entrant corner.
_ROOM_WITHIN = 7500


def of_multiplier(multiplier: np.ndarray) -> dict[str, np.ndarray]:
    """What to keep of a multiplier with one value a cell."""
    return {MULTIPLIER: multiplier[None]}


def of_pair(v: ContinuousField, y: Flux) -> dict[str, np.ndarray]:
    """What to keep of a problem with cones on the gradient."""
    return {_CONFORMING: v.coefficients, _FLUX: y.lowest_order.coefficients}


def with_flux(task: Minimisation, y: Flux) -> Minimisation:
    """The task with this level's own flux as the guess."""
    return replace(task, guesses={**task.guesses, _FLUX: y.lowest_order.coefficients})


def _has(task: Minimisation, name: str) -> bool:
    return task.accuracy > 0 and name in task.guesses


def above(task: Minimisation, obstacle: np.ndarray, spring: np.ndarray) -> Guess | None:
    """For cell means above an obstacle's."""
    if not _has(task, MULTIPLIER):
        return None
    slack = np.maximum(task.cr.jets.of(task.cr.start)[:1] - obstacle, 0)
    return Guess(slack, task.guesses[MULTIPLIER], _ROOM * task.accuracy, spring)


def above_on_facets(task: Minimisation, obstacle: np.ndarray, spring: np.ndarray) -> Guess | None:
    """The same for the means on the contact facets."""
    if not _has(task, MULTIPLIER):
        return None
    facets = task.boundary.contact
    slack = np.maximum(task.grid.cr.local(task.cr.start)[facets] - obstacle, 0)[None]
    pressure = task.guesses[MULTIPLIER][:, np.nonzero(facets)[1]]
    return Guess(slack, pressure, _ROOM * task.accuracy, spring)


def within(
    task: Minimisation, unknowns: Unknowns, radii: np.ndarray
) -> tuple[Unknowns, Guess | None]:
    """For |∇v| ≤ radii; with the unknowns, whose start goes with the guess."""
    if not _has(task, _CONFORMING):
        return unknowns, None
    grid, (jets, fixed, start), gap = task.grid, unknowns, _ROOM_WITHIN * task.accuracy
    y = task.guesses[_FLUX].mean(axis=-2)
    gradient = y * (radii / np.maximum(lengths(y), radii))
    multiplier = gradient - y
    work = total(grid.comm, (radii * lengths(y)) @ grid.map.volumes)
    share = 1 - gap / (work + 2 * gap)
    if jets.conforming:
        # The constraint leaves these functions so little freedom that an infeasible start would
        # take more steps than a cold one. The earlier minimiser is feasible on this mesh too.
        earlier = grid.p1.mean(task.guesses[_CONFORMING])
        held = total(grid.comm, start[: grid.p1.owned] * fixed[: grid.p1.owned])
        held /= max(total(grid.comm, fixed[: grid.p1.owned]), 1)
        start = np.where(fixed, start, held + share * (earlier - held))
        gradient = jets.of(start)[1:]
    gradient *= share * radii / np.maximum(lengths(gradient), share * radii)
    if not jets.conforming:  # Their difference is then in equilibrium, and each step keeps it so.
        multiplier = gradient - y
    guess = Guess(np.vstack([radii, gradient]), np.vstack([lengths(multiplier), multiplier]), gap)
    return Unknowns(jets, fixed, start), guess


def variation(task: Minimisation, contrast: float) -> Guess | None:
    """For the total variation of a function with about this range."""
    if not _has(task, _CONFORMING):
        return None
    grid, y = task.grid, task.guesses[_FLUX].mean(axis=-2)
    gradient = differentiate(grid, task.guesses[_CONFORMING])[:, 0]
    multiplier = np.vstack([np.ones(grid.size), -y / np.maximum(lengths(y), 1)])
    spring = 0.1 * grid.map.volumes ** (1 / grid.dim) / contrast
    return Guess(
        np.vstack([lengths(gradient), gradient]), multiplier, _ROOM * task.accuracy, spring
    )
