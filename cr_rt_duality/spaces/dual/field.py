"""What the dual variables of all problems have in common."""

from typing import Protocol

import numpy as np

from ...mesh import Grid
from ...support import Expr
from ..fields import CellField


class DualField(Protocol):
    """A flux or a stress."""

    @property
    def grid(self) -> Grid:
        """The mesh."""

    @property
    def outflow(self) -> np.ndarray:
        """The integral of y·n over each facet of each cell: (*shape, dim + 1, cells)."""

    @property
    def field(self) -> CellField:
        """Its values."""

    def function(self) -> Expr:
        """The same as UFL of DOLFINx functions. Collective."""
