"""All data of a problem on one mesh: the first step of a level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from ..mesh import CellData, Grid, shown
from ..quadrature import Evaluator, cut_cells, is_polynomial
from ..spaces import ContinuousField
from ..support import Expr
from .boundary.parts import Boundary, BoundaryData
from .measure.coefficient import Coefficient, bound_below
from .measure.means import Piecewise, cell_means, piecewise_constant
from .solid.body import Body
from .solid.projection import Projection, projection_of
from .terms.image import ImageTerm, image_of
from .terms.load import Load, discretise_load
from .terms.reaction import Reaction, averaged_if_replaced, reaction_of
from .user.given import Datum, Shape
from .user.offset import less

_NO_IMAGE = ImageTerm(0, np.zeros(0))


@dataclass(frozen=True, eq=False)
class LevelData:
    """Hands out each datum in the form that the later steps take.

    Attributes:
        shape: The shape of the unknown's values.
        load_power: 2 if the bounds cover square-integrable loads, 1 if bounded ones only.
        is_quadratic: Whether the energy grows like the square of the gradient.
        degree: That of the flux. The higher it is, the more digits of the data matter.
        offset: The constant that has been taken off the unknown, and off the data that go with it.
        moving: The names of those data.
        varied_values: What stands in for the user's data in a further solve, by name.
        leeway: An error in the energy that is small beside the run's tolerance.
        replaced: The data that approximations have to stand in for, whatever they are like.
        potential: A function whose gradient is taken off the load of a fluid.
        body: The material and the supports of a solid.
        image: What to denoise.
        is_for_bounds: Whether coefficients have to keep a margin to their thresholds.
        is_strict: Whether these data, which are not the user's, have to be proven feasible.
    """

    boundary: Boundary
    given: Mapping[str, Datum]
    cell_data: CellData
    shape: Shape
    load_power: int
    is_quadratic: bool
    degree: int = 1
    offset: np.ndarray = field(default_factory=lambda: np.zeros(()))
    moving: Sequence[str] = ()
    varied_values: Mapping[str, Any] = field(default_factory=dict)
    leeway: float = 0.0
    replaced: frozenset[str] = frozenset()
    potential: ContinuousField | None = None
    body: Body | None = None
    image: ImageTerm = _NO_IMAGE
    is_for_bounds: bool = True
    is_strict: bool = False

    @property
    def grid(self) -> Grid:
        """The mesh."""
        return self.boundary.grid

    def __getitem__(self, name: str) -> Expr:
        """A datum that lives on the cells."""
        if self.is_for_bounds and name in self._coefficients:
            return self._coefficients[name].expression
        return self._on_cells.get(name, ufl.zero(*self.shape))

    def infimum(self, name: str) -> np.ndarray:
        """A lower bound on each cell of a coefficient, or of its eigenvalues."""
        return self._coefficients[name].infimum

    def coefficient(self, name: str) -> Coefficient:
        """Both the datum and that bound."""
        return self._coefficients[name]

    def means(self, name: str) -> np.ndarray:
        """Those of a datum on the cells, or on the facets of each cell."""
        if name in ("f", "g"):
            return self.load.means if name == "f" else self.load.g_means
        if self.given[name].slot.on:
            return self.on_boundary(name).means[0]
        if name == "image":
            image = image_of(self.boundary, self[name]) if self.image is _NO_IMAGE else self.image
            return image.means
        return cell_means(self.grid, self[name], name)[0]

    def users(self, name: str) -> Datum | None:
        """The user's own datum, unless a variant of it stands in its place."""
        return None if name in self.varied_values else self.given.get(name)

    def on_boundary(self, name: str) -> BoundaryData:
        """A datum that lives on a part of the boundary."""
        boundary, datum = self.boundary, self.users(name)
        pieces = self.varied_values.get(name, [(boundary.neumann, ufl.zero(*self.shape))])
        if datum:
            own = datum.on_facets(self.grid, self.cell_data, getattr(boundary, str(datum.slot.on)))
            pieces = [(flags, self._less_offset(name, piece)) for flags, piece in own]
        is_replaced, forbids_jumps = name in self.replaced, name == "u_D" and self.is_quadratic
        labels = [*map(shown, datum.keys or ())] if datum else []
        return BoundaryData(
            name, boundary, pieces, is_replaced, forbids_jumps, self.degree, self.offset, labels
        )

    def _less_offset(self, name: str, expression: Expr) -> Expr:
        return less(expression, self.offset) if name in self.moving else expression

    @cached_property
    def u_D(self) -> BoundaryData:
        """The Dirichlet values."""
        return self.on_boundary("u_D")

    @cached_property
    def load(self) -> Load:
        """The load f and the Neumann flux g."""
        g = self.on_boundary("g")
        load = discretise_load(self["f"], g, self.load_power, self.potential, self.replaced)
        return replace(load, leeway=self.leeway)

    @cached_property
    def projection(self) -> Projection:
        """The load as a symmetric stress can balance it."""
        return projection_of(self.load)

    @cached_property
    def reaction(self) -> Reaction | None:
        """The coefficients c and robin, unless both vanish."""
        if self.boundary.constant != "reaction":
            return None
        return reaction_of(self["c"], self.on_boundary("robin"))

    @cached_property
    def ambient(self) -> Piecewise:
        """The value that robin draws the unknown towards."""
        return averaged_if_replaced(self.on_boundary("ambient"))

    def varied(
        self,
        boundary: Boundary,
        replaced: frozenset[str],
        is_strict: bool = False,
        **values: Expr | Piecewise,
    ) -> "LevelData":
        """The data with other loads or boundary values, and a boundary with the facts on those."""
        values = {**self.varied_values, **{n: v for n, v in values.items() if n in self.given}}
        other = replace(self, boundary=boundary, varied_values=values, replaced=replaced)
        other = replace(other, potential=None, is_strict=is_strict)
        vars(other).update(_coefficients=self._coefficients, reaction=self.reaction)
        return other

    @property
    def projected(self) -> frozenset[str]:
        """The data that this step has replaced."""
        by_means = {name for name, value in self._coefficients.items() if value.is_projected}
        by_means |= self.reaction.projected if self.reaction else set()
        by_means |= self.body.projected if self.body else set()
        return self.replaced | by_means | self.load.projected

    def vanish(self, *names: str) -> bool:
        """Whether the form of some data shows them to be zero."""
        on_facets = [name for name in names if name in self.given and self.given[name].slot.on]
        pieces = [piece for name in on_facets for _, piece in self.on_boundary(name).pieces]
        return all(e == 0 for e in [*pieces, *(self._on_cells.get(name, 0) for name in names)])

    def anisotropy(self) -> np.ndarray | None:
        """The values at the barycentres of a coefficient that is a matrix, if there is one."""
        matrices = (self[name] for name in self._coefficients if self[name].ufl_shape)
        return next((Evaluator(self.grid, matrix)() for matrix in matrices), None)

    def cut_cells(self) -> np.ndarray:
        """Flags of the cells in which a datum is seen to jump or kink."""
        flags = [cut_cells(self.grid, datum, True) for datum in self._on_cells.values()]
        return np.any([np.zeros(self.grid.size, bool), *flags], axis=0)

    def replaceable(self) -> list[str]:
        """The data that are not piecewise linear by their form, boundary values first."""

        def is_linear(name: str) -> bool:
            on_facets = self.on_boundary(name).pieces if self.given[name].slot.on else []
            parts = [expression for _, expression in on_facets] or [self[name]]
            return all(is_polynomial(self.grid, part, 1) for part in parts)

        names = sorted(self.given, key=lambda name: name not in ("u_D", "chi"))
        return [name for name in names if name not in self.replaced and not is_linear(name)]

    @cached_property
    def _on_cells(self) -> dict[str, Expr]:
        found = {
            name: self._less_offset(name, datum.on_cells(self.grid, self.cell_data))
            if self.users(name)
            else self.varied_values[name]
            for name, datum in self.given.items()
            if not datum.slot.on
        }
        # The load and the obstacle have approximations of their own.
        for name in sorted(self.replaced & (found.keys() - {"f", "chi"})):
            found[name] = piecewise_constant(self.grid, found[name], name)
        return found

    @cached_property
    def _coefficients(self) -> dict[str, Coefficient]:
        slots = {name: datum.slot for name, datum in self.given.items()}
        return {
            name: bound_below(self.grid, name, self._on_cells[name], slot.above, slot.slack)
            for name, slot in slots.items()
            if np.isfinite(slot.above)
        }
