"""An image of small energy |Dv| + ½ ‖v − h‖², which may jump between pixels.

On each pixel it is constant (`cuts` = 0), or continuous and bilinear on cuts × cuts cells of side
1. The iteration is Chambolle and Pock's accelerated one, for the energy with the trapezoidal rule.

A state has the shape (arrays, rows + 1, columns + 1); `Parts` names the arrays.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..squares import by_pixel


class Parts(NamedTuple):
    """Views of a state. Their last two axes run over the pixels.

    Attributes:
        v, ahead: The values at a pixel's nodes, by row and column, and their extrapolation.
        left, below: The multipliers of the jumps at the nodes of two of its edges.
        inside: Those of the gradient: by direction, corner's row and column, cell's row and column.
    """

    v: np.ndarray
    ahead: np.ndarray
    left: np.ndarray
    below: np.ndarray
    inside: np.ndarray

    @staticmethod
    def shapes(cuts: int) -> list[tuple[int, ...]]:
        """The leading axes of each part."""
        nodes = cuts + 1
        return [(nodes, nodes), (nodes, nodes), (nodes,), (nodes,), (2, 2, 2, cuts, cuts)]

    @classmethod
    def of(cls, state: np.ndarray, cuts: int) -> "Parts":
        """Without the further row and column."""
        shapes = cls.shapes(cuts)
        parts = np.split(state, np.cumsum([np.prod(shape) for shape in shapes[:-1]]))
        pairs = zip(parts, shapes, strict=True)
        return cls(*(a.reshape(*shape, *a.shape[1:])[..., :-1, :-1] for a, shape in pairs))


def _node_weights(cuts: int) -> np.ndarray:
    return np.convolve(np.ones(cuts), [0.5, 0.5]) if cuts else np.ones(1)


def _at_nodes(values: np.ndarray, axis: int) -> np.ndarray:
    """The means of neighbours along an axis within a pixel, and the values at both ends."""
    last = values.shape[axis] - 1
    before, after = [0, *range(last + 1)], [*range(last + 1), last]
    return (values.take(before, axis) + values.take(after, axis)) / 2


def start_image(state: np.ndarray, cuts: int, z: np.ndarray, w: np.ndarray) -> None:
    """Fill a state from a flux and from its image w = h + div z, which are given on the cells."""
    parts, finer = Parts.of(state, cuts), max(cuts, 1)
    v = by_pixel(w, finer)
    sides = [by_pixel(edges, finer) for edges in (z[0, :-1, :-1], z[0, :-1, 1:])]
    ends = [by_pixel(edges, finer) for edges in (z[1, :-1, :-1], z[1, 1:, :-1])]
    left, below = sides[0][:, 0], ends[0][0]
    if cuts:
        v, left, below = _at_nodes(_at_nodes(v, 0), 1), _at_nodes(left, 0), _at_nodes(below, 0)
        parts.inside[0], parts.inside[1] = np.array(sides), np.array(ends)[:, None]
    parts.v[...] = parts.ahead[...] = v
    parts.left[...], parts.below[...] = left, below


def step_image(state: np.ndarray, cuts: int, h: np.ndarray, sizes: Sequence[float]) -> None:
    """Take a step with each size but the last, which is the next one to come."""
    parts = Parts.of(state, cuts)
    v, ahead, left, below, inside = copies = Parts(*map(np.ascontiguousarray, parts))
    weights = _node_weights(cuts).astype(state.dtype)[:, None, None]
    force, lengths = np.empty_like(v), np.empty_like(inside[0])
    for size, following in pairwise(sizes):
        # 8 and 16 bound the squared norm of the differences.
        ahead *= 1 / (size * (16 if cuts else 8))
        left[..., 1:] += ahead[:, 0, :, 1:] - ahead[:, -1, :, :-1]
        below[:, 1:] += ahead[0, :, 1:] - ahead[-1, :, :-1]
        np.clip(left, -1, 1, out=left)
        np.clip(below, -1, 1, out=below)
        np.subtract(h, v, out=force)
        share = 1 / weights[0, 0, 0]
        force[:, 0] -= share * left
        force[:, -1, :, :-1] += share * left[..., 1:]
        force[0] -= share * below
        force[-1, :, :-1] += share * below[:, 1:]
        if cuts:
            force += _step_inside(inside, ahead, lengths, weights)
        force *= size / (1 + size)
        v += force
        force *= following / size
        np.add(v, force, out=ahead)
    for part, copy in zip(parts, copies, strict=True):
        part[...] = copy


def _step_inside(
    inside: np.ndarray, ahead: np.ndarray, lengths: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Update the gradient's multipliers, and give their divergence at the nodes."""
    across, up = np.diff(ahead, axis=1), np.diff(ahead, axis=0)
    inside[0, 0] += across[:-1]
    inside[0, 1] += across[1:]
    inside[1, :, 0] += up[:, :-1]
    inside[1, :, 1] += up[:, 1:]
    np.square(inside[0], out=lengths)
    lengths += np.square(inside[1])
    inside /= np.maximum(np.sqrt(lengths, out=lengths), np.ones_like(ahead[0, 0]), out=lengths)
    np.add(inside[0, 0, 0], inside[0, 0, 1], out=across[:-1])
    np.add(inside[1, 0, 0], inside[1, 1, 0], out=up[:, :-1])
    across[-1] = up[:, -1] = 0
    across[1:] += inside[0, 1, 0] + inside[0, 1, 1]
    up[:, 1:] += inside[1, 0, 1] + inside[1, 1, 1]
    divergence = np.zeros_like(ahead)
    divergence[:, :-1] += across
    divergence[:, 1:] -= across
    divergence[:-1] += up
    divergence[1:] -= up
    divergence *= 1 / (4 * weights * weights[:, None])
    return divergence
