"""A scalar system that is assembled many times on one pattern.

PETSc searches its row for each entry that DOLFINx adds. Here it is told all their places once.
"""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from ...spaces import Jets
from .assembly import chunks
from .linear import LinearSystem


class RefilledSystem(LinearSystem):
    """A `LinearSystem` whose coefficient is a matrix on the jets."""

    def __init__(self, jets: Jets, fixed: np.ndarray, options: Mapping[str, object]):
        super().__init__(jets, fixed, options=options, reused=True)

    def _create_matrix(self, coefficient_shape: tuple[int, ...]) -> PETSc.Mat:
        nodes, width = self.jets.nodes, self.jets.grid.dim + 1
        numbers = nodes.global_numbers().astype(PETSc.IntType)
        held = numbers[: nodes.owned][self.fixed[: nodes.owned]]
        local = nodes.local(np.where(self.fixed, -1, numbers))  # PETSc skips negative indices.
        rows, columns = np.repeat(local, width, axis=0), np.tile(local, (width, 1))
        self._entries = np.ones(rows.size + len(held))
        self._local = self._entries[: rows.size].reshape(width, *local.shape)
        matrix = PETSc.Mat().create(self.jets.grid.comm)
        matrix.setSizes(((nodes.owned, self._size),) * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(np.append(rows, held), np.append(columns, held))
        return matrix

    def _fill(self, coefficient: np.ndarray) -> None:
        for cells in chunks(self.jets.grid.size, 4 * len(coefficient) ** 2):
            basis = self.jets.basis(cells)
            weighted = np.einsum("kln,ljn->kjn", coefficient[..., cells], basis)
            weighted *= self.jets.volumes[cells]
            np.einsum("kin,kjn->ijn", basis, weighted, out=self._local[..., cells])
        self.matrix.setValuesCOO(self._entries)
