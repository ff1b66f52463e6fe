"""Bounds for I(v) = |Dv| + ½ ‖v − h‖² on pixels, from a flux with |z| ≤ 1 and w = h + div z:

½ ‖v − u‖² + ½ ‖w − u‖² ≤ I(v) − D(z) = |Dv| − ∫ z·Dv + ½ ‖v − w‖².

So the minimiser u lies within (gap − ¼ ‖v − w‖²)^½ of the middle between v and w. The length of a
gradient is convex and that of a jump too, so the trapezoidal rule bounds |Dv| from above.
"""

from typing import NamedTuple

import numpy as np

from .squares import by_pixel, divergence

_ROUNDING = 32 * np.finfo(np.float64).eps


class PixelTerms(NamedTuple):
    """Integrals over each pixel.

    Attributes:
        energy, gap: Upper bounds of those of v and z.
        apart: ‖v − w‖².
        off_middle: The squared distance from the picture that is returned to (v + w) / 2.
        size: That of what was rounded on the way to those two.
    """

    energy: np.ndarray
    gap: np.ndarray
    apart: np.ndarray
    off_middle: np.ndarray
    size: np.ndarray

    def distance(self) -> float:
        """For the sums over all pixels: a bound of the distance from the picture to u."""
        radius = np.sqrt(self.gap - self.apart / 4)
        return float((radius + np.sqrt(self.off_middle)) * (1 + 1e-12) + _ROUNDING * self.size**0.5)


def pixel_terms(v: np.ndarray, z: np.ndarray, h: np.ndarray, picture: np.ndarray) -> PixelTerms:
    """The integrals; those of the outermost pixels hold only where the picture ends.

    Args:
        v: The values at each pixel's nodes: one, or those of its cells.
        z: The flux through the left and the lower edge of each cell.
        h: The data on the pixels. Like v it is scaled so that the cells have side 1.
        picture: The values that the user gets, scaled likewise.
    """
    v, cuts = v.astype(np.float64), max(len(v) - 1, 1)
    sides = by_pixel(z[0, :-1, :-1], cuts), by_pixel(z[0, :-1, 1:], cuts)
    ends = by_pixel(z[1, :-1, :-1], cuts), by_pixel(z[1, 1:, :-1], cuts)
    w = h + by_pixel(divergence(z), cuts)
    variation, unused = np.zeros((2, *h.shape))
    mean, variance = v, np.zeros(h.shape)
    if len(v) > 1:
        across, up = np.diff(v, axis=1), np.diff(v, axis=0)
        slope = (across[:-1] + across[1:]) / 2, (up[:, :-1] + up[:, 1:]) / 2
        for dx in across[:-1], across[1:]:
            variation += (
                _sum(np.sqrt(dx**2 + up[:, :-1] ** 2) + np.sqrt(dx**2 + up[:, 1:] ** 2)) / 4
            )
        unused += variation - _sum(slope[0] * sum(sides) + slope[1] * sum(ends)) / 2
        mean = (v[:-1, :-1] + v[:-1, 1:] + v[1:, :-1] + v[1:, 1:]) / 4
        variance = _sum((slope[0] ** 2 + slope[1] ** 2) / 12 + np.diff(across, axis=0) ** 2 / 144)
    edges = (
        (v[:, 0, :, 1:] - v[:, -1, :, :-1], sides[0][:, 0, :, 1:], np.s_[:, 1:], np.s_[:, :-1]),
        (v[0, :, 1:] - v[-1, :, :-1], ends[0][0, :, 1:], np.s_[1:], np.s_[:-1]),
    )
    for jumps, through, *neighbours in edges:
        length = _on_segments(np.abs(jumps)).sum(axis=0) / 2
        idle = length - (_on_segments(jumps) * through).sum(axis=0) / 2
        for side in neighbours:
            variation[side] += length
            unused[side] += idle
    fidelity, apart = (_sum((mean - other) ** 2) + variance for other in (h, w))
    off_middle = _sum(((mean + w) / 2 - picture) ** 2) + variance / 4
    # Rounding moves each of h, v and w by a share of its size, and div z by a share of z.
    size = _sum((np.abs(mean) + np.abs(h) + sum(map(np.abs, (*sides, *ends)))) ** 2) + variance
    energy = variation + fidelity / 2
    moved = np.sqrt(size) * (np.sqrt(fidelity) + np.sqrt(apart) + _ROUNDING * np.sqrt(size))
    rounding = _ROUNDING * (energy + moved)
    return PixelTerms(energy + rounding, unused + apart / 2 + 3 * rounding, apart, off_middle, size)


def _sum(cells: np.ndarray) -> np.ndarray:
    return cells[0, 0] if len(cells) == 1 else cells.sum(axis=(0, 1))


def _on_segments(nodal: np.ndarray) -> np.ndarray:
    return nodal if len(nodal) == 1 else (nodal[:-1] + nodal[1:]) / 2
