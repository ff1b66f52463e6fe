"""A quantity on one level, and the data of the problems that bound it."""

from dataclasses import dataclass, replace

import numpy as np
import ufl

from ..support import Expr, anywhere
from .level import LevelData
from .measure.means import Piecewise


@dataclass(frozen=True)
class Functional:
    """Q(u) = ∫ weight·u over cells and boundary facets, or ∫ z n·direction over some facets.

    Attributes:
        through: Flags of the facets of a flux; None for an integral.
        unit: For a mean or a flux, the direction as numbers.
    """

    data: LevelData
    on_cells: Expr
    on_facets: Piecewise
    through: np.ndarray | None = None
    direction: Expr = 0
    unit: np.ndarray | None = None

    def within(self, pieces: Piecewise, part: np.ndarray | None) -> Piecewise:
        """What some pieces have of a part of the boundary. Collective."""
        shared = [] if part is None else [(flags & part, e) for flags, e in pieces if e != 0]
        return [(flags, e) for flags, e in shared if anywhere(self.data.grid.comm, flags)]

    def passes(self, part: np.ndarray) -> Piecewise:
        """The direction on the facets of a part that the flux is taken through."""
        return self.within([(part, self.direction)], self.through)

    @property
    def is_prescribed(self) -> bool:
        """Whether u_D or g fix it, if there is no robin. Collective."""
        boundary = self.data.boundary
        if self.through is not None:
            return not self.passes(~boundary.neumann)
        return self.on_cells == 0 and not self.within(self.on_facets, ~boundary.dirichlet)

    def adjoint(self, facts: dict, is_contact_free: bool = False) -> LevelData:
        """The data whose solution p has a(p, e) = Q(u + e) − Q(u), if the problem is linear.

        Args:
            is_contact_free: Whether to count the contact boundary as Neumann.
        """
        data, boundary, zero = self.data, self.data.boundary, ufl.zero(*self.data.shape)
        if is_contact_free:
            free = boundary.neumann | boundary.contact
            boundary = replace(boundary, neumann=free, contact=np.zeros_like(free))
        elif self.through is not None and self.passes(boundary.sliding):
            back = -np.array([float(entry) for entry in self.direction])
            boundary = replace(boundary, moved=(self.through & boundary.sliding, back))
        held, free = ([(part, zero)] for part in (boundary.dirichlet, boundary.neumann))
        loaded = data.grid.exterior & ~boundary.dirichlet
        return data.varied(
            replace(boundary, facts=facts),
            data.replaced - {"f", "g", "u_D", "ambient"},
            f=self.on_cells,
            g=self._plus(free, 1, self.within(self.on_facets, loaded)),
            u_D=self._plus(held, -1, self.passes(boundary.dirichlet)),
            ambient=self._plus(free, -1, self.passes(boundary.neumann)),
        )

    def perturbed(self, facts: dict, step: float) -> LevelData:
        """The data whose minimal energy has the slope −Q in the step, or Q for a flux."""
        data, boundary = self.data, self.data.boundary
        values: dict[str, Expr | Piecewise] = {}
        if self.through is None:
            values["f"] = data["f"] + step * self.on_cells
            added = self.within(self.on_facets, boundary.neumann)
            values["g"] = self._plus(data.on_boundary("g").pieces, step, added)
        for name, part in (("u_D", boundary.dirichlet), ("chi", boundary.contact)):
            if added := self.passes(part):
                values[name] = self._plus(data.on_boundary(name).pieces, step, added)
        is_flux = self.through is not None
        return data.varied(replace(boundary, facts=facts), data.replaced, is_flux, **values)

    def _plus(self, pieces: Piecewise, factor: float, added: Piecewise) -> Piecewise:
        if not added:
            return pieces
        zero = ufl.zero(*self.data.shape)
        first, second = (
            [*some, (~np.any([flags for flags, _ in some], axis=0), zero)]
            for some in (pieces, added)
        )
        sums = [(a & b, one + factor * other) for a, one in first for b, other in second][:-1]
        return [(flags, e) for flags, e in sums if anywhere(self.data.grid.comm, flags)]
