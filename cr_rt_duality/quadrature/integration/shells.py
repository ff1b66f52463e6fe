"""Pieces with a corner or an edge on the zeros of a radius, graded towards those in one step.

Halving would take dozens of passes over the tape to get there, each for a handful of pieces.
"""

from dataclasses import replace
from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from ...support import total
from ..enclosures.rings import SLOWEST_DECAY
from ..enclosures.signs import rim_share
from ..pieces import Pieces, join
from ..tapes.tape import Tape
from ..tapes.zeros import gauges

# Each shell is half as far from the singularity as the one before.
MOST_SHELLS, _FEWEST_SHELLS = 36, 6
_MOST_PARTS = 60_000


class Shells(NamedTuple):
    """Some pieces in parts, which have kept their owners.

    Attributes:
        numbers: That of each part's shell, from the outside. The last shell is the core.
        depths: For each owner, the number of its core; 0 if it has not been graded.
        members: The affine functions that the radii are made of.
    """

    parts: Pieces
    numbers: np.ndarray
    depths: np.ndarray
    members: list[Tape]

    def radii(self, pieces: Pieces) -> np.ndarray:
        """The members at the corners, relative to the radius.

        Along a singular edge the parts are long and thin, and have to be halved across.
        """
        values = [tape.evaluate(pieces) for tape in self.members]
        return np.concatenate([3 * v / (np.abs(v).max(axis=(0, 1)) + 1e-300) for v in values])

    def groups(self, sums: np.ndarray) -> np.ndarray:
        """For each part: the sampled and the largest content of three groups of its owner's shells.

        Returns:
            (groups from the outside, 2, outputs, parts).
        """
        graded, owners = np.unique(self.parts.owners, return_inverse=True)
        depths = self.depths[self.parts.owners]
        # From the inside: the core, the three groups, and what is left.
        places = np.minimum(-((self.numbers - depths) // (depths // 3)), 4)
        contents = np.zeros((5, len(graded), *sums.shape[1::-1]))
        np.add.at(contents, (places, owners), np.abs(sums).T)
        return np.cumsum(contents, axis=-1).transpose(0, 3, 2, 1)[3:0:-1][..., owners]


def tail(
    first: np.ndarray, middle: np.ndarray, last: np.ndarray, group: int | np.ndarray
) -> np.ndarray:
    """What lies inside three groups of rings, given the sampled and the largest content of each."""
    with np.errstate(all="ignore"):
        sampled = np.where(last[0] == 0, 0, last[0] / middle[0])
        ratio = np.maximum(sampled, np.where(last[1] == 0, 0, np.sqrt(last[1] / first[1])))
        inside = 2 * np.maximum(last[1], ratio * middle[1]) * ratio / (1 - ratio)
    return np.where(ratio <= SLOWEST_DECAY**group, np.fmin(inside, np.inf), np.inf)


def shells(tape: Tape, pieces: Pieces) -> Shells | None:
    """Grade the pieces, each its own owner, on which that pays; None if none is. Collective."""
    affine = (g for g in gauges(tape) if all(tape.nodes[i].degree == 1 for i in g))
    radii = [Tape(tape.nodes, g) for g in sorted(affine, key=len, reverse=True)]
    if not radii or not pieces.dim:
        return None
    depths, parts, numbers = np.zeros(len(pieces), int), [pieces[:0]], [np.zeros(0, int)]
    for members in radii:
        sectors, reach = _around(tape, members, pieces[depths == 0])
        depths[sectors.owners] = reach
        is_singular = ~_at_corners(members, sectors).any(axis=0)
        kinds = np.array([is_singular.sum(axis=0), depths[sectors.owners]])
        for kind in np.unique(kinds, axis=1).T:
            flags = (kind == kinds.T).all(axis=1)
            graded, shell = _graded(sectors[flags], is_singular[:, flags], *kind.tolist())
            parts.append(graded)
            numbers.append(shell)
    comm = pieces.grid.comm
    if not 0 < total(comm, sum(map(len, parts))) <= _MOST_PARTS + 2 * total(comm, len(pieces)):
        return None
    return Shells(join(parts), np.concatenate(numbers), depths, radii)


def _at_corners(members: Tape, pieces: Pieces) -> np.ndarray:
    """Affine functions at the corners, with zero for what rounding has left of it."""
    values = members.evaluate(pieces)
    blur = rim_share(pieces) * np.abs(values).max(axis=(0, 1))
    return np.where(np.abs(values) > blur, values, 0)


def _around(tape: Tape, members: Tape, pieces: Pieces) -> tuple[Pieces, np.ndarray]:
    """The sectors of the pieces that are worth grading, and how many shells rounding allows."""
    values = members.evaluate(pieces)
    sizes = np.abs(values).max(axis=(0, 1))
    is_near = (np.maximum(values.min(axis=1), -values.max(axis=1)) <= 1e-3 * sizes).all(axis=0)
    pieces, sizes = pieces[is_near & (sizes > 0)], sizes[is_near & (sizes > 0)]
    if not len(parts := pieces.renumbered()):
        return pieces, np.zeros(0, int)
    for row in range(len(members.outputs)):
        parts = parts.cut(_at_corners(members, parts)[row])[0]
    parts = _sectors(members, parts)
    radii = np.abs(_at_corners(members, parts)).max(axis=0)
    pays = (radii == 0) & radii.any(axis=0)
    # Beside a singular edge, even bounded values would need rings, which cost more than shells.
    count = len(members.outputs)
    if pieces.dim == pieces.grid.dim == count or (pieces.dim > 1 and count == 1):
        pays &= _blows_up(tape, parts)
    touching = np.flatnonzero((radii == 0).any(axis=0) & radii.any(axis=0))
    blur = np.zeros(len(pieces))
    shares = radii[:, touching].max(axis=0) / sizes[parts.owners[touching]]
    np.maximum.at(blur, parts.owners[touching], 100 * rim_share(parts[touching]) / shares)
    reach = -np.log2(np.maximum(blur, 0.5**MOST_SHELLS))
    is_chosen = np.isin(parts.owners, parts.owners[pays.any(axis=0)])
    parts = parts[is_chosen & (reach[parts.owners] >= _FEWEST_SHELLS)]
    return parts.owned_by(pieces.owners[parts.owners]), reach[parts.owners].astype(int)


def _blows_up(tape: Tape, pieces: Pieces) -> np.ndarray:
    """For each corner, whether values grow towards it. Bounded ones need few halvings."""
    corners = np.eye(pieces.dim + 1)
    steps = (corners + step * (corners.mean() - corners) for step in (1e-2, 1e-4, 1e-6))
    outer, middle, inner = np.split(np.abs(tape.evaluate(pieces, np.concatenate([*steps]))), 3, 1)
    # A single rise may be chance, and shells would blur a singularity that is removable.
    return ((middle > 1.2 * outer) & (inner > 1.2 * middle)).any(axis=0)


def _sectors(members: Tape, pieces: Pieces) -> Pieces:
    """Parts on each of which one member is the largest, so that no shell's box holds a zero."""
    for pair, sign in product(combinations(range(len(members.outputs)), 2), (1, -1)):
        values = _at_corners(members, pieces)
        level = values[pair[0]] + sign * values[pair[1]]
        pieces = pieces.cut(level * (np.abs(level) > 0.05 * np.abs(values).max(axis=0)))[0]
    return pieces


def _graded(
    pieces: Pieces, is_singular: np.ndarray, count: int, depth: int
) -> tuple[Pieces, np.ndarray]:
    """The parts of pieces with `count` singular corners, and the numbers of their shells."""
    if count in (0, pieces.dim + 1):
        return pieces, np.zeros(len(pieces), int)
    corners, shares, numbers = _pattern(pieces.dim, count, depth)
    order = np.argsort(~is_singular, axis=0, kind="stable")
    own = np.take_along_axis(pieces.barycentric, order[:, None], axis=0)
    parts = pieces[np.tile(np.arange(len(pieces)), len(shares))]
    corners = np.einsum("pck,kin->cipn", corners, own).reshape(*own.shape[:2], -1)
    measures = np.outer(shares, pieces.measures).ravel()
    return replace(parts, corners=corners, measures=measures), np.repeat(numbers, len(pieces))


@cache
def _pattern(dim: int, count: int, depth: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The corners, the shares and the shells of the parts of a simplex with singular first corners.

    A shell is the product of the singular face, the opposite one and an interval. The staircases
    through that are its simplices.
    """
    steps = [0] * (count - 1) + [1] * (dim - count) + [2]
    paths = np.eye(3, dtype=int)[sorted(set(permutations(steps)))].cumsum(axis=1)
    near, far, outer = np.moveaxis(np.pad(paths, ((0, 0), (1, 0), (0, 0))), -1, 0)
    levels = np.append(0.5 ** np.arange(depth + 1), 0)
    sizes = levels[np.arange(1, depth + 2)[:, None, None] - outer][..., None]
    units = np.eye(dim + 1)
    corners = ((1 - sizes) * units[near] + sizes * units[count + far]).reshape(-1, dim + 1, dim + 1)
    # Without the first coordinate, no small difference is taken of numbers near 1.
    shares = np.abs(np.linalg.det(corners[:, 1:, 1:] - corners[:, :1, 1:]))
    is_same = np.ptp(corners[:, :, None] - corners[:, None], axis=-1) == 0
    is_filled = is_same.sum(axis=(1, 2)) == dim + 1
    numbers = np.repeat(np.arange(depth + 1), len(paths))
    return corners[is_filled], shares[is_filled], numbers[is_filled]
