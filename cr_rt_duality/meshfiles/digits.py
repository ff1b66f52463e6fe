"""How far a file has rounded its coordinates, as told by the numbers themselves.

A file has one format: so many decimals, so many significant digits, or single precision. Its
longest numbers show which. But 0.5 may be exact as well as 0.500000 rounded, so a mesh counts as
rounded only if some corner looks it, as 0.333333 does and 0.125 and 1.001 do not.
"""

import numpy as np

from .raw import RawMesh

# A cell that is off by more than this share of its size is curved, however few the digits.
LARGEST_SHARE = 0.01
# With more digits, a number is as good as a double.
_MOST_DIGITS = 14


def rounding_in(raw: RawMesh) -> np.ndarray:
    """How far each coordinate of the cells' nodes may lie from the one meant: (points, 3)."""
    is_used, is_corner = np.zeros((2, len(raw.points)), bool)
    for block in raw.cells():
        is_used[block.nodes] = is_corner[block.corners] = True
    pieces = raw.placed or [(raw.points, np.eye(3))]
    written = np.abs(np.concatenate([points for points, _ in pieces]))
    values = np.unique(written[is_used])
    errors, found = _errors(values, np.isin(values, written[is_corner])), np.zeros(written.shape)
    for own, nodes in zip(errors, (is_used, is_corner), strict=True):
        found[nodes] = own[np.searchsorted(values, written[nodes])]
    parts = np.split(found, np.cumsum([len(points) for points, _ in pieces])[:-1])
    return np.vstack([own @ np.abs(axes) for own, (_, axes) in zip(parts, pieces, strict=True)])


def _errors(values: np.ndarray, is_corner: np.ndarray) -> np.ndarray:
    """How far each of some sizes may be off: at a node of higher order, and at a corner."""
    with np.errstate(over="ignore"):
        singles = values.astype(np.float32)
    is_single = False
    if (singles == values).all():  # Perhaps from a text, whose digits the shortest decimals have.
        values = singles.astype(str).astype(float)
        is_single = bool((singles != values).any())
    whole, digits, exponents = _decimal(values)
    if (most := digits.max()) == 0:
        return np.zeros((2, len(values)))
    last = exponents + 1 - digits
    finest = last[digits > 0].min()
    halves = np.full(len(values), 0.5 * 10.0**finest)
    if most > 3:
        halves = np.maximum(halves, 0.5 * 10.0 ** (exponents + 1 - most) * (digits > 0))
    if 8 <= most <= 12:  # Some programs write single precision with nine digits.
        misses = np.abs(singles - values)
        is_single |= bool(misses.any() and (misses <= 1.001 * halves).all())

    is_full = ((digits == most) | (last == finest)) & (digits > 2) & (last < 0)
    shorter = _decimal(np.round(whole / 10))[1]
    is_uneven = (shorter >= np.minimum(digits - 1, 4)) & ((whole % 10 != 5) | (digits > 5))
    are_corners_rounded = (is_full & is_uneven & is_corner).any()
    # Only ties add up to a whole unit. Among short numbers, that is more likely to be meant.
    is_short = most <= 5 and finest >= -5
    shares = np.array([[1.001], [(0.99 if is_short else 1.001) * are_corners_rounded]])
    return shares * halves * (2 < most < _MOST_DIGITS) + (np.spacing(singles) if is_single else 0)


def _decimal(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The significant digits as a whole number, how many they are, and the place of the first."""
    is_positive = values > 1e-200
    exponents = np.floor(np.log10(np.where(is_positive, values, 1)) + 1e-14).astype(np.int64)
    whole = np.round(values * is_positive * 10.0 ** (_MOST_DIGITS - 1 - exponents)).astype(np.int64)
    digits = _MOST_DIGITS * is_positive
    for zeros in (8, 4, 2, 1):
        has_them = is_positive & (whole % 10**zeros == 0)
        whole, digits = np.where(has_them, whole // 10**zeros, whole), digits - zeros * has_them
    return whole, digits, exponents
