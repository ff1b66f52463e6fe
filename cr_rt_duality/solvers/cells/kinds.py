"""Refinement makes cells of a few shapes. Those of one kind share their local matrices."""

import numpy as np

from ...mesh import Grid
from ..petsc.matrices import LocalMatrices


class Kinds:
    """A material on all cells.

    Attributes:
        kinds, scales: The kind of each cell, and the factor on the stiffness of its kind.
    """

    grid: Grid
    kinds: np.ndarray
    scales: np.ndarray

    def local(self, distinct: np.ndarray) -> LocalMatrices:
        """The matrices of all cells, from those of the kinds."""
        return LocalMatrices(distinct, self.kinds, self.scales)


def kinds_of(traits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One cell of each kind, and the kind of each cell, from a row of numbers for each.

    Floats have to be of about the size 1, and count as equal up to some twelve digits.
    """
    keys = np.rint(traits * 2.0**40) if traits.dtype.kind == "f" else traits
    rows = keys.astype(np.int64, order="C").view(f"V{8 * traits.shape[1]}")[:, 0]
    _, examples, kinds = np.unique(rows, return_index=True, return_inverse=True)
    return examples, kinds
