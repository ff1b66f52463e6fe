"""An elastic law pulled back to the reference cell, where a displacement v becomes Jᵀv.

Cells that are similar, and of one Poisson ratio, are of one kind.
"""

from collections.abc import Callable, Iterator

import numpy as np
import ufl

from ...data import Material, sorted_cells
from ...mesh import Grid
from ...quadrature import is_polynomial, sampled
from ...spaces import split_rule, symmetric_basis
from ...support import largest, lengths
from ..cells.kinds import Kinds, kinds_of
from ..petsc.matrices import chunks


class ElasticMetric(Kinds):
    """The law on all cells, finely enough for fields of a degree.

    Attributes:
        stiffening: The largest λ / μ.
    """

    def __init__(self, grid: Grid, material: Material, degree: int):
        self.grid, frames, self._exactness = grid, grid.frames, 2 * degree
        law = ufl.as_vector([material.mu, material.lam])
        is_constant = is_polynomial(grid, law, 0)
        points = np.concatenate(split_rule(grid.dim, 0 if is_constant else self._exactness)[0])
        mu, lam = sampled(law, sorted_cells(grid), points[:1] if is_constant else points)
        sizes, typical = lengths(frames.map.jacobians), mu.mean(axis=0)
        self.scales = 2 * typical * grid.map.volumes / sizes**4
        shapes = np.einsum("kin,kjn->nij", frames.map.jacobians, frames.map.jacobians / sizes**2)
        self.kinds = first = np.arange(grid.size)
        if is_constant:
            traits = np.column_stack([shapes.reshape(-1, grid.dim**2), np.arcsinh(lam / mu).T])
            first, self.kinds = kinds_of(traits)
        self._shapes, self._shear = shapes[first], (mu / typical).T[first]
        self._ratios, self.stiffening = (lam / (2 * mu)).T[first], largest(grid.comm, lam / mu)

    def gram_matrices(
        self, basis: Callable[[int], np.ndarray], inverted: bool = False
    ) -> Iterator[np.ndarray]:
        """The energy products of all pairs of strains, or of stresses; some kinds at a time.

        Args:
            basis: For an exactness, the fields at the points of `split_rule`.
        """
        dim, values = self.grid.dim, basis(self._exactness)
        weighted = values * split_rule(dim, self._exactness)[1].reshape(-1, 1, 1)
        count, is_constant = values.shape[-1], self._shear.shape[1] == 1
        products = np.ascontiguousarray(np.tensordot(weighted, values, (0, 0)).swapaxes(1, 2))
        yield np.empty((0, count, count))
        for kinds in chunks(len(self._shapes), count**2 // 8 if is_constant else values.size):
            shapes, shear, ratios = self._shapes[kinds], self._shear[kinds], self._ratios[kinds]
            if inverted:
                shear, ratios = 1 / shear, -ratios / (1 + dim * ratios)
            pulled = symmetric_basis(dim) @ (shapes if inverted else np.linalg.inv(shapes))[:, None]
            traces = np.einsum("nsaa->ns", pulled)
            tensors = np.einsum("nq,ns,nt->nqst", ratios, traces, traces)
            tensors += np.einsum("nsab,ntba->nst", pulled, pulled)[:, None]
            tensors *= shear[..., None, None]
            if is_constant:
                yield np.tensordot(tensors[:, 0], products)
            else:
                yield weighted.reshape(-1, count).T @ (tensors @ values).reshape(
                    len(shear), -1, count
                )
