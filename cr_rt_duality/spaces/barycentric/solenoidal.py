"""Making a continuous velocity exactly divergence-free, cell by cell."""

from functools import cache

import numpy as np

from ...mesh import bernstein, exponents, lattice, raised, reference_gradients
from ..fields import ContinuousField, differentiate
from ..gauss import rule
from .macro import MacroField, split_corners

_CORRECTION_COST = 0.01


class SplitReference:
    """Continuous fields on the split reference cell, by their values at the split's nodes.

    Attributes:
        points: The nodes, in barycentric coordinates.
        inverse: From the Bernstein coefficients of a mean-free divergence to a field that has it
            and vanishes on the boundary: (dim, nodes, coefficients).
        kernel: The divergence-free ones among such fields: (fields, dim, nodes).
        stiffness: The integrals of ∂_k φ_a ∂_l φ_b for the nodal basis: (k, l, a, b).
        moments: The integrals of ∂_k φ_a times the cell's Bernstein basis: (k, a, basis).
        extensions: For each part, from nodal values to Bernstein coefficients on the whole cell.
    """

    def __init__(self, dim: int, degree: int):
        corners = split_corners(dim)
        local = lattice(dim, degree) @ corners
        whole = np.round(local * degree * (dim + 1)).reshape(-1, dim + 1)
        _, first, numbers = np.unique(whole, axis=0, return_index=True, return_inverse=True)
        points = local.reshape(-1, dim + 1)[first]
        picks = np.eye(len(points))[numbers.reshape(dim + 1, -1)]
        extensions = np.linalg.inv(bernstein(local, degree)) @ picks

        sites, weights = rule(dim, 2 * degree - 1)
        parts = zip(corners, extensions, strict=True)
        gradients = np.array([reference_gradients(sites @ c, degree) @ e for c, e in parts])
        self.stiffness = np.einsum("q,skqa,slqb->klab", weights, gradients, gradients)

        basis = bernstein(sites @ corners, degree)
        self.moments = np.einsum("q,skqa,sqb->kab", weights, gradients, basis)

        inner = (points > 1e-12).all(axis=1)
        divergence = np.moveaxis(gradients[..., inner], 1, 2).reshape(-1, dim * inner.sum())
        wanted = bernstein(sites @ corners, degree - 1).reshape(len(divergence), -1)
        # Each Bernstein polynomial has the same mean, which no such field can produce.
        solution = np.linalg.lstsq(divergence, wanted - 1 / wanted.shape[1], rcond=1e-10)[0]
        _, singular_values, directions = np.linalg.svd(divergence)
        free = directions[(singular_values > 1e-10).sum() :]
        self.inverse = np.zeros((dim, len(points), wanted.shape[1]))
        self.kernel = np.zeros((len(free), dim, len(points)))
        self.inverse[:, inner] = solution.reshape(dim, inner.sum(), -1)
        self.kernel[..., inner] = free.reshape(len(free), dim, inner.sum())
        self.points, self.extensions = points, extensions


split_reference = cache(SplitReference)


def divergence_free(v: ContinuousField, is_accurate: bool) -> MacroField:
    """The velocity plus the local fields that cancel its divergence, with the least energy.

    The divergence must have mean zero on each cell. The Piola map preserves divergences, so one
    solve on the reference cell serves all cells.

    Args:
        is_accurate: Whether the energy to keep small is that of the local fields, not of the sum.
            Only then does a velocity of high order stay one.
    """
    grid, reference = v.grid, split_reference(v.grid.dim, v.degree)
    jacobians, inverses = grid.map.jacobians, grid.map.inverses
    pulled = -reference.inverse @ np.trace(differentiate(grid, v.coefficients))
    if len(kernel := reference.kernel):
        whole = pulled if is_accurate else pulled + grid.map.pull_vectors(v.at(reference.points), 0)
        metric = np.einsum("min,mjn->ijn", jacobians, jacobians)
        cometric = np.einsum("mkn,mln->kln", inverses, inverses)
        tested = np.einsum("fia,klab->fiklb", kernel, reference.stiffness)
        gram = np.einsum("fiklb,gjb->fgijkl", tested, kernel).reshape(len(kernel) ** 2, -1)
        gram = gram @ (metric[:, :, None, None] * cometric).reshape(gram.shape[1], -1)
        lowered = np.einsum("ijn,jbn->ibn", metric, whole)
        forces = np.einsum(
            "fkln,kln->nf", np.tensordot(tested, lowered, ((1, 4), (0, 1))), cometric
        )
        amounts = np.linalg.solve(gram.T.reshape(-1, len(kernel), len(kernel)), -forces[..., None])
        pulled += np.tensordot(kernel, amounts[..., 0], (0, 1))
    correction = grid.map.push_vectors(pulled, 0)  # Its values at the nodes of the split.
    return MacroField(v, [v.coefficients + part @ correction for part in reference.extensions])


class CorrectedBasis:
    """The Bernstein basis of vector fields with its corrections, on cells of some shapes.

    A node's components are next to each other.

    Attributes:
        stiffness: The means of K ∇v·∇w, summed over the components, and a little of the same for
            the corrections alone: (shapes, basis, basis).
        values: The basis at the nodes of the split: (shapes, dim · nodes, basis).
    """

    def __init__(self, degree: int, jacobians: np.ndarray, metrics: np.ndarray, is_accurate: bool):
        """Both arrays have the shape (shapes, dim, dim), and may be scaled by any factors.

        Args:
            is_accurate: As for `divergence_free`.
        """
        count, dim = len(jacobians), jacobians.shape[-1]
        reference = self._reference = split_reference(dim, degree)
        picks = np.eye(len(exponents(dim, degree)))[raised(dim, degree - 1)]
        slopes = degree * (picks[:, 1:] - picks[:, :1])
        lifts = np.einsum("kam,mib->kaib", reference.inverse, slopes)
        values = -np.einsum(
            "nck,kaib,nij->ncabj", jacobians, lifts, np.linalg.inv(jacobians), optimize=True
        )
        values = values.reshape(count, dim, len(reference.points), dim * picks.shape[-1])
        energy = np.tensordot(metrics, reference.stiffness)[:, None] / (dim + 1)

        def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (a.swapaxes(2, 3) @ (energy @ b)).sum(axis=1)

        plain = np.kron(bernstein(reference.points, degree), np.eye(dim)[:, None])
        plain = plain.reshape(values.shape[1:])
        if len(reference.kernel):
            free = np.einsum("nck,fka->ncaf", jacobians, reference.kernel)
            forces = products(free, values if is_accurate else values + plain)
            values -= free @ np.linalg.solve(products(free, free), forces)[:, None]
        # At a high degree, a bubble's correction may cancel it, which leaves the matrix singular.
        self.stiffness = is_accurate * _CORRECTION_COST * products(values, values)
        values += plain
        self.stiffness += products(values, values)
        self.values = values.reshape(count, dim * len(reference.points), values.shape[-1])

    def on_split(self, field: np.ndarray) -> np.ndarray:
        """The means of a field against the reference gradients of the split's nodal basis.

        Args:
            field: Bernstein coefficients: (dim, reference directions, basis, cells).
        """
        found = np.tensordot(self._reference.moments, field, ((0, 2), (1, 2))) / (len(field) + 1)
        return np.concatenate(found.swapaxes(0, 1))
