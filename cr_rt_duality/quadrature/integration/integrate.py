"""Adaptive quadrature that bounds its error cell by cell."""

from dataclasses import dataclass, replace

import numpy as np
import ufl

from ...support import Expr, InputError, anywhere, total
from ..pieces import Pieces, join
from ..tapes.tape import Tape
from ..tapes.translate import translate
from .shells import MOST_SHELLS, Shells, shells, tail
from .tally import Tally, add_by_owner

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
    comm, tape, pieces = pieces.grid.comm, translate(pieces.grid, integrand), pieces.renumbered()
    outputs, counted = np.array(tape.outputs), np.zeros(len(tape.outputs), bool)
    counted[relative_to] = True
    # Fields of a high degree are costly on parts of cells, so what needs no subdivision gets none.
    is_exact = np.array([tape.nodes[i].degree <= 2 * tape.field_degree > 0 for i in outputs])
    sums, parts = np.empty((2, len(outputs), len(pieces))), []
    for rows in filter(np.any, (is_exact, ~is_exact)):
        part = tape if rows.all() else Tape(tape.nodes, outputs[rows].tolist())
        found = shells(part, pieces) if rigorous else None
        tolerances = (leniency * rtol, leniency * atol) if found else (rtol, atol)
        task = _Task(part, pieces, found, *tolerances, counted[rows], effort, rigorous, name)
        if found:
            parts.append(_in_shells(task, found, leniency > 1 or rtol >= 0.01))
        else:
            parts.append(_subdivided(task, pieces, task.tally(pieces)))
        sums[:, rows] = parts[-1].value, parts[-1].error
        if not rows.all():
            atol = max(atol, rtol * total(comm, np.abs(sums[0, rows & counted])))
    is_bounded = all(part.is_bounded for part in parts)
    if not is_bounded and name is not None and not may_be_unknown:
        point = pieces[np.isinf(sums[1]).any(axis=0)].locate()
        raise UnknownIntegral(f"{name} is too singular to be bounded near {point}")
    value, error = sums.reshape(2, *ufl.as_ufl(integrand).ufl_shape, len(pieces))
    return Integrals(value, error, is_bounded, any(part.seems_infinite for part in parts))


@dataclass
class _Task:
    """Some outputs of an integrand, their shells if they have any, and what `integrate` aims at."""

    tape: Tape
    pieces: Pieces
    shells: Shells | None
    rtol: float
    atol: float
    relative_to: np.ndarray
    effort: float
    rigorous: bool
    name: str | None

    def __post_init__(self) -> None:
        comm = self.pieces.grid.comm
        self.count = total(comm, len(self.pieces))
        self._density = self.atol and self.atol / (total(comm, self.pieces.measures) or 1)

    def tally(self, parts: Pieces, allowed: float = 0.0, graded: int = 0) -> Tally:
        """The integrals over some parts, each with its share of the errors to aim for."""
        # Among shells, any part may have this error, however small it is.
        each = allowed / total(parts.grid.comm, len(parts)) if allowed and self.shells else 0.0

        def wanted(means: np.ndarray, parts: Pieces) -> np.ndarray:
            share: np.ndarray | float = self._density
            # The meshes of higher degrees are so graded that shares by volume would starve cells.
            if self.tape.field_degree and parts.facets is None:
                share = self.atol / self.count / parts.grid.map.volumes[parts.cells]
            if each > 0:
                share = np.maximum(share, each / np.maximum(parts.measures, 1e-300))
            return (self.rtol * np.abs(means[self.relative_to]).sum(axis=0) + share) / 2

        tally = Tally(len(self.tape.outputs), len(parts), wanted, graded if self.shells else None)
        (tally.add if self.rigorous else tally.estimate)(self.tape, parts.renumbered())
        return tally


