"""What the means of the load leave out, as a field τ that does the same work:

    (f − f_h, e) + (g − g_h, e)_Neumann ≤ Σ ‖τ‖_T ‖∇e‖_T,

by Poincaré's and the trace inequality, in L² or with the maximum of τ against L¹.
"""

import numpy as np
import ufl

from ...admissible import Dual
from ...data import Load, nonzero_pieces, norms, trace_factors
from ...mesh import on_facets
from ...quadrature import Pieces, is_polynomial
from ...spaces import CellField, Flux
from ...support import Expr, lengths, total


def unresolved(load: Load, dual: Dual[Flux]) -> Expr:
    """What f and the divergence of y have beyond their cell means, and beyond the source."""
    y, known = dual.flux, load.means[..., None, :]
    if dual.source is not None and dual.source.degree:
        known = known + dual.source.coefficients - dual.source.coefficients.mean(-2, keepdims=True)
    rest = load.f - CellField(y.grid, known)
    return rest if y.higher_order is None else rest + ufl.div(y.higher_order)


def oscillation(
    load: Load, dual: Dual[Flux], power: int, cells: np.ndarray | None = None
) -> tuple[Load, np.ndarray]:
    """The norm of τ on each cell, with the load that it holds for: means replace what has none.

    Args:
        power: 2 for the L² norm of τ, 1 for its maximum.
        cells: Flags of the cells on which f counts; by default all.
    """
    grid, result = dual.flux.grid, np.zeros(dual.flux.grid.size)
    varies = dual.flux.higher_order is not None or (dual.source is not None and dual.source.degree)
    if varies or not is_polynomial(grid, load.f, 0):
        pieces = Pieces.of(grid, cells)
        atol = _negligible(load, lengths(load.means) + _size(dual) / grid.extent, grid.map.volumes)
        if (sizes := norms(unresolved(load, dual), pieces, power, atol)) is None:
            return oscillation(load.by_means("f"), dual, power, cells)
        poincare = grid.map.diameters[pieces.cells] / (np.pi if power == 2 else 2)
        result[pieces.cells] = poincare * sizes
    if (sizes := _on_facets(load, dual, power)) is None:
        return oscillation(load.by_means("g"), dual, power, cells)
    if sizes.any():
        ratios = grid.map.facet_measures / grid.map.volumes * trace_factors(grid.dim)[power - 1]
        result += (sizes * ratios ** (1 / power)).sum(axis=0) * grid.map.diameters
    return load, result


def _size(dual: Dual[Flux]) -> float:
    """The flux's mean length. Where the loads vanish, its rounding is all that there is to see."""
    grid = dual.flux.grid
    return grid.integral(lengths(dual.flux.means)) / grid.measure


def _negligible(load: Load, means: np.ndarray, measures: np.ndarray) -> float | None:
    """If terms may cancel, an L² norm too small to show in a gap that rounding leaves."""
    share, comm = load.scheme.negligible_norm, load.grid.comm
    return share and share * np.sqrt(total(comm, means**2 * measures))


def _on_facets(load: Load, dual: Dual[Flux], power: int) -> np.ndarray | None:
    y = dual.flux
    grid, boundary, sizes = y.grid, load.boundary, np.zeros(load.g_error.shape)
    pieces = [(flags, g) for flags, g in load.g if not is_polynomial(grid, g, 0)]
    if y.higher_order is not None or dual.pressure:
        # The means of y·n on contact facets are those of the pressure, as g_h has none there.
        pressed = [
            (flags, p - CellField.from_facets(grid, flags, on_facets(p.coefficients, grid.dim)))
            for flags, p in dual.pressure or []
        ]
        covered = np.any([flags for flags, _ in [*load.g, *pressed]], axis=0)
        others = (boundary.neumann | boundary.contact) & ~covered, ufl.zero(*load.f.ufl_shape)
        normal = ufl.FacetNormal(grid.mesh)
        beyond = 0 if y.higher_order is None else ufl.dot(y.higher_order, normal)
        pieces = [(flags, g - beyond) for flags, g in [*load.g, *pressed, others]]
    for flags, g in pieces:
        for facets, mean in nonzero_pieces(grid, load.g_h(flags)):
            part = facets.facets, facets.cells
            typical = lengths(load.g_means[..., *part]) + _size(dual)
            atol = _negligible(load, typical, facets.measures)
            if (found := norms(g - mean, facets, power, atol)) is None:
                return None
            sizes[part] = found + load.g_error[part] * facets.measures ** (1 - 1 / power)
    return sizes
