"""The convex densities of an energy, as functions of UFL."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from ...mesh import Grid
from ...support import Expr, InputError
from .formulas import call_with_ufl

type Density = Callable[[Expr], Expr]


@dataclass(frozen=True)
class Densities:
    """φ of the gradient and ψ of the value, with their conjugates, as functions of UFL.

    Attributes:
        transfer: The density on the Neumann boundary, of v − ambient and of robin.
    """

    phi: Density
    phi_star: Density | None = None
    psi: Density | None = None
    psi_star: Density | None = None
    transfer: Callable[[Expr, Expr], Expr] | None = None

    def young(self, v: Expr, r: Expr, t: Expr, s: Expr) -> Expr:
        """The Fenchel–Young terms of the value v against t and of the gradient r against s."""
        assert self.phi_star is not None
        terms = self.phi(r) - ufl.inner(r, s) + self.phi_star(s)
        if self.psi and self.psi_star:
            terms += self.psi(v) - ufl.inner(v, t) + self.psi_star(t)
        return terms


def dirichlet_density(r: Expr) -> Expr:
    """½ |r|², which is its own conjugate."""
    return ufl.inner(r, r) / 2


def as_density(
    name: str, function: Callable[[Expr, Expr], Expr], grid: Grid, data: Sequence[Expr] = ()
) -> Density:
    """A user's function of x and of one further argument, as a checked function of the latter.

    Args:
        data: Those that it may use.
    """

    def density(argument: Expr) -> Expr:
        value = call_with_ufl(name, function, grid, grid.x, argument)
        if value.ufl_shape:
            raise InputError(f"{name} must return a scalar, not a value of shape {value.ufl_shape}")
        known = (extract_coefficients(ufl.as_ufl(e)) for e in (argument, *data))
        if set(extract_coefficients(value)).difference(*known):
            raise InputError(
                f"{name} must not contain DOLFINx functions; write it in terms of x, or make them "
                "data of a ConvexProblem"
            )
        return value

    return density


def derivative(density: Density, argument: Expr) -> Expr:
    """The derivative of a density at an argument, taken by UFL."""
    variable = ufl.variable(argument)
    return ufl.diff(density(variable), variable)


def along_axis(phi: Density, shape: tuple[int, ...], t: Expr) -> Expr:
    """φ at the argument that has t for its first entry and zeros otherwise."""
    return phi(t * ufl.as_tensor(np.eye(np.prod(shape))[0].reshape(shape).tolist()))
