"""Bounds for total variation denoising, from a function without jumps and a flux with |y| ≤ 1:

I(v) − min I ≤ ∫ |∇v| − ∇v·y + (div y − α (v − image))² / 2α.
"""

import numpy as np
import ufl

from ...admissible import Pair
from ...data import Densities, ImageTerm
from ...spaces import Flux
from ...support import total
from ..common.energy import QUADRATURE_SHARE, Bounds, Norm, integrate_cells, integrate_energy
from ..common.rounding import of_energy, widened

# The share of the gap that the data terms' quadrature may take, by dimension. Along a curved
# surface, its cost grows as fast as its error falls.
_SHARE = {2: QUADRATURE_SHARE, 3: 0.06}


def variation_bounds(
    pair: Pair[Flux], dirichlet: np.ndarray, densities: Densities, image: ImageTerm, alpha: float
) -> Bounds:
    """The bounds; for a function with jumps, the part of them that lies inside cells."""
    v, y = pair.v.function, pair.y.flux
    grid, slope = y.grid, densities.phi(ufl.grad(v))
    assert densities.psi is not None
    misfit = (ufl.div(y.field) - alpha * (v - image.expression)) ** 2 / (2 * alpha)
    # Beside a curved edge of the image, quadrature knows only the range of its integrand. That of a
    # steepened slope is huge, so the terms without the image are integrated apart.
    variation = integrate_energy(grid, v, slope, [slope - ufl.inner(ufl.grad(v), y.field)])
    leeway = _SHARE[grid.dim] * total(grid.comm, np.abs(variation.terms))
    terms = ufl.as_vector([densities.psi(v), misfit])
    fidelity = integrate_cells(
        grid, terms, _SHARE[grid.dim], "the energy of the solution", 1, atol=leeway
    )
    (energies, misfits), left_out = fidelity.value + fidelity.error, alpha / 2 * image.remainder
    errors = variation.errors + 2 * fidelity.error[0]
    upper = variation.upper + total(grid.comm, energies + left_out)
    norm = Norm("L2", lambda w: w**2, lambda gap, _: np.sqrt(2 * gap / alpha))
    bounds = Bounds(v, y, upper, variation.terms[0] + misfits + errors + left_out, norm)
    rounding = of_energy(pair, dirichlet, terms[0] + terms[1], variation.sizes + energies + misfits)
    return widened(bounds, variation, rounding)
