"""Enclosures on pieces that touch a singularity, from rings around it.

A ring is the part of a piece on which the gauge of the singularity has a size between t / 2 and t.
No denominator vanishes there, so its enclosure is finite. The rings close in until t is 10⁻¹² of
its range on the piece, or until rounding takes over. What lies inside the last one is bounded by
continuing the trend of those before; without such a trend it stays unknown.
"""

from itertools import combinations, product
from math import perm

import numpy as np

from ...spaces import rule
from ..pieces import Pieces
from ..tapes.tape import Tape
from ..tapes.zeros import Gauge, gauges, radial_gauges
from . import affine, discs
from .affine import UNIT, Enclosure, Operand, intersection
from .signs import enclose, enclosures, rim_share

_RINGS = 40
# The trend is that from one group of rings to the next.
_GROUP = 4
# The slowest decay, from ring to ring, that counts as convergence: that of r^(0.08 − dim).
SLOWEST_DECAY = 0.95
_UNDERFLOW = 1e-200
_MOST_BOXES = 40_000
# Turns the ends of intervals into how far they reach outwards, and back.
_OUTWARDS = np.array([[-1], [1]])


def ring_bounds(tape: Tape, pieces: Pieces) -> np.ndarray:
    """Bounds of a tape, and of its means: (2, 2, outputs, pieces)."""
    found = radial_gauges(tape) + gauges(tape)

    @np.errstate(all="ignore")
    def on_chunk(part: Pieces) -> np.ndarray:
        ranges = _Ranges(tape, part)
        for gauge in found:
            ranges.narrow(gauge)
        return np.array([ranges.of_outputs, ranges.means])

    return pieces.in_chunks(_MOST_BOXES // (_RINGS * 2 ** max([2, *map(len, found)])), on_chunk)


class _Ranges:
    """The range of every node on some pieces, which one gauge after the other makes finite."""

    def __init__(self, tape: Tape, pieces: Pieces):
        self._tape, self._pieces = tape, pieces
        indices = [index for index, _, _ in tape.steps]
        values = dict(zip(indices, enclose(Tape(tape.nodes, indices), pieces), strict=True))
        self._constants = {i: v for i, v in values.items() if not isinstance(v, Enclosure)}
        self._ends = {i: _ends(value, len(pieces)) for i, value in values.items()}
        self.means = self.of_outputs

    @property
    def of_outputs(self) -> np.ndarray:
        return np.stack([self._ends[i] for i in self._tape.outputs], axis=1)

    def narrow(self, gauge: Gauge) -> None:
        touches = np.all([(self._ends[i][0] <= 0) & (self._ends[i][1] >= 0) for i in gauge], axis=0)
        chosen = np.flatnonzero(touches & ~np.isfinite(self.of_outputs).all(axis=(0, 1)))
        members = Tape(self._tape.nodes, gauge)
        sizes = np.max([np.abs(self._ends[i]) for i in gauge], axis=(0, 1))
        if members.degree > 1:
            chosen = chosen[_has_thin_core(members, self._pieces[chosen], sizes[chosen])]
        if not len(chosen):
            return
        pieces = self._pieces[chosen]
        # A gauge that changes sign within rounding of a face has rings on one side only.
        spans = np.array([(v.low, v.high) for v in enclosures(members, pieces, rim_share(pieces))])
        sizes = sizes[chosen] * 0.5 ** np.arange(_RINGS)[:, None]
        shares = _shares(members, pieces, sizes)
        rings = self._on_rings(gauge, chosen, spans, sizes, UNIT)
        self._extrapolate(chosen, rings, shares, np.full(len(chosen), _RINGS))
        if not np.isfinite(self.of_outputs[..., chosen]).all():
            blurred = self._on_rings(gauge, chosen, spans, sizes, 16 * UNIT)
            for index in blurred:
                depth = _depth_above_rounding(rings[index], blurred[index])
                self._extrapolate(chosen, {index: rings[index]}, shares, depth)

    def _on_rings(
        self, gauge: Gauge, chosen: np.ndarray, spans: np.ndarray, sizes: np.ndarray, unit: float
    ) -> dict[int, np.ndarray]:
        """The ends (2, rings, pieces) of the nodes that are still unbounded on some piece."""
        step = 0.125 if len(gauge) == 1 else 0.5  # The width of the boxes that cover a ring.
        grid = np.array(list(product(np.arange(-1, 1, step), repeat=len(gauge))))
        starts = grid[((grid < -0.5) | (grid >= 0.5)).any(axis=1)].T[..., None, None] * sizes
        low, high = spans[:, 0, None, None], spans[:, 1, None, None]
        # Towards the singularity the boxes go on beyond the range, which has left out the rim.
        low, high = np.minimum(low, 0), np.maximum(high, 0)
        meets = (starts < high) & (starts + step * sizes > low) | ((low == high) & (starts == 0))
        box, ring, piece = np.nonzero(meets.all(axis=0))
        starts = starts[:, box, ring, piece]
        corners = np.array(list(product((0, step), repeat=len(gauge)))).T[..., None]
        boxes = starts[:, None] + corners * sizes[ring, piece]
        boxes = np.clip(boxes, low[:, 0][..., piece], high[:, 0][..., piece])
        values = self._forward(
            {i: Enclosure.affine(b, unit) for i, b in zip(gauge, boxes, strict=True)}, chosen[piece]
        )
        found = {}
        for index, value in values.items():
            if not np.isfinite(self._ends[index][:, chosen]).all():
                ends = np.full((2, sizes.size), np.inf)
                np.minimum.at(ends[0], ring * len(chosen) + piece, value.low)
                np.minimum.at(ends[1], ring * len(chosen) + piece, -value.high)
                ends[1] *= -1
                ends = ends.reshape(2, *sizes.shape)
                # The outer rings may be empty. If all are, the gauge vanishes throughout.
                is_filled = ends[0] < np.inf
                outermost = ends[:, is_filled.argmax(axis=0), np.arange(len(chosen))]
                ends = np.where(is_filled, ends, outermost[:, None])
                found[index] = np.where(is_filled.any(axis=0), ends, np.nan)
        return found

    def _forward(self, members: dict[int, Enclosure], at: np.ndarray) -> dict[int, Enclosure]:
        """The nodes that depend on the gauge, on boxes of its values."""
        tape, like, values = self._tape, next(iter(members.values())), dict[int, Enclosure]()
        forms = {member: tape.forms.of(member) for member in members}

        def operand(index: int) -> Operand:
            if index in values:
                return values[index]
            if index in self._constants:
                constant = self._constants[index]
                return constant[at] if np.ndim(constant) else constant
            low, high = self._ends[index][:, at]
            return Enclosure.between(low, high, like)

        for index, node, _ in tape.steps:
            if node.degree == 0:
                continue
            lines = ((tape.forms.multiple(index, form), m) for m, form in forms.items())
            line, member = next((pair for pair in lines if pair[0]), (None, index))
            if index in members:
                value: Operand = members[index]
            elif line:
                scaled = affine.multiply(members[member], np.array(line[0]))
                value = affine.add(scaled, np.array(line[1]))
            elif any(i in values for i in node.args):
                value = affine.apply(node, [operand(i) for i in node.args])
            else:
                continue
            values[index] = affine.promoted(value, like).within(*self._ends[index][:, at])
        return values

    def _extrapolate(
        self,
        chosen: np.ndarray,
        rings: dict[int, np.ndarray],
        shares: np.ndarray,
        depth: np.ndarray,
    ) -> None:
        for index, ends in rings.items():
            known = self._ends[index]
            known[:, chosen] = intersection(known[:, chosen], _range(ends, depth))
        for row, index in enumerate(self._tape.outputs):
            means = intersection(self.means[:, row, chosen], self._ends[index][:, chosen])
            if index in rings:
                means = intersection(means, _mean(rings[index], shares, depth))
            self.means[:, row, chosen] = means


def _has_thin_core(members: Tape, pieces: Pieces, sizes: np.ndarray) -> np.ndarray:
    """For a gauge as steep as an exponential, the last ring is still far from the singularity."""
    inner = rule(pieces.dim, 6)[0]
    points = np.concatenate([inner, 0.9 * np.eye(pieces.dim + 1) + 0.1 * inner[0]])
    values = members.unlimited().evaluate(pieces, 0.997 * points + 0.003 * inner[0])
    return ~(np.abs(values).max(axis=0) < 1e4 * 0.5**_RINGS * sizes).any(axis=0)


def _ends(value: Operand, count: int) -> np.ndarray:
    ends = (value.low, value.high) if isinstance(value, Enclosure) else (value, value)
    return np.array([np.broadcast_to(end, count) for end in ends], float)


def _depth_above_rounding(ends: np.ndarray, blurred: np.ndarray) -> np.ndarray:
    """How many rings come before the first whose enclosure owes a visible part to rounding."""
    is_clear = np.abs(blurred).max(axis=0) <= 1.01 * np.abs(ends).max(axis=0) + _UNDERFLOW
    return np.cumprod(is_clear & np.isfinite(blurred).all(axis=0), axis=0).sum(axis=0)


def _groups(values: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The last two groups of the first `depth` rings: (..., 2, group, pieces); NaN if too few."""
    rows = depth + np.arange(-2 * _GROUP, 0).reshape(2, _GROUP, 1)
    return np.where(rows >= 0, values[..., np.maximum(rows, 0), np.arange(len(depth))], np.nan)


def _range(ends: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The range on all rings and inside them, if their enclosures have stopped growing."""
    outwards = ends * _OUTWARDS[..., None]
    before, last = np.moveaxis(_groups(outwards, depth).max(axis=2), 1, 0)
    has_settled = last.max(axis=0) <= 1.001 * before.max(axis=0) + _UNDERFLOW
    inside = last + 2 * np.maximum(last - before, 0)
    on_rings = np.where(np.arange(_RINGS)[:, None] < depth, outwards, -np.inf).max(axis=1)
    return np.where(has_settled, np.maximum(on_rings, inside), np.inf) * _OUTWARDS


def _mean(ends: np.ndarray, shares: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Bounds of the mean over the piece, if the rings' parts of it fall geometrically."""
    parts = np.maximum(ends * _OUTWARDS[..., None], 0) * shares
    before, last = _groups(parts.sum(axis=0), depth).sum(axis=1)
    ratio = np.where(last <= _UNDERFLOW, 0, last / before)
    inside = np.where(ratio <= SLOWEST_DECAY**_GROUP, 2 * last * ratio / (1 - ratio), np.inf)
    on_rings = np.where(np.arange(_RINGS)[:, None] < depth, parts, 0).sum(axis=1)
    return np.fmin(on_rings + inside, np.inf) * _OUTWARDS


def _shares(members: Tape, pieces: Pieces, sizes: np.ndarray) -> np.ndarray:
    """Bounds of the share of each piece on which no member of the gauge exceeds a size.

    If m functions have the Jacobian determinant D along some m edges at a corner, a box of their
    values takes up at most dim! / (dim − m)! times its volume over D.
    """
    dim, shares = pieces.dim, np.ones_like(sizes)
    corners = members.evaluate(pieces)
    planes = [row for row, i in enumerate(members.outputs) if members.nodes[i].degree == 1]
    for count in range(1, min(len(planes), dim) + 1):
        for rows, (first, *others) in product(
            combinations(planes, count), combinations(range(dim + 1), count + 1)
        ):
            edges = corners[list(rows)][:, others] - corners[list(rows), first, None]
            determinants = np.abs(np.linalg.det(np.moveaxis(edges, -1, 0)))
            shares = np.fmin(shares, perm(dim, count) * (2 * sizes) ** count / determinants)
    if len(planes) < len(members.outputs):
        # By Cauchy's estimate, the derivative along an edge stays this close to its mean there.
        factors = np.array([16.0, 48.0, 200.0])
        bends = (
            discs.radii(members, pieces, list(factors)) * (16 / (factors * (factors - 2)))[:, None]
        )
        slopes = (np.ptp(corners, axis=1) - bends.min(axis=1)).max(axis=0)
        shares = np.fmin(shares, np.where(slopes > 0, 2 * dim * sizes / slopes, 1))
    return shares
