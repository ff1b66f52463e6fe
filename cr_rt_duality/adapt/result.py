"""What `solve` and `certify` return."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx import fem

from ..mesh.domain import Domain
from ..mesh.grid import Grid
from ..output import tables
from ..output.summary import Record
from ..spaces.fields import CellField
from ..support.expressions import Expr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Bounds `lower <= min I <= upper` of the minimal energy, and the solution behind them.

    Numbers are the same on all ranks. The entries of `fields` are attributes as well.

    Attributes:
        problem: The name of the problem's class.
        converged: Whether the tolerance was met.
        reason: Why the run ended.
        projected: The data that were replaced by approximations; the bounds hold for those.
        history: One record a level.
        norm: The name of the norm of the two error bounds; None if the gap controls no norm.
        error_bound: A bound of the distance from the solution to the exact minimiser.
        relative_error_bound: The same, relative to the norm of the exact minimiser.
        repairs: What `certify` had to change to make the given functions admissible.
        domain: The last mesh, with its tags.
        u_cr: The Crouzeix–Raviart solution.
        u: The admissible function whose energy is at most `upper`.
        z: The admissible flux, in the Raviart–Thomas space.
        indicators: The gap of each cell.
        fields: Multipliers, contact sets, pressures and the like, by name.
    """

    problem: str
    converged: bool
    reason: str
    projected: tuple[str, ...]
    history: tuple[Record, ...]
    norm: str | None
    error_bound: float | None
    relative_error_bound: float | None
    repairs: tuple[str, ...] = ()
    domain: Domain
    u_cr: fem.Function
    u: Expr
    z: Expr
    indicators: fem.Function
    fields: Mapping[str, fem.Function] = field(default_factory=dict)

    @property
    def lower(self) -> float:
        """A lower bound of the minimal energy."""
        return self.history[-1].lower

    @property
    def upper(self) -> float:
        """An upper bound of the energy of `u`, and so of the minimal energy."""
        return self.history[-1].upper

    @property
    def gap(self) -> float:
        """upper − lower, summed from the cells so that it keeps its digits."""
        return self.history[-1].gap

    @property
    def dofs(self) -> int:
        """The dimension of the Crouzeix–Raviart space."""
        return self.history[-1].dofs

    @property
    def guaranteed(self) -> bool:
        """Whether the bounds hold for the data as given."""
        return not self.projected

    def __getattr__(self, name: str) -> fem.Function:
        try:
            return self.__dict__["fields"][name]
        except KeyError:
            raise AttributeError(f"the result has no attribute or field {name!r}") from None

    def __repr__(self) -> str:
        return f"<Result of {self.problem}: {tables.verdict(self)}>"

    def _repr_html_(self) -> str:
        return tables.html(self)

    def save(self, folder: str | os.PathLike) -> None:
        """Write the history, ParaView files, a plot and what `load` reads. Collective.

        Raises:
            InputError: The folder is not empty or cannot be written.
        """
        from ..output.save import save

        save(self, folder)

    def plot(
        self, what: str = "convergence", path: str | os.PathLike | None = None, **options: Any
    ) -> Figure | None:
        """Draw "convergence", "bounds", "mesh", "u", "u_cr", "z", "indicators" or a field.

        Collective, and needs no screen. The options are listed in docs/output.md.

        Returns:
            The figure on rank 0, which is also written to `path` if given; None on other ranks.
        """
        from ..output.plot import plot

        return plot(self, what, path, **options)


def field_function(grid: Grid, name: str, values: np.ndarray) -> fem.Function:
    """Values of cells as a piecewise constant function, of facets as a Crouzeix–Raviart one."""
    if values.ndim == 1:
        return CellField.constant(grid, values).function(name)
    return grid.cr.function(grid.cr.sum(values) / grid.facet_sharing, name)
