"""Adaptive quadrature that reports its error cell by cell."""

from dataclasses import dataclass
from functools import cache
from math import prod

import basix
import numpy as np
import ufl

from ..errors import InputError, format_point
from ..parallel import first_point, total
from . import ranges
from .pieces import Pieces
from .tape import Tape
from .translate import Expr, translate

_EXACT_DEGREE = 12
_MOST_HALVINGS = 48
# A rule finds at least a fifth of an integrable singularity such as r^(0.1 - dim).
_SINGULAR_ERROR = 4.0
_CELL_TYPES = {
    1: basix.CellType.interval,
    2: basix.CellType.triangle,
    3: basix.CellType.tetrahedron,
}


@dataclass(frozen=True)
class Integrals:
    """Integrals over some pieces, with the shape (*shape of the integrand, pieces).

    Attributes:
        value: The integrals.
        error: By how much each can be off.
        singular: The pieces on which the integrand may be unbounded.
        diverges: Whether a singularity was too strong to be integrated.
    """

    value: np.ndarray
    error: np.ndarray
    singular: np.ndarray
    diverges: bool


@cache
def rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points and positive weights that sum to one."""
    if degree <= 1:
        return np.full((1, dim + 1), 1 / (dim + 1)), np.ones(1)
    family = basix.QuadratureType.xiao_gimbutas if dim > 1 else basix.QuadratureType.default
    points, weights = basix.make_quadrature(_CELL_TYPES[dim], degree, family)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def integrate(
    integrand: Expr,
    pieces: Pieces,
    rtol: float,
    name: str | None,
    relative_to: int | slice = slice(None),
    atol: float = 0.0,
    rigorous: bool = True,
) -> Integrals:
    """Integrate over each piece, subdividing until the errors are small or the budget is spent.

    Collective. The result does not depend on how the pieces are spread over the ranks.

    Args:
        integrand: A UFL expression of any shape.
        pieces: Cells or facets.
        rtol: The sum of all errors to aim for, relative to the sum of the integrals' sizes.
        name: What to call the integrand in the error if it is NaN or infinite. With None, that
            counts as divergence instead.
        relative_to: The components of the integrand that `rtol` refers to.
        atol: A sum of errors that is small enough in any case.
        rigorous: With False, errors are only estimated, which is several times faster.
    """
    comm, shape = pieces.grid.comm, ufl.as_ufl(integrand).ufl_shape
    tape, count = translate(pieces.grid, integrand), total(comm, len(pieces))
    sums = np.zeros((3, prod(shape), len(pieces)))
    active, budget = pieces.renumbered(), 20_000 + count
    # Few pieces are large ones, on which high orders pay, and cheap in any case.
    degrees = (8, 12) if pieces.grid.global_size <= 600 else (4, 6)
    for halvings in range(_MOST_HALVINGS + 1):
        estimate = np.zeros((3, prod(shape), len(active)))
        if rigorous:
            _estimate(tape, active.renumbered(), degrees, estimate)
        else:
            _compare_rules(tape, active.renumbered(), (2, 4), estimate)
        value, error, _ = estimate
        error = error.sum(axis=0)
        size = total(comm, np.abs(value[relative_to]).sum() + np.abs(sums[0, relative_to]).sum())
        allowed = max(rtol * size, atol) - total(comm, sums[1])
        refine = np.zeros(len(active), bool)
        if total(comm, error) > allowed and halvings < _MOST_HALVINGS:
            refine = _worst(active, error, allowed, budget)
        if halvings == 0:
            sums = np.where(refine, 0, estimate) if refine.any() else estimate
        else:
            _accumulate(sums, active.owners[~refine], estimate[..., ~refine])
        if not (refined := total(comm, refine)):
            break
        active, degrees = active[refine].halved(), (4, 6)
        budget -= refined * 2**pieces.dim

    broken = ~np.isfinite(sums[1]).all(axis=0)
    point = first_point(comm, pieces[broken].coordinates().mean(axis=1))
    if point is not None and name is not None:
        raise InputError(f"{name} is NaN or infinite near {format_point(point)}")
    diverges = point is not None or total(comm, sums[2]) > 0.05 * total(comm, np.abs(sums[0]))
    value, error, _ = sums.reshape(3, *shape, len(pieces))
    return Integrals(value, error, sums[2].any(axis=0) | broken, diverges)


def _worst(pieces: Pieces, error: np.ndarray, allowed: float, budget: float) -> np.ndarray:
    """The pieces with the most error, as many as a part of the budget pays for."""
    comm = pieces.grid.comm
    count = max(total(comm, error > 0), 1)
    threshold = max(allowed, 0) / (2 * count) or total(comm, error[np.isfinite(error)]) / (
        2 * count
    )
    chosen = error > threshold
    # Below this size, quadrature points would round onto a singular point.
    corners = pieces[chosen].coordinates()
    chosen[chosen] = np.ptp(corners, axis=1).max(axis=0) > 1e-11 * np.abs(corners).max(axis=(0, 1))
    while total(comm, chosen) * 2**pieces.dim > max(budget / 2, 0):
        if not 0 < threshold < 1e300:
            return np.zeros_like(chosen)
        threshold *= 4
        chosen &= error > threshold
    return chosen


def _accumulate(sums: np.ndarray, owners: np.ndarray, terms: np.ndarray) -> None:
    for index in np.ndindex(terms.shape[:-1]):
        np.add.at(sums[index], owners, terms[index])


def _means(tape: Tape, pieces: Pieces, degree: int) -> np.ndarray:
    points, weights = rule(pieces.dim, degree)
    means = np.empty((len(tape.outputs), len(pieces)))
    for start in range(0, len(pieces), 50_000):
        chunk = slice(start, start + 50_000)
        with np.errstate(invalid="ignore", over="ignore"):
            means[:, chunk] = weights @ tape.evaluate(pieces[chunk], points)
    return means


def _record(sums: np.ndarray, pieces: Pieces, means: np.ndarray, *errors: np.ndarray) -> None:
    """Add means and their errors to the owners' integrals; what is not finite becomes error."""
    terms = np.array([means, *errors]) * pieces.measures
    if not (finite := np.isfinite(terms).all(axis=0)).all():
        terms[:, ~finite] = 0
        _accumulate(sums[1], pieces.owners, np.where(finite, 0, np.inf))
    _accumulate(sums, pieces.owners, terms)


