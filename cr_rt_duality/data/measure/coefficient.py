"""Coefficients that have to stay above a threshold, with guaranteed minima."""

from functools import reduce
from typing import NamedTuple

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type

from ...mesh import Grid
from ...quadrature import Extremes, Pieces, evaluate, extremes, is_polynomial
from ...spaces import rule
from ...support import Expr, InputError, anywhere, largest
from .lowest import Lowest, lowest_point
from .means import piecewise_constant

MARGIN_OF_POISSON = "1/2 − poisson"


class Coefficient(NamedTuple):
    """A datum or its means, and on each cell a lower bound of it or of its eigenvalues."""

    expression: Expr
    infimum: np.ndarray
    is_projected: bool = False


def bound_below(grid: Grid, name: str, given: Expr, threshold: float, slack: float) -> Coefficient:
    """Check the range of a datum; the bound gives away at most a share `slack` of the margin."""
    datum, judge = given, _least_eigenvalues if given.ufl_shape else np.asarray

    def lowest(cells: np.ndarray, is_reached: bool = False) -> Lowest:
        return lowest_point(given, Pieces.of(grid, cells), threshold, judge, datum, is_reached)

    if given.ufl_shape:
        # This lies below the smallest eigenvalue, by at most a factor of the dimension.
        minors = ufl.tr(ufl.cofac(given))
        datum = ufl.det(given) / minors
        eigenvalues = _sampled_eigenvalues(grid, name, given)
        if anywhere(grid.comm, refuted := ~(eigenvalues > 0)):
            raise _refusal(name, lowest(refuted), threshold)
        if is_polynomial(grid, given, 0):
            return Coefficient(given, eigenvalues)
        if extract_type(given, (ufl.classes.Conditional, ufl.classes.Atan2)):
            # An eigenvalue can jump over zero. These are larger unless one has.
            others = [ufl.tr(given), minors / ufl.sqrt(ufl.inner(given, given))][: grid.dim - 1]
            datum = reduce(ufl.min_value, others, datum)

    def is_sharp(found: Extremes) -> np.ndarray:
        refuted = ~(found.least > threshold)
        return refuted | (found.low - threshold >= (1 - slack) * (found.least - threshold))

    found = extremes(datum, Pieces.of(grid), is_sharp)
    if anywhere(grid.comm, found.low <= threshold):
        found = extremes(datum, Pieces.of(grid), is_sharp, thorough=True)
    for refuted in (~np.isfinite(found.least), found.least <= threshold):
        if anywhere(grid.comm, refuted):
            raise _refusal(name, lowest(refuted, is_reached=True), threshold)
    low, least, most = (values - threshold for values in (found.low, found.least, found.most))
    is_open, is_close = low <= 0, least < 1e-3 * most
    if not anywhere(grid.comm, is_open):
        return Coefficient(given, found.low)
    is_close &= is_open
    if anywhere(grid.comm, is_close):
        raise _refusal(name, lowest(is_close), threshold)
    # The samples so far are too sparse for a zero as sharp as that of a root.
    if (point := lowest(is_open)).value - threshold <= 1e-6 * largest(grid.comm, most[is_open]):
        raise _refusal(name, point, threshold)
    means = piecewise_constant(grid, given, name)
    return bound_below(grid, name, means, threshold, slack)._replace(is_projected=True)


def _refusal(name: str, point: Lowest, threshold: float) -> InputError:
    where, value, entries = point
    if not np.isfinite(entries).all():
        return InputError(f"{name} is NaN or infinite near {where}")
    claim, subject = f"{name} must be greater than {threshold:g}", ""
    if len(entries) > 1:
        claim, subject = f"{name} must be positive definite", "its least eigenvalue "
    if value < threshold:
        return InputError(
            f"{claim}, but {subject}is {value:.{15 if threshold else 6}g} at {where}. Check its "
            "sign and its formula there"
        )
    seen = f"is {threshold:g}"
    if value > threshold:
        claim, seen = f"{claim} with a margin", f"comes within {value - threshold:.2g} of that"
    advice = f"Keep it away from {threshold:g}, as by max(…, {threshold + 0.01:g})"
    if name == MARGIN_OF_POISSON:
        advice = "Keep poisson below 1/2, as by min(…, 0.499)"
    elif not threshold:
        advice = (
            "The bounds divide by it. Add a small constant, such as 1e-6 of its size, or leave "
            "that place out of the mesh, such as a thin core around an axis"
        )
    return InputError(f"{claim}, but {subject}{seen} at {where}. {advice}")


def _least_eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """NaN for those that are not finite."""
    is_finite = np.isfinite(matrices).all(axis=(0, 1))
    found = np.linalg.eigvalsh(np.moveaxis(np.where(is_finite, matrices, 0), (0, 1), (2, 3)))
    return np.where(is_finite, found[..., 0], np.nan)


def _symmetry(matrices: np.ndarray) -> np.ndarray:
    """Negative where they are not symmetric beyond rounding."""
    with np.errstate(invalid="ignore"):
        skew = np.abs(matrices - matrices.swapaxes(0, 1)).max(axis=(0, 1))
        return np.nan_to_num(1e-12 * np.abs(matrices).max(axis=(0, 1)) - skew)


def _sampled_eigenvalues(grid: Grid, name: str, matrix: Expr) -> np.ndarray:
    points = rule(grid.dim, 0 if is_polynomial(grid, matrix, 0) else 2)[0]
    values = evaluate(matrix, Pieces.of(grid), points)
    if anywhere(grid.comm, is_skew := (_symmetry(values) < 0).any(axis=0)):
        where = lowest_point(matrix, Pieces.of(grid, is_skew), 0, _symmetry).where
        raise InputError(f"{name} must be symmetric, but is not at {where}")
    return _least_eigenvalues(values).min(axis=0)
