"""Adaptive quadrature that bounds its error cell by cell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl

from ..support import Expr, InputError, anywhere, total
from .pieces import Pieces, join
from .shells import MOST_SHELLS, Shells, shells, tail
from .tally import Tally
from .tape import Tape
from .translate import translate

_MOST_HALVINGS = 48
# However few the pieces, a pass through all comparisons takes as long as for this many.
_CROWDED_PASS = 2000


class UnknownIntegral(InputError):
    """No enclosure bounds an integral."""


@dataclass(frozen=True)
class Integrals:
    """Integrals over some pieces, with the shape (*shape of the integrand, pieces).

    Attributes:
        value: The integrals.
        error: By how much each can be off; infinite if that is not known.
        is_bounded: Whether all errors on all ranks are finite.
        seems_infinite: Whether the parts without a bound hold a visible share of the values.
    """

    value: np.ndarray
    error: np.ndarray
    is_bounded: bool
    seems_infinite: bool = False


def integrate(
    integrand: Expr,
    pieces: Pieces,
    rtol: float,
    name: str | None,
    relative_to: int | slice = slice(None),
    atol: float = 0.0,
    rigorous: bool = True,
    may_be_unknown: bool = False,
    effort: float = 1,
    leniency: float = 1,
) -> Integrals:
    """Integrate over each piece, subdividing until the errors are small or the budget is spent.

    Collective. The result does not depend on how the pieces are spread over the ranks.

    Args:
        integrand: A UFL expression of any shape.
        pieces: Cells or facets.
        rtol: The sum of all errors to aim for, relative to the sum of the integrals' sizes.
        name: What to call the integrand in an error. With None, nothing is raised, and the errors
            are infinite instead.
        relative_to: The components of the integrand that `rtol` refers to.
        atol: A sum of errors that is small enough in any case.
        rigorous: With False, errors are only estimated, which is several times faster.
        may_be_unknown: Whether to return infinite errors of an integrand that is defined.
        effort: A factor on the budget.
        leniency: A factor on both tolerances, if the integrand is singular at a corner.

    Raises:
        InputError: The integrand is NaN or infinite on a part of a piece.
        UnknownIntegral: It is defined, but no bound was found.
    """
    comm, tape = pieces.grid.comm, translate(pieces.grid, integrand)
    outputs, counted = np.array(tape.outputs), np.zeros(len(tape.outputs), bool)
    counted[relative_to] = True
    # Fields of a high degree are costly on parts of cells, so what needs no subdivision gets none.
    is_exact = np.array([tape.nodes[i].degree <= 2 * tape.field_degree > 0 for i in outputs])
    sums, parts = np.empty((2, len(outputs), len(pieces))), []
    for rows in filter(np.any, (is_exact, ~is_exact)):
        part = tape if rows.all() else Tape(tape.nodes, outputs[rows].tolist())
        found = shells(part, pieces.renumbered()) if rigorous else None
        aims = (leniency * rtol, leniency * atol) if found else (rtol, atol)
        parts.append(_subdivided(part, pieces, found, *aims, name, counted[rows], rigorous, effort))
        sums[:, rows] = parts[-1].value, parts[-1].error
        if not rows.all():
            atol = max(atol, rtol * total(comm, np.abs(sums[0, rows & counted])))
    is_bounded = all(part.is_bounded for part in parts)
    if not is_bounded and name is not None and not may_be_unknown:
        point = pieces[np.isinf(sums[1]).any(axis=0)].locate()
        raise UnknownIntegral(f"{name} is too singular to be bounded near {point}")
    value, error = sums.reshape(2, *ufl.as_ufl(integrand).ufl_shape, len(pieces))
    return Integrals(value, error, is_bounded, any(part.seems_infinite for part in parts))


def _subdivided(
    tape: Tape,
    pieces: Pieces,
    found: Shells | None,
    rtol: float,
    atol: float,
    name: str | None,
    relative_to: np.ndarray,
    rigorous: bool,
    effort: float,
) -> Integrals:
    comm, count = pieces.grid.comm, total(pieces.grid.comm, len(pieces))
    budget, core_budget = effort * 5000 * 2 ** max(pieces.dim, 2) + count, 60_000 + 2 * count
    active = whole = pieces.renumbered()
    each = 0.0  # Among shells, an error that any part may have, however small it is.
    density = atol and atol / (total(comm, pieces.measures) or 1)

    def tallied(parts: Pieces, graded: int = 0) -> Tally:
        tally = Tally(len(tape.outputs), len(parts), wanted, graded if found else None)
        (tally.add if rigorous else tally.estimate)(tape, parts.renumbered())
        return tally

    def wanted(means: np.ndarray, parts: Pieces) -> np.ndarray:
        # The meshes of higher degrees are so graded that shares by volume would starve small cells.
        is_even = tape.field_degree and parts.facets is None
        share = atol / count / parts.grid.volumes[parts.cells] if is_even else density
        share = np.maximum(share, each / np.maximum(parts.measures, 1e-300))
        return (rtol * np.abs(means[relative_to]).sum(axis=0) + share) / 2

    if found:
        active, tally = _in_shells(whole, found, tallied)
    else:
        tally = tallied(whole)
    done = np.zeros((*tally.sums.shape[:2], len(pieces)))
    cores, is_final = _Cores(len(pieces)), np.array(False)
    for halvings in range(_MOST_HALVINGS + 1):
        if anywhere(comm, tally.undefined):
            break
        value, error = tally.sums[0], tally.sums[1].sum(axis=0)
        is_core, refine = np.isinf(error), np.zeros(len(active), bool)
        size = total(comm, np.abs(value[relative_to]).sum() + np.abs(done[0, relative_to]).sum())
        spent = total(comm, done[1][np.isfinite(done[1])])
        allowed = max(rtol * size, atol) - spent
        if tape.field_degree:  # Too costly to go on where that hardly changes the sum.
            allowed = max(allowed, spent / 5)
        if total(comm, error[~is_core]) > allowed and halvings < _MOST_HALVINGS:
            refine = _worst(active, np.where(is_core | is_final, 0, error), allowed, budget)
        budget -= max(total(comm, refine) * 2**pieces.dim, _CROWDED_PASS * tape.is_crowded)
        if anywhere(comm, is_core):
            may_go_on = is_core & _can_halve(active, is_core) & (halvings < MOST_SHELLS)
            cores.close(active.owners, is_core & ~may_go_on, tally.sums)
            core_budget -= total(comm, may_go_on) * 2**pieces.dim
            refine |= may_go_on & (core_budget >= 0)
        if not anywhere(comm, refine):
            break
        _accumulate(done, active.owners[~refine], tally.sums[..., ~refine], cores)
        parents, active = tally.sums[..., refine], active[refine].halved(found and found.radii)
        each = allowed / total(comm, len(active)) if found else 0.0
        tally = tallied(active)
        extra = total(comm, tally.extra)
        budget, core_budget = budget - extra, core_budget - extra
        cores.shed(active.owners, parents, tally.sums)
        is_final = _keep_known_parents(parents, tally.sums)

    if active is whole:
        done = tally.sums
        cores.unknown += np.abs(done[0][np.isinf(done[1])]).sum()
    else:
        _accumulate(done, active.owners, tally.sums, cores)
    point = active[tally.undefined].locate()
    if point is not None and name is not None:
        raise InputError(f"{name} is NaN or infinite near {point}")
    is_bounded = not anywhere(comm, np.isinf(done[1]))
    seems_infinite = not is_bounded and (
        total(comm, cores.unknown) > 0.0125 * total(comm, np.abs(done[0]))
    )
    return Integrals(done[0], done[1], is_bounded, seems_infinite)


def _in_shells(
    pieces: Pieces, found: Shells, tallied: Callable[..., Tally]
) -> tuple[Pieces, Tally]:
    """The first tally. Pieces whose shells give no bound are left whole, to rings and halving."""
    count, active = len(found.parts), join([found.parts, pieces[found.depths == 0]])
    tally = tallied(active, count)
    found.close(tally.sums[..., :count])
    failed = np.unique(found.parts.owners[np.isinf(tally.sums[1, :, :count]).any(axis=0)])
    if len(failed):
        again, is_kept = tallied(pieces[failed]), ~np.isin(active.owners, failed)
        tally.sums = np.concatenate([tally.sums[..., is_kept], again.sums], axis=-1)
        tally.undefined = np.append(tally.undefined[is_kept], again.undefined)
        active = join([active[is_kept], pieces[failed]])
    return active, tally


class _Cores:
    """Follows the pieces without a bound, which shrink towards singular points.

    With each halving they shed a ring of pieces that have one. If what the rings hold falls
    geometrically down to the rounding of the coordinates, the same series bounds the last core.

    Attributes:
        unknown: The size of the sampled values in the cores that got no bound.
    """

    def __init__(self, owners: int):
        self.unknown, self._owners, self._rings = 0.0, owners, list[np.ndarray]()

    def shed(self, owners: np.ndarray, parents: np.ndarray, children: np.ndarray) -> None:
        """Record the sampled and the largest possible content of the newest ring."""
        copies = children.shape[-1] // max(parents.shape[-1], 1)
        value, error = np.abs(children).sum(axis=1)
        is_ring = np.tile(np.isinf(parents[1]).any(axis=0), copies) & np.isfinite(error)
        self._rings.append(np.array([owners, value, value + error])[:, is_ring])

    def close(self, owners: np.ndarray, is_last: np.ndarray, sums: np.ndarray) -> None:
        """Give the cores that cannot shrink any more the bound that the trend allows."""
        if not is_last.any() or (group := len(self._rings) // 3) < 2:
            return
        wanted, places = np.unique(owners[is_last], return_inverse=True)
        first, middle, last = (
            self._contents(wanted, self._rings[len(self._rings) - k * group :][:group])
            for k in (3, 2, 1)
        )
        inside = tail(first, middle, last, group)[places]
        value, error = sums[..., is_last]
        sums[1][:, is_last] = np.where(np.isinf(error), np.abs(value) + inside, error)

    def _contents(self, owners: np.ndarray, rings: list[np.ndarray]) -> np.ndarray:
        numbers, *contents = np.concatenate(rings, axis=1)
        return np.array(
            [np.bincount(numbers.astype(int), c, self._owners)[owners] for c in contents]
        )


def _keep_known_parents(parents: np.ndarray, children: np.ndarray) -> np.ndarray:
    """Where rounding has made halving lose a bound, share out the parent's integral.

    Returns:
        Flags of those children. Only their sum is right, so none may be subdivided.
    """
    copies = children.shape[-1] // max(parents.shape[-1], 1)
    lost = np.isinf(children[1]).any(axis=0).reshape(copies, parents.shape[-1]).any(axis=0)
    if (lost := lost & np.isfinite(parents[1]).all(axis=0)).any():
        children[..., np.tile(lost, copies)] = np.tile(parents[..., lost], copies) / copies
    return np.tile(lost, copies)


def _can_halve(pieces: Pieces, chosen: np.ndarray) -> np.ndarray:
    """Below a certain size, quadrature points would round onto a singular point."""
    corners, flags = pieces[chosen].coordinates(), chosen.copy()
    flags[chosen] = np.ptp(corners, axis=1).max(axis=0) > 1e-11 * np.abs(corners).max(axis=(0, 1))
    return flags


def _worst(pieces: Pieces, error: np.ndarray, allowed: float, budget: float) -> np.ndarray:
    """The pieces with the most error, as many as a part of the budget pays for."""
    comm = pieces.grid.comm
    count = max(total(comm, error > 0), 1)
    threshold = (max(allowed, 0) or total(comm, error)) / (2 * count)
    chosen = _can_halve(pieces, error > threshold)
    while total(comm, chosen) * 2**pieces.dim > max(budget / 2, 0):
        if not 0 < threshold < 1e300:
            return np.zeros_like(chosen)
        threshold *= 4
        chosen &= error > threshold
    return chosen


def _accumulate(sums: np.ndarray, owners: np.ndarray, terms: np.ndarray, cores: _Cores) -> None:
    cores.unknown += np.abs(terms[0][np.isinf(terms[1])]).sum()
    for index in np.ndindex(terms.shape[:-1]):
        np.add.at(sums[index], owners, terms[index])
