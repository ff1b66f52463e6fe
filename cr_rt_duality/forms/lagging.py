"""Newton's method for a flux a(r) r that flattens as |r| grows, after Chan, Golub and Mulet.

The derivative a I + r ⊗ Da is nearly singular along a large r, so plain steps overshoot. Here its
first r gives way to y / a, with the flux y that the last step has predicted. The two agree at the
solution, so convergence stays superlinear.
"""

import os

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot

from ..data import Density, derivative
from ..quadrature import Evaluator
from ..spaces import CellField
from ..support import lengths
from .measures import Measures


class Lagging:
    """What that adds to the Jacobian.

    Attributes:
        term: The bilinear form.
    """

    def __init__(self, on: Measures, u: fem.Function, factor: Density, width: fem.Constant):
        """`factor` is a, and `width` the size of r up to which it is about constant."""
        grid, self._u, self._factor, self._width = on.grid, u, factor, width
        self._grid, self._lag = grid, on.on_cells(np.zeros((grid.dim, grid.size)))
        self._last: tuple[np.ndarray, ...] | None = None
        space, slope = u.function_space, derivative(factor, ufl.grad(u))
        r, s = ufl.grad(ufl.TrialFunction(space)), ufl.grad(ufl.TestFunction(space))
        self.term = (
            (dot(slope, r) * dot(self._lag, s) + dot(slope, s) * dot(self._lag, r)) / 2 * on.dx
        )

    def update(self) -> None:
        """Follow the unknown to its new values."""
        grid = self._grid
        r = Evaluator(grid, ufl.grad(self._u))()
        symbol = CellField.constant(grid, r)
        values = Evaluator(
            grid, ufl.as_vector([self._factor(symbol), *derivative(self._factor, symbol)])
        )()
        a, slope, w = values[0], values[1:], r
        if self._last is not None:
            old_r, old_a, old_slope, old_w = self._last
            w = (old_a * r + old_w * (old_slope * (r - old_r)).sum(axis=0)) / a
            # Within this length, the Jacobian stays positive definite.
            reach = np.hypot(lengths(r), float(self._width))
            w = np.where((slope * r).sum(axis=0) < 0, w * reach / np.maximum(lengths(w), reach), r)
        elif os.environ.get("ZERO"):
            w = 0 * r
        self._last = r, a, slope, w
        nodes = self._lag.function_space.dofmap.list[: grid.size, 0]
        self._lag.x.array.reshape(-1, grid.dim)[nodes] = (w - r).T
