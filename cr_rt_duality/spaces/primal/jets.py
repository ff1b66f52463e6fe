"""Affine functions on a cell by their jet: the mean, followed by the gradient.

All discrete energies here are sums over cells of a function of the jet. Arrays of jets have the
shape (*value shape, 1 + dim, cells).
"""

from dataclasses import dataclass

import numpy as np

from ...mesh import Grid, Nodes


@dataclass(frozen=True)
class Jets:
    """The jets of the Crouzeix–Raviart functions on a grid, or of the conforming ones."""

    grid: Grid
    conforming: bool = False

    @property
    def nodes(self) -> Nodes:
        """The nodes of the space."""
        return self.grid.p1 if self.conforming else self.grid.cr

    @property
    def volumes(self) -> np.ndarray:
        """The weight of each jet."""
        return self.grid.map.volumes

    def sum(self, local: np.ndarray) -> np.ndarray:
        """At each node, the sum of what its cells contribute."""
        return self.nodes.sum(local)

    @property
    def _slope(self) -> float:
        # The basis functions are λ_i, or 1 − dim λ_i.
        return 1 if self.conforming else -self.grid.dim

    def of(self, nodal: np.ndarray) -> np.ndarray:
        """The jets of a function."""
        jets = self.nodes.local(nodal)
        steps = (jets[..., 1:, :] - jets[..., :1, :]) * self._slope
        jets[..., 0, :] = jets.mean(axis=-2)
        np.einsum("...in,kin->...kn", steps, self.grid.map.inverses, out=jets[..., 1:, :])
        return jets

    def matrices(self, coefficient: np.ndarray, cells: slice) -> np.ndarray:
        """The local matrices of some cells, with a node's components together and the cell last.

        Args:
            coefficient: A scalar or a matrix for the gradient, or a matrix for the flattened jet.
        """
        dim, basis = self.grid.dim, self._slope * self.grid.map.gradients[..., cells]
        weights = coefficient[..., cells] * self.volumes[cells]
        if weights.ndim == 1:
            return np.einsum("kin,kjn->ijn", basis * weights, basis)
        if len(weights) > dim:
            basis = np.concatenate([np.full_like(basis[:1], 1 / (dim + 1)), basis])
        block, size = len(weights) // len(basis), basis.shape[-1]
        weights = weights.reshape(block, len(basis), block, len(basis), size)
        found = np.einsum("kin,akjbn->iajbn", basis, np.einsum("akbln,ljn->akjbn", weights, basis))
        return found.reshape(block * (dim + 1), block * (dim + 1), size)

    def stress(self, coefficient: np.ndarray, nodal: np.ndarray) -> np.ndarray:
        """A scalar or a matrix on each cell, times the gradient of a function."""
        gradients = self.of(nodal)[..., 1:, :]
        if coefficient.ndim == 1:
            return coefficient * gradients
        return np.einsum("ijn,...jn->...in", coefficient, gradients)

    def forces(self, stress: np.ndarray) -> np.ndarray:
        """The work of a cell-wise constant field on the gradient of each basis function."""
        return self.sum(self.tested(np.insert(stress, 0, 0, axis=-2)))

    def of_load(self, means: np.ndarray, outflow: np.ndarray) -> np.ndarray:
        """Like `tested`, for a cell-wise constant load and the integrals of one over facets."""
        if self.conforming:
            outflow = (outflow.sum(axis=-2, keepdims=True) - outflow) / self.grid.dim
        return outflow + means[..., None, :] * self.grid.map.volumes / (self.grid.dim + 1)

    def tested(self, dual: np.ndarray) -> np.ndarray:
        """The integrals over each cell of `dual` times the jet of each basis function."""
        local = np.einsum("...kn,kin->...in", dual[..., 1:, :], self.grid.map.gradients)
        local *= self._slope
        local += dual[..., :1, :] / (self.grid.dim + 1)
        local *= self.grid.map.volumes
        return local
