"""Running a tape on enclosures, and finding out which way its comparisons go."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..pieces import Pieces
from ..tapes.operations import COMPARISONS, CONDITIONS, EPSILON, OPERATIONS, Node
from ..tapes.tape import Tape, outcomes, read
from ..tapes.zeros import blurred_zeros
from . import affine, polynomials
from .affine import UNIT, Enclosure, Operand

CHUNK = 8192


def rim_share(pieces: Pieces) -> np.ndarray:
    """The share of its width by which rounding blurs the faces of each piece."""
    grid, cells = pieces.grid, pieces.cells
    farthest = np.abs(grid.map.corners[:, 0].take(cells, axis=-1)).max(axis=0)
    steepest = np.abs(grid.map.gradients.take(cells, axis=-1)).max(axis=(0, 1))
    return np.minimum(128 * EPSILON * (1 + farthest * steepest), 1e-2)


class Crossings(NamedTuple):
    """For each piece: how many comparisons are open, and the first one's `level` and `radius`."""

    number: np.ndarray
    level: np.ndarray
    radius: np.ndarray


def crossings(tape: Tape, pieces: Pieces) -> Crossings:
    """Try all comparisons of a crowded tape at once."""
    n = len(pieces)
    found = Crossings(np.zeros(n, int), np.zeros((pieces.dim + 1, n)), np.zeros(n))
    for start in range(0, n, CHUNK):
        chunk = slice(start, start + CHUNK)
        enclose(tape, pieces[chunk], None, Crossings(*(part[..., chunk] for part in found)))
    return found


def _decided(
    tape: Tape, node: Node, args: list, value: Enclosure, rim: np.ndarray
) -> tuple[Enclosure, Crossings]:
    """A comparison, whose interface cuts nothing if it is a plane within rounding of a face."""
    left, right = (affine.promoted(arg, value) for arg in args)
    gap = affine.add(left, affine.negative(right))
    is_plane = gap.radius <= 64 * UNIT * (np.abs(left.centre) + gap.spread)
    is_plane |= all(tape.nodes[i].degree <= 1 for i in node.args)
    blur = np.where(is_plane, rim * gap.spread + 4 * gap.radius, 0)
    is_aside = (np.minimum(gap.high, -gap.low) <= blur) & (gap.spread > 4 * blur)
    if node.op in CONDITIONS:
        is_aside = (is_aside & is_plane) | (gap.low > 0) | (gap.high < 0)
        holds = OPERATIONS[node.op](gap.low + gap.high, 0)
        low, high = np.where(is_aside, holds, (value.low, value.high))
        value = Enclosure.between(low, high, value)
        is_open = value.low != value.high
    else:
        is_open = ~is_aside & (gap.low < 0) & (gap.high > 0)
    return value, Crossings(is_open, gap.centre + gap.slopes, np.where(is_plane, 0, gap.radius))


def enclose(
    tape: Tape, pieces: Pieces, shrink: np.ndarray | None = None, found: Crossings | None = None
) -> list[Operand]:
    """The outputs on the pieces, or on pieces that are smaller by a share.

    Args:
        found: Where to record the open comparisons of a crowded tape.
    """
    rim = rim_share(pieces) if tape.is_crowded else None
    counted: dict[frozenset[int], np.ndarray] = {}

    def shrunk(corners: np.ndarray) -> np.ndarray:
        if shrink is None:
            return corners
        steps = corners - corners[0]
        return corners + shrink * (steps.mean(axis=0) - steps)

    def as_operand(node: Node) -> Operand:
        if node.op == "polynomial":
            inner = pieces if shrink is None else pieces.with_corners(shrunk(pieces.barycentric))
            return polynomials.enclosed(node.data, inner)
        value = read(node, pieces)
        return Enclosure.affine(shrunk(value)) if node.op == "affine" else value

    # A pole within rounding of a face has to count for the pieces on both sides.
    planes, curved = blurred_zeros(tape)
    vanishes: dict[int, np.ndarray | None] = {id(tape.nodes[index]): None for index in planes}
    if curved:
        wide = Tape(tape.nodes, curved).run(as_operand, partial(affine.apply, is_generous=True))
        for index, value in zip(curved, wide, strict=True):
            vanishes[id(tape.nodes[index])] = (value.low <= 0) & (value.high >= 0)

    def apply(node: Node, args: list) -> Operand:
        value = affine.apply(node, args)
        if rim is not None and node.op in COMPARISONS and isinstance(value, Enclosure):
            value, own = _decided(tape, node, args, value, rim)
            if found is not None:  # A maximum and its derivative share their interface.
                seen = counted.setdefault(frozenset(node.args), np.zeros(len(pieces), bool))
                is_first = own.number & (found.number == 0)
                np.copyto(found.level, own.level, where=is_first)
                np.copyto(found.radius, own.radius, where=is_first)
                found.number[own.number & ~seen] += 1
                seen |= own.number
        if id(node) not in vanishes or not isinstance(value, Enclosure):
            return value
        if (flags := vanishes[id(node)]) is None:
            flags = np.maximum(value.low, -value.high) <= 20 * value.radius
        low, high = np.minimum(value.low, 0), np.maximum(value.high, -0.0)
        low, high = np.where(flags, low, value.low), np.where(flags, high, value.high)
        return replace(value, low=low, high=high)

    return tape.run(as_operand, apply)


