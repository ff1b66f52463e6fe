"""Korn–Poincaré constants of the regular simplex of edge 1, for root mean squares.

Every stress bounds the work of its own load by the strain. That gives a constant C_h for the part
of a displacement that is linear on each piece of a subdivision. The rest is orthogonal to it, and
obeys the inequality that is sought on smaller simplices: C² ≤ C_h² + q C² with q < 1.
"""

from functools import cache

import numpy as np

from ...mesh import lattice, subdivision
from ...spaces import modes, split_rule, stress_element, symmetric_basis

_CUTS = 4
_SAFETY = 1.001


def _regular(dim: int) -> np.ndarray:
    """Its edges from one vertex, in columns."""
    return np.linalg.cholesky((np.eye(dim) + 1) / 2).T


def _least_strain(edges: np.ndarray) -> np.ndarray:
    """A form of e's linear parts on the facets and in the cell that is at most |ε(e)|²."""
    dim = len(edges)
    element = stress_element(dim, 1, 2)
    fields = np.tensordot(edges @ symmetric_basis(dim) @ edges.T, element.at(4), (0, 1))
    weighted = fields * split_rule(dim, 4)[1].reshape(-1, 1)
    mass = np.tensordot(weighted, fields, ((0, 1, 2), (0, 1, 2)))
    loads = np.vstack([element.tractions, np.eye(len(mass))[element.solenoidal :]])
    loads = np.kron(np.eye(len(loads) // dim), edges) @ loads
    return loads @ np.linalg.solve(mass, loads.T)


@cache
def linear_parts(dim: int) -> float:
    """C in Σ |Π e − r|² ≤ C² |ε(e)|², summed over the facets and the cell, for some rigid r."""
    rigid = len(symmetric_basis(dim))
    return _SAFETY / np.sqrt(np.linalg.eigvalsh(_least_strain(_regular(dim)))[rigid])


@cache
def beyond_linear(dim: int) -> tuple[float, float]:
    """C in |e − Π e| ≤ C |ε(e)|, with the projection on linear fields of the cell or of a facet."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    points, cells = lattice(dim, _CUTS), np.sort(subdivision(dim, _CUTS))
    sides = np.stack([np.delete(cells, i, axis=1) for i in range(dim + 1)], axis=1)
    facets, numbers = np.unique(sides.reshape(-1, dim), axis=0, return_inverse=True)
    on_facets = np.arange(len(facets) * dim**2).reshape(len(facets), -1)
    on_cells = on_facets.size + np.arange(cells.size * dim).reshape(len(cells), -1)
    rows = np.hstack([on_facets[numbers].reshape(len(cells), -1), on_cells])
    edges = _regular(dim) @ (points[cells[:, 1:], 1:] - points[cells[:, :1], 1:]).swapaxes(1, 2)
    forms = np.array([_least_strain(one) for one in edges]) / len(cells)
    # A spring on the rigid motions, which balanced loads leave slack.
    rigid = np.linalg.eigh(forms[0])[1][:, : len(symmetric_basis(dim))]
    forms[0] += rigid @ rigid.T
    places = (a.ravel() for a in np.broadcast_arrays(rows[:, :, None], rows[:, None]))
    solver = splu(coo_array((forms.ravel(), tuple(places))).tocsc())

    def square(pieces: np.ndarray, unknowns: np.ndarray) -> float:
        """C_h², for the pieces of the cell or of a facet."""
        to_modes = np.linalg.inv(modes(np.eye(pieces.shape[1]), 1).T)
        linear = np.kron(np.concatenate(to_modes @ points[pieces]), np.eye(dim))
        loads = np.zeros((solver.shape[0], len(linear)))
        loads[unknowns.ravel()] = np.eye(len(linear)) - linear @ np.linalg.pinv(linear)
        return np.linalg.eigvalsh(loads.T @ solver.solve(loads))[-1] / len(pieces)

    values = np.linalg.svd(edges @ np.linalg.inv(_regular(dim)), compute_uv=False)
    inside = square(cells, on_cells) / (1 - (values[:, 0] ** 2 / values[:, -1]).max() ** 2)
    # Over each piece of a facet stands a small regular simplex, and those do not overlap.
    is_outer = ~points[facets, 0].any(axis=1)
    outside = square(facets[is_outer], on_facets[is_outer]) / (1 - 1 / _CUTS)
    return _SAFETY * np.sqrt(inside), _SAFETY * np.sqrt(outside)
