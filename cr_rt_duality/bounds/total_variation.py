"""Bounds for total variation denoising, from a function without jumps and a flux with |y| ≤ 1:

I(v) − min I ≤ ∫ |∇v| − ∇v·y + (div y − α (v − image))² / 2α.
"""

import numpy as np
import ufl

from ..data import Image
from ..spaces import Flux
from ..support import Expr, total
from .energy import Bounds, Norm, integrate_energy, rounding_allowance


def variation_density(v: Expr, image: Image, alpha: float) -> Expr:
    """|∇v| + α/2 (v − image)²."""
    return ufl.sqrt(ufl.inner(ufl.grad(v), ufl.grad(v))) + alpha / 2 * (v - image.expression) ** 2


def variation_bounds(v: Expr, y: Flux, image: Image, alpha: float) -> Bounds:
    """The bounds; for a function with jumps, the part of them that lies inside cells."""
    grid, slope = y.grid, ufl.sqrt(ufl.inner(ufl.grad(v), ufl.grad(v)))
    misfit = (ufl.div(y.field) - alpha * (v - image.expression)) ** 2 / (2 * alpha)
    gap = slope - ufl.inner(ufl.grad(v), y.field) + misfit
    upper, errors, (gaps,), *_ = integrate_energy(
        grid, v, variation_density(v, image, alpha), [gap]
    )
    left_out = alpha / 2 * image.remainder
    indicators = gaps + errors + left_out + rounding_allowance(grid, [slope])
    norm = Norm("L2", lambda w: w**2, lambda gap, _: np.sqrt(2 * gap / alpha))
    return Bounds(v, y, upper + total(grid.comm, left_out), indicators, norm)