def _in_shells(task: _Task, found: Shells, is_rough: bool) -> Integrals:
    """Integrate from the shells on. Pieces whose shells give no bound are left whole.

    Args:
        is_rough: Whether the trend is sharp enough for the cores, which are costly to subdivide.
    """
    pieces = task.pieces
    count, first = len(found.parts), join([found.parts, pieces[found.depths == 0]])
    tally = task.tally(first, graded=count)
    sums, depths = tally.sums[..., :count], found.depths[found.parts.owners]
    outer, middle, last = found.groups(sums)
    is_open = np.isinf(sums[1]) & (found.numbers == depths)
    tails = np.where(is_open, tail(outer, middle, last, depths // 3), 0)
    failed = np.unique(found.parts.owners[np.isinf(np.where(is_open, tails, sums[1])).any(axis=0)])
    sums[0, is_open], sums[1, is_open] = 0, 0 if is_rough else tails[is_open]
    is_kept, again = ~np.isin(first.owners, failed), task.tally(pieces[failed])
    tally.sums = np.concatenate([tally.sums[..., is_kept], again.sums], axis=-1)
    tally.undefined = np.append(tally.undefined[is_kept], again.undefined)
    first, is_kept = join([first[is_kept], pieces[failed]]), is_kept[:count]
    found = found._replace(parts=found.parts[is_kept], numbers=found.numbers[is_kept])
    count, result = len(found.parts), _subdivided(task, first, tally)
    sums = np.array([result.value, result.error])
    if is_rough:  # The trend goes on from the last shells, whose bounds have become sharper.
        sharp = found.groups(sums[..., :count])[-1, 1]
        with np.errstate(all="ignore"):
            sums[1, :, :count] += tails[:, is_kept] * np.fmin(sharp / last[1][:, is_kept], 1)
    value, error = by_piece = np.zeros((*sums.shape[:2], len(pieces)))
    add_by_owner(by_piece, first.owners, sums)
    return replace(result, value=value, error=error)


def _subdivided(task: _Task, pieces: Pieces, tally: Tally) -> Integrals:
    """Improve a tally of some pieces by halving the worst ones."""
    comm, tape, active = pieces.grid.comm, task.tape, pieces.renumbered()
    done, cores, is_final = np.zeros_like(tally.sums), _Cores(len(pieces)), np.array(False)
    budget = task.effort * 5000 * 2 ** max(pieces.dim, 2) + task.count
    core_budget, radii = 60_000 + 2 * task.count, task.shells and task.shells.radii
    relative_to, unknown = task.relative_to, 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        if anywhere(comm, tally.undefined):
            break
        value, error = tally.sums[0], tally.sums[1].sum(axis=0)
        is_core, refine = np.isinf(error), np.zeros(len(active), bool)
        size = total(comm, np.abs(value[relative_to]).sum() + np.abs(done[0, relative_to]).sum())
        spent = total(comm, done[1][np.isfinite(done[1])])
        allowed = max(task.rtol * size, task.atol) - spent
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
        unknown += _accumulate(done, active.owners[~refine], tally.sums[..., ~refine])
        parents, active = tally.sums[..., refine], active[refine].halved(radii)
        tally = task.tally(active, allowed)
        extra = total(comm, tally.extra)
        budget, core_budget = budget - extra, core_budget - extra
        cores.shed(active.owners, parents, tally.sums)
        is_final = _keep_known_parents(parents, tally.sums)

    unknown += _accumulate(done, active.owners, tally.sums)
    point = active[tally.undefined].locate()
    if point is not None and task.name is not None:
        raise InputError(f"{task.name} is NaN or infinite near {point}")
    is_bounded = not anywhere(comm, np.isinf(done[1]))
    seems_infinite = not is_bounded and total(comm, unknown) > 0.0125 * total(comm, np.abs(done[0]))
    return Integrals(done[0], done[1], is_bounded, seems_infinite)


class _Cores:
    """Follows the pieces without a bound, which shrink towards singular points.

    With each halving they shed a ring of pieces that have one. If what the rings hold falls
    geometrically down to the rounding of the coordinates, the same series bounds the last core.
    """

    def __init__(self, owners: int):
        self._owners, self._rings = owners, list[np.ndarray]()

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
        sums = [np.bincount(numbers.astype(int), c, self._owners) for c in contents]
        return np.array(sums)[:, owners]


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


def _accumulate(done: np.ndarray, owners: np.ndarray, sums: np.ndarray) -> float:
    """Add finished parts to their owners; the size of the sampled values that have no bound."""
    add_by_owner(done, owners, sums)
    return np.abs(sums[0][np.isinf(sums[1])]).sum()
