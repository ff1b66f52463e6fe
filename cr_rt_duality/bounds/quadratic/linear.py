"""Bounds for a linear law, stress = A∇v. The gap is ½ ‖A^½ ∇v − A^−½ y‖²."""

import numpy as np
import ufl

from ...admissible import Pair
from ...data import Densities, Load, Reaction
from ...spaces import Flux
from ...support import Expr
from ..common.energy import Bounds
from .hypercircle import quadratic_bounds
from .reaction import reaction_bounds


def linear_bounds(
    pair: Pair[Flux],
    load: Load,
    densities: Densities,
    A: Expr,
    modulus: np.ndarray | float,
    reaction: Reaction | None = None,
    shear: Expr | None = None,
) -> Bounds:
    """The bounds from an admissible pair.

    Args:
        densities: Those of A and of the reaction.
        modulus: A lower bound of the eigenvalues of A on each cell.
        shear: The part of y that should equal the stress; by default all.
    """
    slope, flux = ufl.grad(pair.v.function), pair.y.flux.field if shear is None else shear

    density = densities.phi

    def misfit_of(s: Expr) -> Expr:
        return ufl.inv(A) * s - slope

    stress, misfit = A * slope, misfit_of(flux)
    terms = {"stress": stress, "misfits": (flux - stress, misfit)}
    if reaction is None:
        gap = density(misfit)
        return quadratic_bounds(pair, load, density, modulus, gap=gap, shear=shear, **terms)
    modulus = modulus * np.ones(load.grid.size)
    return reaction_bounds(
        pair, load, reaction, densities, lambda s: density(misfit_of(s)), modulus, **terms
    )
