"""Static condensation of local matrices, with care for their softest modes."""

from collections.abc import Iterator

import numpy as np


def symmetric_inverse(matrices: np.ndarray) -> np.ndarray:
    """On thin cells, the skew part of a computed inverse would outweigh the softest modes."""
    inverses = np.linalg.inv(matrices)
    return (inverses + inverses.swapaxes(1, 2)) / 2


def with_exact_constants(
    matrices: np.ndarray, entries: slice, images: np.ndarray | float = 0.0
) -> np.ndarray:
    """Matrices that map the constant, with ones in these entries, to `images` as exactly as can be.

    Otherwise their rounding errors would hold a stiff inclusion that only soft cells should.
    """
    result, is_one = (matrices + matrices.swapaxes(1, 2)) / 2, np.zeros(matrices.shape[-1])
    is_one[entries] = 1
    result[:, 0] -= is_one @ result - images
    result[:, :, 0] -= result @ is_one - images
    return result


def eliminated(chunks: Iterator[np.ndarray], is_inner: np.ndarray) -> list[np.ndarray]:
    """The Schur complement, the harmonic extension from the rim, and the inner block's inverse."""
    found, rim, inner = [], np.flatnonzero(~is_inner), np.flatnonzero(is_inner)
    for matrices in chunks:
        coupling = matrices[:, inner[:, None], rim]
        inverse = symmetric_inverse(matrices[:, inner[:, None], inner])
        extension = -inverse @ coupling
        schur = matrices[:, rim[:, None], rim] + coupling.swapaxes(1, 2) @ extension
        found.append((schur, extension, inverse))
    return [np.concatenate(part) for part in zip(*found, strict=True)]
