"""Newton's method for a flux a(r) r that flattens as |r| grows, after Chan, Golub and Mulet.

The derivative a I + r ⊗ Da is nearly singular along a large r, so plain steps overshoot. Here its
first r gives way to w = y / a, with the flux y that the last step has predicted. The two agree at
the solution, so convergence stays superlinear.
"""

import numpy as np
from ufl import TestFunction, TrialFunction, dot, grad

from ..data import Density, derivative
from ..quadrature import Evaluator
from ..spaces import CellField
from ..support import lengths
from .discretisation import Discretisation, Forms


class Lagging:
    """Keeps w − r as a function on the cells.

    Attributes:
        term: What it adds to the Jacobian.
    """

    def __init__(self, on: Discretisation, forms: Forms, factor: Density):
        self._grid, self._forms, self._factor = on.grid, forms, factor
        self._lag = on.on_cells(np.zeros((on.grid.dim, on.grid.size)))
        self._last: tuple[np.ndarray, ...] | None = None
        space, slope = forms.unknown.function_space, derivative(factor, grad(forms.unknown))
        r, s = grad(TrialFunction(space)), grad(TestFunction(space))
        product = dot(slope, r) * dot(self._lag, s) + dot(slope, s) * dot(self._lag, r)
        self.term = product / 2 * on.dx

    def update(self) -> None:
        """Follow the unknown to its new values."""
        grid, width = self._grid, self._forms.regularisation
        assert width is not None
        symbol = CellField.constant(grid, r := Evaluator(grid, grad(self._forms.unknown))())
        a = Evaluator(grid, self._factor(symbol))()
        slope = Evaluator(grid, derivative(self._factor, symbol))()
        w = np.zeros_like(r)
        if self._last is not None:
            old_r, old_a, old_slope, old_w = self._last
            w = (old_a * r + old_w * (old_slope * (r - old_r)).sum(axis=0)) / a
            # Within this length, the Jacobian stays positive definite.
            reach = np.hypot(lengths(r), float(width))
            w *= reach / np.maximum(lengths(w), reach)
        w = np.where((slope * r).sum(axis=0) < 0, w, r)
        self._last = r, a, slope, w
        cells = self._lag.function_space.dofmap.list[: grid.size, 0]
        self._lag.x.array.reshape(-1, grid.dim)[cells] = (w - r).T
