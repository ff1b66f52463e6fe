"""In a cell that is much wider than √(A / c), no polynomial flux can follow a layer.

There another polynomial y′ ≈ A∇v takes over, and the trace inequality covers the difference:

    (y − A∇v, ∇e)_T + (f + div y − c v, e)_T  ≤  η_T √2 |||e|||_T,
    η_T = (gap of y′ + ∫ (f + div y′ − c v)² / 2c)^½ + Σ C_F ‖(y − y′)·n‖_F / √2,
    C_F² = |F| / |T| · (1 / c + h / (d √(a c))).
"""

from collections.abc import Callable

import numpy as np
import ufl

from ...admissible import Pair
from ...data import Load, Reaction
from ...mesh import lattice
from ...quadrature import Pieces, integrate, sampled
from ...spaces import CellField, Flux
from ...support import Expr, anywhere

_LEAST_LAYERS = 5


def layer_roots(
    pair: Pair[Flux],
    load: Load,
    reaction: Reaction,
    stress: Expr,
    gap_of: Callable[[Expr], Expr],
    modulus: np.ndarray,
    atol: float,
) -> np.ndarray:
    """η on each cell; infinite where it has no chance of being the smaller bound."""
    grid, y, c = load.grid, pair.y.flux.field, reaction.c
    roots, is_wide = np.full(grid.size, np.inf), reaction.layers(modulus) > _LEAST_LAYERS
    if not anywhere(grid.comm, is_wide):
        return roots
    points = 0.9 * lattice(grid.dim, load.degree) + 0.1 / (grid.dim + 1)
    other = CellField.through(grid, points, sampled(stress, Pieces.of(grid), points))
    squares = gap_of(other) + (load.f + ufl.div(other) - c * pair.v.function) ** 2 / (2 * c)
    inside = integrate(squares, Pieces.of(grid, is_wide), 0.02, None, atol=atol)
    roots[is_wide] = np.sqrt(np.maximum(inside.value + inside.error, 0))

    facets = Pieces.of(grid, np.broadcast_to(is_wide, grid.exterior.shape))
    across = integrate(ufl.dot(y - other, ufl.FacetNormal(grid.mesh)) ** 2, facets, 0.02, None)
    least, a, h, volumes = (
        values[facets.cells]
        for values in (reaction.least, modulus, grid.map.diameters, grid.map.volumes)
    )
    constants = facets.measures / volumes * (1 / least + h / (grid.dim * np.sqrt(a * least)))
    np.add.at(roots, facets.cells, np.sqrt(constants * (across.value + across.error) / 2))
    return roots
