"""An isotropic material: the stress is 2μ ε + λ tr(ε) I."""

from dataclasses import dataclass

import numpy as np
import ufl

from ...mesh import Grid
from ...quadrature import Evaluator, is_polynomial
from ...spaces import CellField
from ...support import Expr
from ..measure.coefficient import MARGIN_OF_POISSON, Coefficient, bound_below


@dataclass(frozen=True)
class Material:
    """Lamé's constants. The laws are spelt out by components, which translates much faster.

    Attributes:
        bulk: 2μ + d λ, by which the trace of the strain gives that of the stress.
        across: In 2D, the stress across the plane, over the trace of that in it.
        modulus: On each cell, a lower bound of 2μ and of `bulk`.
        projected: The data that had to be replaced.
    """

    mu: Expr
    lam: Expr
    bulk: Expr
    across: Expr
    modulus: np.ndarray
    projected: frozenset[str]

    def stress(self, gradient: Expr) -> Expr:
        """That of a displacement with this gradient."""
        axes, push = range(gradient.ufl_shape[0]), self.lam * _trace(gradient)
        shear = [[self.mu * (gradient[a, b] + gradient[b, a]) for b in axes] for a in axes]
        return ufl.as_matrix([[shear[a][b] + (a == b) * push for b in axes] for a in axes])

    def strain(self, stress: Expr) -> Expr:
        """That which goes with a stress."""
        axes, trace = range(dim := stress.ufl_shape[0]), _trace(stress)
        mean = trace / (dim * self.bulk)
        shear = [[_deviator(stress, a, b) / (2 * self.mu) for b in axes] for a in axes]
        return ufl.as_matrix([[shear[a][b] + (a == b) * mean for b in axes] for a in axes])

    def energy(self, gradient: Expr) -> Expr:
        """The density of a displacement with this gradient, as a sum of squares."""
        dim = gradient.ufl_shape[0]
        return self.mu * _distortion(gradient) + self.bulk / (2 * dim) * _trace(gradient) ** 2

    def complementary(self, stress: Expr) -> Expr:
        """The same of a stress."""
        dim = stress.ufl_shape[0]
        return _distortion(stress) / (4 * self.mu) + _trace(stress) ** 2 / (2 * dim * self.bulk)

    def von_mises(self, stress: Expr) -> Expr:
        """The equivalent stress."""
        square = 1.5 * _distortion(stress)
        if stress.ufl_shape[0] == 2:
            square += ((0.5 - self.across) * _trace(stress)) ** 2
        return ufl.sqrt(square)


def _trace(matrix: Expr) -> Expr:
    return sum(matrix[a, a] for a in range(matrix.ufl_shape[0]))


def _deviator(matrix: Expr, a: int, b: int) -> Expr:
    """An entry of that of the symmetric part."""
    if a == b:
        return matrix[a, a] - _trace(matrix) / matrix.ufl_shape[0]
    return (matrix[a, b] + matrix[b, a]) / 2


def _distortion(matrix: Expr) -> Expr:
    pairs = zip(*np.triu_indices(matrix.ufl_shape[0]), strict=True)
    return sum((1 if a == b else 2) * _deviator(matrix, int(a), int(b)) ** 2 for a, b in pairs)


def material_of(
    grid: Grid, young: Coefficient, poisson: Coefficient, plane: str | None
) -> Material:
    """From Young's modulus and Poisson's ratio, after checking that this stays below ½."""
    margin = bound_below(grid, MARGIN_OF_POISSON, 0.5 - poisson.expression, 0, 0.5)
    E, nu = young.expression, 0.5 - margin.expression if margin.is_projected else poisson.expression
    mu, left = E / (2 * (1 + nu)), 1 - nu if plane == "stress" else 1 - 2 * nu
    constants = [mu, 2 * mu * nu / left, 2 * mu / left if plane == "strain" else E / left]
    if is_polynomial(grid, E, 0) and is_polynomial(grid, nu, 0):
        values = Evaluator(grid, ufl.as_vector(constants))()
        constants = [CellField.constant(grid, row) for row in values]
    modulus = young.infimum / np.maximum(1.5, 1 - 2 * poisson.infimum)
    projected = frozenset({"poisson"} if margin.is_projected else ())
    mu, lam, bulk = constants
    return Material(mu, lam, bulk, nu if plane == "strain" else 0, modulus, projected)
