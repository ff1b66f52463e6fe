"""An upper bound of φ*(s) = max (|s| t − φ(t)), for a radial density without a given conjugate:

    φ*(s) ≤ |s| t₀ − φ(t₀) + | |s| − φ′(t₀) | |t − t₀|,   with t the maximiser,

since φ lies above its tangent at any t₀. If t₀ interpolates the maximisers, the last term is of
higher order than the gap of degree 1 wherever the flux does not vanish. Where φ″ ≥ c > 0 between t₀
and t, it is also at most (|s| − φ′(t₀))² / 2c. With t₀ = |∇v|, that has the order of any degree.
"""

from functools import partial

import numpy as np
import ufl

from ...data import Density, along_axis, derivative
from ...mesh import Grid
from ...quadrature import Evaluator, Pieces, extremes, is_polynomial, sampled
from ...spaces import CellField, Flux, restricted, rule
from ...support import Expr, SolverError, anywhere, lengths


class RadialConjugate:
    """Majorises the conjugate near a given flux."""

    def __init__(self, grid: Grid, phi: Density, shape: tuple[int, ...]):
        self._grid, self._phi, self._shape = grid, phi, shape

    def _slope(self, t: Expr) -> Expr:
        return derivative(partial(along_axis, self._phi, self._shape), t)

    def _maximisers(self, sizes: np.ndarray) -> np.ndarray:
        """Where φ′ takes the given values at the vertices, by bisection of the exponent."""
        grid, dim = self._grid, self._grid.dim
        t = np.ones((dim + 1, grid.size))
        # On a vertex itself, φ may be that of another material.
        points = (1 - 1e-7) * np.eye(dim + 1) + 1e-7 / (dim + 1)
        slopes = [self._slope(CellField.constant(grid, row)) for row in t]
        evaluators = [
            Evaluator(grid, s, point[None]) for s, point in zip(slopes, points, strict=True)
        ]
        for halvings in range(1, 33):
            slope = np.concatenate([evaluator() for evaluator in evaluators])
            t *= np.where(slope < sizes, 10.0 ** (80 / 2**halvings), 10.0 ** (-80 / 2**halvings))
        return t

    def _slopes_at(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slope = self._slope(CellField.constant(self._grid, t))
        return extremes(slope, Pieces.of(self._grid), lambda found: np.isfinite(found.high))[:2]

    def _bracket(self, least: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Ends between which the maximiser surely lies, for all x and all sizes in the range."""
        low, high = self._maximisers(least).min(axis=0), self._maximisers(most).max(axis=0)
        for widening in 1e-6 * 4.0 ** np.arange(16):
            too_high = ~(self._slopes_at(low)[1] <= least) & (low > 0)
            too_low = ~(self._slopes_at(high)[0] >= most)
            if not anywhere(self._grid.comm, too_high | too_low):
                return low, high
            low = np.where(too_high, low * max(1 - widening, 0), low)
            high = np.where(too_low, high * (1 + widening), high)
        raise SolverError(
            f"phi grows too slowly for the flux near {self._grid.locate(too_low)}: its "
            "conjugate is infinite there"
        )

    def _convexity(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """A lower bound of φ″ between two ends, for a φ that does not vary inside cells."""
        grid = self._grid
        sweep = CellField(grid, np.array([high, *[low] * grid.dim]))
        found = extremes(
            derivative(self._slope, sweep), Pieces.of(grid), lambda f: ~(f.low < f.least / 2)
        )
        return np.fmax(found.low, 0)

    def near(self, y: Flux, distance: np.ndarray, gradient: Expr | None = None) -> Density:
        """A function that lies above φ* wherever its argument is within `distance` of y.

        Args:
            gradient: At a higher degree, ∇v.
        """
        grid, hull = self._grid, y.field.coefficients
        centre = hull.mean(axis=-2)
        radius = lengths(hull - centre[..., None, :], keep=2).max(axis=0) + distance
        most = lengths(hull, keep=2).max(axis=0) + distance
        low, high = self._bracket(np.maximum(lengths(centre) - radius, 0), most)
        at_vertices = lengths(y.field.at(np.eye(grid.dim + 1)), keep=2)
        ends = np.maximum(low, 1e-40), np.maximum(high, 1e-40)
        t = CellField(grid, np.clip(self._maximisers(at_vertices), *ends))

        misfit = ufl.sqrt(ufl.inner(y.field, y.field)) - self._slope(t)
        found = extremes(misfit, Pieces.of(grid), lambda found: np.isfinite(found.high - found.low))
        miss = (np.maximum(found.high, -found.low) + distance) * (high - low + 1e-40)
        # Where φ jumps inside a cell, its least value φ(0) gives less away than a tangent does.
        is_flat = ~(miss < most * high)
        t = CellField(grid, np.where(is_flat, 1e-40, t.coefficients))
        beside_zero = 2e-40 * self._slopes_at(np.full(grid.size, 1e-40))[1]
        rest = CellField.constant(grid, np.where(is_flat, most * high + beside_zero, miss))

        def majorant(s: Expr) -> Expr:
            return ufl.sqrt(ufl.inner(s, s)) * t - along_axis(self._phi, self._shape, t) + rest

        if gradient is None or not is_polynomial(
            grid, self._slope(CellField.constant(grid, high)), 0
        ):
            return majorant
        steepness = ufl.sqrt(ufl.inner(gradient, gradient))
        reach = extremes(ufl.inner(gradient, gradient), Pieces.of(grid))
        least, most = np.sqrt(np.fmax([reach.low, reach.high], 0))
        c = self._convexity(np.minimum(low, least), np.maximum(high, most))
        # (a + b)² ≤ 1.1 a² + 11 b²
        misfit = ufl.sqrt(ufl.inner(y.field, y.field)) - self._slope(steepness)
        bend = 1.1 * misfit**2 + CellField.constant(grid, 11 * distance**2)
        bend /= CellField.constant(grid, 2 * np.where(c > 0, c, 1))
        samples = sampled(bend, Pieces.of(grid), rule(grid.dim, 4)[0])
        is_better = (c > 0) & (samples.mean(axis=0) < rest.coefficients[0])

        def tangent(s: Expr) -> Expr:
            return ufl.sqrt(ufl.inner(s, s)) * steepness - self._phi(gradient) + bend

        return lambda s: restricted(grid, is_better, tangent(s), majorant(s))