def _compare_rules(tape: Tape, pieces: Pieces, degrees: tuple[int, int], sums: np.ndarray) -> None:
    coarse, fine = (_means(tape, pieces, degree) for degree in degrees)
    with np.errstate(invalid="ignore"):
        difference = np.abs(fine - coarse)
    _record(sums, pieces, fine, np.where(difference <= 4e-15 * np.abs(fine), 0, difference))


def _estimate(
    tape: Tape, pieces: Pieces, degrees: tuple[int, int], sums: np.ndarray, depth: float = 0
) -> None:
    """Add value, error and the singular part of the error to `sums`, by owner."""
    if not len(pieces):
        return
    if tape.degree <= _EXACT_DEGREE:
        _record(sums, pieces, _means(tape, pieces, int(tape.degree)))
    elif tape.comparison is None:
        smooth = ranges.is_smooth(tape, pieces)
        _compare_rules(tape, pieces[smooth], degrees, sums)
        _enclose(tape, pieces[~smooth], degrees[1], sums)
    else:
        signs = ranges.compare(tape.comparison, pieces)
        for sign, part in signs.settled(pieces):
            _estimate(tape.given(sign), part, degrees, sums, depth)
        can_cut = (signs.radius < np.abs(signs.level).max(axis=0)) & signs.is_open
        can_cut &= depth < ranges.MOST_OPEN_COMPARISONS
        _enclose(tape, pieces[signs.is_open & ~can_cut], 2, sums)
        if can_cut.any():
            below, band, above = _split(
                pieces[can_cut], signs.level[:, can_cut], signs.radius[can_cut]
            )
            depth += 0.25 if tape.comparison.degree == 1 else 1  # A plane leaves fewer parts.
            _estimate(tape.given(-1), below, (4, 6), sums, depth)
            _estimate(tape.given(1), above, (4, 6), sums, depth)
            _enclose(tape, band, 2, sums)


def _split(pieces: Pieces, level: np.ndarray, radius: np.ndarray) -> tuple[Pieces, Pieces, Pieces]:
    """The parts that are surely below an interface, the thin band around it, and those above."""
    parts, level = pieces.renumbered().cut(level + radius)
    is_below = level.max(axis=0) <= 0
    rest, level = parts[~is_below].cut(level[:, ~is_below] - 2 * radius[parts.owners[~is_below]])
    is_above = level.min(axis=0) >= 0
    below, band, above = (
        part.owned_by(pieces.owners[part.owners])
        for part in (parts[is_below], rest[~is_above], rest[is_above])
    )
    return below, band, above


def _enclose(tape: Tape, pieces: Pieces, degree: int, sums: np.ndarray) -> None:
    """Integrate where no rule can be trusted: the error is taken from the range of values."""
    if len(pieces):
        means = _means(tape, pieces, degree)
        low, high = ranges.bounds(tape, pieces, of_means=True)
        with np.errstate(invalid="ignore"):
            error = np.maximum(np.abs(high - means), np.abs(means - low))
        singular = np.where(np.isfinite(error), 0, _SINGULAR_ERROR * np.abs(means))
        _record(sums, pieces, means, np.where(np.isfinite(error), error, singular), singular)
