"""Rounding off the kink that a density such as |r| has at zero, for Newton's method alone."""

from functools import partial

import numpy as np
import ufl
import ufl.classes as c
from ufl.algorithms import extract_coefficients
from ufl.corealg.map_dag import map_expr_dag

from ...data import Boundary, Densities, Density, Shape, derivative
from ...mesh import Grid
from ...quadrature import Evaluator
from ...spaces import CellField
from ...support import Expr, anywhere, lengths, substituted
from .cell_law import SmoothEnergy


def without_kinks(
    boundary: Boundary, d: Densities, shape: Shape, degree: int
) -> list[SmoothEnergy]:
    """The energy itself if it is smooth, or else ever closer smooth approximations of it."""
    grid, exact = boundary.grid, SmoothEnergy.of(d)
    in_phi = boundary.once("kink in phi", lambda: _has_kink(grid, d.phi, (*shape, grid.dim)))
    in_psi = boundary.once("kink in psi", lambda: d.psi and _has_kink(grid, d.psi, shape))

    def derivatives(share: float, v: Expr, r: Expr, slope: Expr) -> tuple[Expr, Expr]:
        phi = partial(_rounded, grid, d.phi, share * slope) if in_phi else d.phi
        psi = d.psi and in_psi and partial(_rounded, grid, d.psi, share * slope * grid.extent)
        return SmoothEnergy.of(Densities(phi, None, psi or d.psi)).derivatives(v, r, slope)

    if not (in_phi or in_psi):
        return [exact]
    # The last width adds an error of the order of the discretisation's.
    finest = grid.global_size ** (-(degree + 1) / grid.dim) / 30
    shares = np.geomspace(1, finest, 1 + int(np.ceil(-np.log10(finest))))
    return [SmoothEnergy(partial(derivatives, share), exact.young) for share in shares.tolist()]


def _direction(shape: tuple[int, ...]) -> np.ndarray:
    """Entries of which no simple combination vanishes."""
    return np.cos(1 + np.arange(np.prod(shape))).reshape(shape)


def _has_kink(grid: Grid, density: Density, shape: tuple[int, ...]) -> bool:
    """Whether the derivative jumps at zero, or all but jumps."""
    argument = np.zeros((*shape, grid.size))
    slope = Evaluator(grid, derivative(density, CellField.constant(grid, argument)))

    def rise(size: float) -> np.ndarray:
        argument[...] = size * _direction(shape)[..., None]
        above = slope()
        argument[...] *= -1
        return lengths(above - slope())

    with np.errstate(invalid="ignore"):
        return anywhere(grid.comm, rise(1e-30) > 0.1 * rise(1e-20))


def _rounded(grid: Grid, density: Density, width: Expr, argument: Expr) -> Expr:
    """The density with its roots, absolute values and maxima smoothed over a width."""
    shape = argument.ufl_shape
    symbol = CellField.constant(grid, np.zeros((*shape, grid.size)))
    step = width * ufl.as_tensor(_direction(shape).tolist()) if shape else width

    def change(part: Expr) -> Expr:
        return abs(substituted(part, {symbol: step}) - substituted(part, {symbol: 0 * step}))

    def size(part: Expr) -> Expr:
        return ufl.sqrt(part**2 + change(part) ** 2 + 1e-200)

    def smoothed(node: Expr, *parts: Expr) -> Expr:
        if node._ufl_is_terminal_:
            return node
        is_plain = not (node.ufl_shape or node.ufl_free_indices)
        if is_plain and symbol in extract_coefficients(node):
            match node:
                case c.Abs():
                    return size(parts[0])
                case c.MaxValue():
                    return (parts[0] + parts[1] + size(parts[0] - parts[1])) / 2
                case c.Sqrt() | c.Power() if not _is_whole_power(node):
                    parts = (parts[0] + change(parts[0]), *parts[1:])
        return node._ufl_expr_reconstruct_(*parts)

    return substituted(map_expr_dag(smoothed, density(symbol)), {symbol: argument})


def _is_whole_power(node: Expr) -> bool:
    exponent = node.ufl_operands[-1]
    return isinstance(exponent, c.RealValue) and float(exponent) % 1 == 0