@np.errstate(all="ignore")
def enclosures(tape: Tape, pieces: Pieces, shrink: np.ndarray | None = None) -> list[Enclosure]:
    """The same, with the constant outputs as enclosures too."""
    like = Enclosure.affine(np.zeros((pieces.dim + 1, len(pieces))))
    return [affine.promoted(value, like) for value in enclose(tape, pieces, shrink)]


class Signs(NamedTuple):
    """How the difference of the two sides of a comparison behaves on each piece.

    Attributes:
        possible: For each outcome, flags of the pieces on which it may occur.
        level: The affine part of the difference, at the corners.
        radius: The most by which the difference departs from that.
    """

    possible: dict[int, np.ndarray]
    level: np.ndarray
    radius: np.ndarray

    @property
    def is_open(self) -> np.ndarray:
        """Where several outcomes are possible."""
        return sum(self.possible.values(), np.zeros(len(self.radius), int)) > 1

    def settled(self, pieces: Pieces) -> Iterator[tuple[int, Pieces]]:
        """The pieces on which the comparison is not open, by outcome."""
        is_settled = ~self.is_open
        for outcome, flags in self.possible.items():
            if (chosen := flags & is_settled).any():
                yield outcome, pieces[chosen]


def difference(sides: Tape, pieces: Pieces, without_rim: bool) -> tuple[np.ndarray, ...]:
    """Of left − right: its bounds, its affine part at the corners, and the radius around that."""

    @np.errstate(all="ignore")
    def rows(part: Pieces) -> np.ndarray:
        shrink = rim_share(part) if without_rim else None
        left, right = enclosures(sides, part, shrink)
        gap = affine.add(left, affine.negative(right))
        slopes = gap.slopes if shrink is None else gap.slopes / (1 - shrink)
        return np.vstack([gap.low, gap.high, gap.centre + slopes, gap.radius])

    found = pieces.in_chunks(CHUNK, rows)
    return found[0], found[1], found[2:-1], found[-1]


def compare(tape: Tape, pieces: Pieces) -> Signs:
    """Find out which way the tape's first comparison goes on each piece.

    An interface that is within rounding of a face counts as lying in it, and cuts nothing.
    """
    sides, n = tape.comparison, len(pieces)
    assert sides is not None
    if sides.degree == 0:
        found = outcomes(*sides.evaluate(pieces, np.ones((1, 1)))[:, 0])
        possible = {outcome: found == outcome for outcome in range(-1, 4)}
        return Signs(possible, np.zeros((pieces.dim + 1, n)), np.zeros(n))
    low, high, level, radius = difference(sides, pieces, without_rim=True)
    is_tie = (low == 0) & (high == 0)
    if sides.degree == 1:
        level = np.where(np.abs(level) <= 2 * radius, 0, level)
        is_tie |= ~level.any(axis=0)
        radius = np.where(np.isfinite(radius), 0, radius)
    # In a branch that cannot occur, the ends may have crossed.
    possible = {-1: (low < 0) & ~is_tie, 0: is_tie, 1: ((high > 0) | (low > 0)) & ~is_tie}
    if (tie := tape.tie) is not None:
        with np.errstate(invalid="ignore"):
            may_be_flat = ~(np.ptp(level, axis=0) > 2 * radius) | (low == 0) | (high == 0)
        possible[tie] = possible[tie] | (may_be_flat & (low <= 0) & (high >= 0) & ~is_tie)
    return Signs(possible, level, radius)
