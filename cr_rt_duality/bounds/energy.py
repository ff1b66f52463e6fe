"""x"""

from dataclasses import replace

import numpy as np
import ufl

from ..mesh.grid import Grid
from ..quadrature import Integrals, Pieces, integrate
from ..spaces.macro import MacroField, split_corners
from ..support.expressions import Expr, substituted


def integrate_cells(
    grid: Grid,
    integrand: Expr,
    rtol: float,
    name: str | None,
    relative_to: int | slice = slice(None),
) -> Integrals:
    """Integrate over all cells; part by part, if the integrand holds a field on the split."""
    cells = Pieces.of(grid)
    macros = [
        f for f in ufl.algorithms.extract_coefficients(integrand) if isinstance(f, MacroField)
    ]
    if not macros:
        return integrate(integrand, cells, rtol, name, relative_to)
    found = []
    for index, corners in enumerate(split_corners(grid.dim)):
        everywhere = np.broadcast_to(corners[..., None], (*corners.shape, grid.size))
        parts = replace(cells, corners=everywhere, measures=cells.measures / len(corners))
        on_part = substituted(integrand, {macro: macro.parts[index] for macro in macros})
        found.append(integrate(on_part, parts, rtol, name, relative_to))
    return Integrals(
        np.sum([part.value for part in found], axis=0),
        np.sum([part.error for part in found], axis=0),
        all(part.is_bounded for part in found),
    )
