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


def smoothed(boundary: Boundary, d: Densities, shape: Shape, width: Expr) -> Densities:
    """The densities with any kink rounded off, over this width of the gradient."""
    grid, (in_phi, in_psi) = boundary.grid, _kinks(boundary, d, shape)
    phi = partial(_rounded, grid, d.phi, width) if in_phi else d.phi
    psi = d.psi and in_psi and partial(_rounded, grid, d.psi, width * grid.extent)
    return Densities(phi, None, psi or d.psi)


def smoothing_shares(boundary: Boundary, d: Densities, shape: Shape, degree: int) -> list[float]:
    """Ever smaller widths for that, as shares of the mean slope; none if there is no kink."""
    if not any(_kinks(boundary, d, shape)):
        return []
    # The last width adds an error of the order of the discretisation's.
    finest = boundary.grid.global_size ** (-(degree + 1) / boundary.grid.dim) / 30
    return np.geomspace(1, finest, 1 + int(np.ceil(-np.log10(finest)))).tolist()


def without_kinks(
    boundary: Boundary, d: Densities, shape: Shape, degree: int
) -> list[SmoothEnergy]:
    """The energy itself if it is smooth, or else ever closer smooth approximations of it."""
    exact, shares = SmoothEnergy.of(d), smoothing_shares(boundary, d, shape, degree)

    def derivatives(share: float, v: Expr, r: Expr, slope: Expr) -> tuple[Expr, Expr]:
        return SmoothEnergy.of(smoothed(boundary, d, shape, share * slope)).derivatives(v, r, slope)

    return [SmoothEnergy(partial(derivatives, share), exact.young) for share in shares] or [exact]


def _kinks(boundary: Boundary, d: Densities, shape: Shape) -> tuple[bool, bool]:
    grid = boundary.grid
    in_phi = boundary.once("kink in phi", lambda: _has_kink(grid, d.phi, (*shape, grid.dim)))
    in_psi = boundary.once("kink in psi", lambda: d.psi and _has_kink(grid, d.psi, shape))
    return in_phi, bool(in_psi)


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

    def rule(node: Expr, *parts: Expr) -> Expr:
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

    return substituted(map_expr_dag(rule, density(symbol)), {symbol: argument})


def _is_whole_power(node: Expr) -> bool:
    exponent = node.ufl_operands[-1]
    return isinstance(exponent, c.RealValue) and float(exponent) % 1 == 0
