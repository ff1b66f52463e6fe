"""Arrays whose last axes run over cells or points."""

import numpy as np


def lengths(vectors: np.ndarray, keep: int = 1) -> np.ndarray:
    """Euclidean norms over all but the last `keep` axes."""
    if vectors.ndim == keep:
        return np.abs(vectors)
    return np.sqrt((vectors**2).sum(axis=tuple(range(vectors.ndim - keep))))
