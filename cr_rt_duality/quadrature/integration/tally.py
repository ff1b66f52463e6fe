"""Integrals over pieces without subdividing them further, each with a bound of its error."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ...mesh import exponents
from ...spaces import rule
from ..enclosures import discs, ranges
from ..enclosures.signs import compare, crossings, rim_share
from ..pieces import Pieces, join
from ..tapes.tape import Tape
from ..tapes.zeros import gauges
from .powers import EXACTNESSES, PowerSum, as_power_sum

_FIRST_FACTORS = (2.6, 5.0, 24.0)
_ALL_FACTORS = (1.3, 1.8, 2.6, 4.0, 8.0, 24.0, 100.0, 1e4)
# The parts of shells are about as wide as they are far from the singularity.
_SHELL_FACTORS = (1.3, 1.55, 1.85, 2.2, 2.6, 3.2, 4.0, 5.5, 8.0, 24.0, 1e3)
_SHELL_DEGREES = {1: (20, 30), 2: (16, 20), 3: (15,)}
_POINTS_A_PIECE, _MOST_CUTS = 500, 2
# Slabs beside a singular plane, by their distance from it; the last one touches it.
_SLABS = np.append(0.5 ** np.array([*np.arange(0, 12, 0.5), 12, 13, 14, 16, 18, 21]), 0)


def _degrees(tape: Tape, dim: int) -> list[int]:
    """The rules to choose from. The last one is the highest that is used as an exact one."""
    least, steps = max(2 * tape.field_degree, 6), [0, 2, 4, 6] + [10, 14] * (tape.field_degree > 2)
    # Beyond 15 in 3D, rules have many points, but fewer than one more halving of the pieces.
    return sorted({15 if dim == 3 and least + step == 16 else least + step for step in steps})


@cache
def _error_factors(dim: int, degree: int, factors: tuple[float, ...]) -> np.ndarray:
    """For each ρ, the most by which a rule's mean is off for a function with R = 1.

    By Cauchy's estimate, the coefficient of the barycentric monomial λ^α of degree k is at most
    R k^k / (α^α ρ^k). And all terms of one degree together are off by at most 2 R / ρ^k.
    """
    rho, misses = np.array(factors), _misses(dim, degree)
    result = 2 / (rho ** max(misses) * (rho - 1))
    return (result + sum(miss / rho**k for k, miss in misses.items()))[:, None]


@cache
def _misses(dim: int, degree: int) -> dict[int, float]:
    """For the first degrees that a rule does not integrate, its error on all terms at ρ = 1."""
    (points, weights), found, count = rule(dim, degree), {}, degree + 9
    # The rule's means of all monomials, from the products of two coordinates at a time.
    powers = [*(points.T[..., None] ** np.arange(count)), *[np.ones((len(points), 1))] * 2]
    first, second = (np.einsum("qa,qb->qab", *powers[i : i + 2]) for i in (0, 2))
    means = np.tensordot(first * weights[:, None, None], second, (0, 0))
    for k in range(degree + 1, count):
        indices = exponents(dim, k)
        factorials = np.cumprod([1.0, *range(1, k + dim + 1)])
        exact = factorials[indices].prod(axis=1) * factorials[dim] / factorials[k + dim]
        misses = np.abs(means[*indices.T, *[0] * (3 - dim)] - exact) + 1e-13 * exact
        found[k] = min(misses @ (1 / ((indices / k) ** indices).prod(axis=1)), 2)
    return found


@np.errstate(invalid="ignore", over="ignore")
def _means(tape: Tape, pieces: Pieces, degree: int) -> np.ndarray:
    points, weights = rule(pieces.dim, degree)
    return pieces.in_chunks(10**6 // len(points), lambda p: weights @ tape.evaluate(p, points))


def _cheapest_rules(
    tape: Tape, pieces: Pieces, wanted: np.ndarray, factors: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """For each piece, the least degree that is good enough, or else pays; and its errors."""
    found, choices = discs.radii(tape, pieces, factors, True), _degrees(tape, pieces.dim)
    degrees, errors = np.full(len(pieces), choices[0]), np.full(found.shape[::2], np.inf)
    if factors is _SHELL_FACTORS:
        choices += [degree for degree in _SHELL_DEGREES[pieces.dim] if degree > choices[-1]]
    left = np.arange(len(pieces))
    with np.errstate(over="ignore", invalid="ignore"):
        for degree in choices:
            own = (found[..., left] * _error_factors(pieces.dim, degree, factors)).min(axis=1)
            is_enough = own.sum(axis=0) <= wanted[left]
            pays = is_enough | (own.sum(axis=0) < errors[:, left].sum(axis=0) / 5)
            pays |= degree == choices[0]
            degrees[left[pays]], errors[:, left[pays]] = degree, own[:, pays]
            if not len(left := left[~is_enough]):
                break
    return degrees, errors


class Tally:
    """Sums up integrals and their errors, by the owners of the pieces.

    Attributes:
        sums: Values and errors: (2, outputs, owners). An error that is not known is infinite.
        undefined: The owners with a part on which the integrand is NaN or infinite.
        extra: The further work that slabs and moments have taken, counted in pieces.
    """

    def __init__(
        self,
        outputs: int,
        owners: int,
        wanted: Callable[[np.ndarray, Pieces], np.ndarray],
        graded: int | None = None,
    ):
        """`wanted` gives, for the means on some pieces, errors that are not worth reducing.

        Among shells, `graded` is the number of owners, from the first on, that are whole parts of
        them. Those need no rings.
        """
        self.sums, self.undefined = np.zeros((2, outputs, owners)), np.zeros(owners, bool)
        self.extra, self._wanted, self._graded = 0, wanted, graded

    def _record(self, pieces: Pieces, means: np.ndarray, errors: np.ndarray | None = None) -> None:
        is_known = np.isfinite(means)
        if errors is not None or not is_known.all():
            errors = np.where(is_known, 0 if errors is None else np.fmin(errors, np.inf), np.inf)
            means = np.where(is_known, means, 0)
        measures = np.maximum(pieces.measures, 1e-300)
        for sums, terms in zip(self.sums, (means, errors), strict=True):
            if terms is not None:
                add_by_owner(sums, pieces.owners, terms * measures)

    def _sample(self, tape: Tape, pieces: Pieces, degree: int) -> np.ndarray:
        """A rule's means. One point may hit a singularity, but all of them cannot."""
        means = _means(tape, pieces, degree)
        if (is_odd := ~np.isfinite(means).all(axis=0)).any():
            odd = pieces[is_odd]
            values = tape.evaluate(odd, rule(pieces.dim, 3)[0])
            is_undefined = (~np.isfinite(values)).all(axis=1).any(axis=0)
            # Rounding can put the whole of a sliver just outside a function's domain.
            usual = odd.grid.map.volumes[odd.cells] ** (odd.dim / odd.grid.dim)
            is_sliver = odd.measures < 1e-9 * usual
            self.undefined[odd.owners[is_undefined & ~is_sliver]] = True
            if tape.degree > _degrees(tape, pieces.dim)[-1]:
                means[:, np.flatnonzero(is_odd)[is_sliver]] = 0
        return means

    def estimate(self, tape: Tape, pieces: Pieces) -> None:
        """Add values whose errors are the difference of two rules, and so no bounds."""
        coarse, fine = _means(tape, pieces, 2), self._sample(tape, pieces, 4)
        with np.errstate(invalid="ignore"):
            difference = np.abs(fine - coarse)
        self._record(pieces, fine, np.where(difference <= 4e-15 * np.abs(fine), 0, difference))

    def add(self, tape: Tape, pieces: Pieces, depth: float = 0) -> None:
        """Add values with bounds of their errors; `depth` counts the cuts so far."""
        if not len(pieces):
            return
        if tape.degree <= _degrees(tape, pieces.dim)[-1]:
            self._record(pieces, self._sample(tape, pieces, int(tape.degree)))
            return
        if tape.comparison is None:
            self._add_branch(tape, pieces)
            return
        if tape.switches is not None:
            for branch, places in tape.by_switches(pieces):
                self.add(branch, pieces[places], depth)
            return
        if tape.is_crowded:
            self._add_crowded(tape, pieces)
            return
        signs = compare(tape, pieces)
        for outcome, part in signs.settled(pieces):
            self.add(tape.given(outcome), part, depth)
        is_open = signs.is_open
        can_cut = (signs.radius < np.abs(signs.level).max(axis=0)) & is_open
        can_cut &= depth < ranges.MOST_OPEN_COMPARISONS
        self._enclose(tape, pieces[is_open & ~can_cut])
        if can_cut.any():
            radius = signs.radius[can_cut]
            below, band, above = pieces[can_cut].sliced(signs.level[:, can_cut], -radius, radius)
            depth += 0.25 if tape.comparison.degree == 1 else 1  # A plane leaves fewer parts.
            self.add(tape.given(-1), below, depth)
            self.add(tape.given(1), above, depth)
            self._enclose(tape, band)

    def _add_crowded(self, tape: Tape, pieces: Pieces) -> None:
        """Cut the pieces that few interfaces cross, and find out anew which way the parts go."""
        settled, crossed = [], []
        for cuts_left in range(_MOST_CUTS, 0, -1):
            count, level, radius = crossings(tape, pieces)
            # Beside a wider band, the parts' own enclosures keep their signs.
            width = np.where(count > 1, 3, 1) * radius
            can_cut = (count > 0) & (count <= cuts_left) & (width < np.abs(level).max(axis=0))
            settled.append(pieces[count == 0])
            crossed.append(pieces[(count > 0) & ~can_cut])
            left: list[Pieces] = []
            for flags, sides in ((can_cut & (count == 1), settled), (can_cut & (count > 1), left)):
                below, band, above = pieces[flags].sliced(
                    level[:, flags], -width[flags], width[flags]
                )
                sides += [below, above]
                crossed.append(band)
            if not len(pieces := join(left)):
                break
        if len(pieces := join(settled)):
            self._add_branch(tape, pieces)
        self._enclose(tape, join(crossed))

    def _enclose(self, tape: Tape, pieces: Pieces) -> None:
        """Integrate across an interface, with the error taken from the range of values."""
        if len(pieces):
            self._record(pieces, *_within(_means(tape, pieces, 2), ranges.bounds(tape, pieces)[1]))

    def _add_branch(self, tape: Tape, pieces: Pieces, known: np.ndarray | None = None) -> None:
        """Integrate a tape without comparisons, by the first method that is good enough.

        Args:
            known: For slabs, the bounds on the pieces that they were cut from.
        """
        if pieces.dim > 1 and (is_whole := pieces.owners < (self._graded or 0)).any():
            whole, pieces = pieces[is_whole], pieces[~is_whole]  # They are too wide for any rule.
            limits = ranges.without_branching(tape, whole, False, False)[1]
            self._record(whole, *_within(self._sample(tape, whole, 2), limits))
            if not len(pieces):
                return
        wanted = self._wanted(_means(tape, pieces, 2), pieces)
        factors = _FIRST_FACTORS if self._graded is None else _SHELL_FACTORS
        degrees, errors = _cheapest_rules(tape, pieces, wanted, factors)
        is_rough = ~(errors.sum(axis=0) <= wanted)
        if is_rough.any() and (powers := as_power_sum(tape)) is not None:
            is_left = ~self._add_powers(powers, pieces, wanted, errors.sum(axis=0))
            pieces, wanted, is_rough = pieces[is_left], wanted[is_left], is_rough[is_left]
            degrees, errors = degrees[is_left], errors[:, is_left]
            known = None if known is None else known[..., is_left]
        if self._graded is None and len(rough := np.flatnonzero(is_rough)):
            found = _cheapest_rules(tape, pieces[rough], wanted[rough], _ALL_FACTORS)
            degrees[rough], errors[:, rough] = found
        means = np.empty_like(errors)
        for degree in np.unique(degrees):
            means[:, degrees == degree] = self._sample(tape, pieces[degrees == degree], degree)
        with np.errstate(invalid="ignore"):
            is_sharp = errors.sum(axis=0) <= np.maximum(wanted, 1e-4 * np.abs(means).min(axis=0))
        rough = np.flatnonzero(~is_sharp)
        is_kept = np.ones(len(pieces), bool)
        if len(rough):
            may_ring = pieces.owners[rough] >= (self._graded or 0)
            values, limits = ranges.without_branching(tape, pieces[rough], False, may_ring)
            if known is not None:
                limits = np.clip(limits, *known[..., rough])
            enclosed = _within(means[:, rough], limits)
            is_sharper = ~(errors[:, rough] < enclosed[1]) & np.isfinite(means[:, rough])
            means[:, rough] = np.where(is_sharper, enclosed[0], means[:, rough])
            errors[:, rough] = np.where(is_sharper, enclosed[1], errors[:, rough])
            if known is None:
                is_kept[rough] = ~self._add_slabs(tape, pieces[rough], values)
        self._record(pieces[is_kept], means[:, is_kept], errors[:, is_kept])

    def _add_powers(
        self, powers: PowerSum, pieces: Pieces, wanted: np.ndarray, others: np.ndarray
    ) -> np.ndarray:
        """Integrate by moments where the errors of the other method are larger, and flag those."""
        found = np.full((2, len(self.sums[0]), len(pieces)), np.inf)
        left = np.flatnonzero(~(others <= wanted))
        for exactness in EXACTNESSES[pieces.dim]:
            found[..., left] = powers.means(pieces[left], exactness)
            self.extra += len(left) * len(rule(pieces.dim, exactness)[1]) // _POINTS_A_PIECE
            errors = found[1][:, left].sum(axis=0)
            left = left[(errors > wanted[left]) & (errors < 30 * others[left])]
        is_better = np.isfinite(found[0]).all(axis=0) & (found[1].sum(axis=0) < others)
        self._record(pieces[is_better], *found[..., is_better])
        return is_better

    def _add_slabs(self, tape: Tape, pieces: Pieces, values: np.ndarray) -> np.ndarray:
        """Integrate the pieces near a singular plane in ever thinner slabs, and flag them.

        Halving them instead would multiply their number with every step towards the plane.
        """
        level, thinnest = np.zeros((pieces.dim + 1, len(pieces))), np.zeros(len(pieces))
        cells = replace(pieces, corners=None)
        for first, *others in gauges(tape)[::-1]:
            if not others and tape.nodes[first].degree == 1:
                found = _affine_part(tape, first, pieces)
                width = np.ptp(found, axis=0)
                is_near = (found.min(axis=0) <= width) & (found.max(axis=0) >= -width)
                blur = rim_share(pieces) * np.ptp(_affine_part(tape, first, cells), axis=0)
                is_near &= width > 2 * blur
                level = np.where(is_near, np.where(np.abs(found) > blur, found, 0), level)
                # Rings need room between the last slab's width and the rounding of its faces.
                thinnest = np.where(is_near, 1e6 * blur, thinnest)
        is_sliced = level.any(axis=0)
        for side in (level, -level):
            if not len(chosen := np.flatnonzero(side.max(axis=0) > 0)):
                continue
            slab, piece = (a.ravel() for a in np.meshgrid(np.arange(len(_SLABS) - 1), chosen))
            ends = _SLABS[[slab + 1, slab]] * np.abs(level).max(axis=0)[piece]
            ends[ends < thinnest[piece]] = 0
            ends[1, slab == 0] = 2 * np.abs(level).max(axis=0)[chosen]
            is_filled = ends[1] > np.maximum(side.min(axis=0)[piece], 0)
            piece, ends = piece[is_filled], ends[:, is_filled]
            parts = pieces[piece].renumbered().sliced(side[:, piece], *ends)[1]
            touches, piece = ends[0, parts.owners] == 0, piece[parts.owners]
            parts, self.extra = parts.owned_by(pieces.owners[piece]), self.extra + len(parts)
            # So close to a removable singularity, rounding would blur the slab's own enclosure.
            is_last = touches & np.isfinite(values[..., piece]).all(axis=(0, 1))
            self._add_branch(tape, parts[~is_last], values[..., piece[~is_last]])
            last = parts[is_last]
            self._record(last, *_within(_means(tape, last, 2), values[..., piece[is_last]]))
        return is_sliced


def add_by_owner(sums: np.ndarray, owners: np.ndarray, terms: np.ndarray) -> None:
    """Add terms (..., pieces) to sums (..., owners), row by row, for which NumPy is fastest."""
    for row in np.ndindex(terms.shape[:-1]):
        np.add.at(sums[row], owners, terms[row])


def _affine_part(tape: Tape, index: int, pieces: Pieces) -> np.ndarray:
    """An affine node at the corners, without the limits that its branch has put on it."""
    return Tape(tape.nodes, [index]).unlimited().evaluate(pieces)[0]


def _within(means: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sampled means moved between bounds of the true ones, and by how much they can be off."""
    low, high = np.minimum(*limits), np.maximum(*limits)
    means = np.clip(np.where(np.isfinite(means), means, 0), low, high)
    with np.errstate(invalid="ignore"):
        return means, np.maximum(high - means, means - low)
