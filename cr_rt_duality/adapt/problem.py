"""What the adaptive loop needs of a problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from ..data.datum import Data, Shape, Slot, check_numbers, datum
from ..data.densities import Densities
from ..mesh.parts import Part

if TYPE_CHECKING:
    from ..bounds.convex import Bounds
    from ..solvers.newton import SmoothEnergy
    from ..spaces.fields import ContinuousField
    from ..spaces.flux import Flux
    from ..support.expressions import Expr
    from .level import Level


@dataclass(frozen=True)
class Solution:
    """A discrete solution, with a primal and a dual candidate that need not be admissible yet.

    Attributes:
        u_cr: The values at the Crouzeix–Raviart nodes.
        fields: Further results, one value a cell or one a facet of each cell, by name.
        floor: A gap so small that the solver's own rounding errors account for it.
    """

    u_cr: np.ndarray
    v: ContinuousField
    y: Flux
    iterations: int
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    floor: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem(ABC):
    """The data of a convex minimisation problem. It holds no mesh and can be reused.

    Attributes:
        dirichlet: The boundary part with prescribed values; `()` for none.
        u_D: Those values.
    """

    dirichlet: Part | None = None
    u_D: Data = datum(0, kind="unknown", on="dirichlet")
    _ADMISSIBILITY: ClassVar[str] = "to take the Dirichlet values"
    _IS_QUADRATIC: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name, slot in self._slots().items():
            check_numbers(name, getattr(self, name), slot.above)

    def _slots(self) -> dict[str, Slot]:
        return {f.name: f.metadata["slot"] for f in fields(self) if "slot" in f.metadata}

    def _shape(self, dim: int) -> Shape:
        """The shape of the unknown's values."""
        return ()

    def _constants(self) -> Literal["free", "bounded below", "determined"]:
        """What holds the unknown's additive constant if there is no Dirichlet boundary."""
        return "free"

    def _load_power(self) -> int:
        """2 if the bound covers square-integrable loads, 1 if bounded ones only."""
        return 2

    def _potential(self, level: Level) -> ContinuousField | None:
        """A function whose gradient can be taken off the load without changing the minimiser."""
        return None

    def _densities(self, level: Level) -> Densities | None:
        """The densities, if the problem has no constraints."""
        return None

    def _smooth_energies(self, level: Level) -> list[SmoothEnergy]:
        """What Newton's method should minimise in turn, if not the densities as they are."""
        return []

    def _formulas(self, level: Level) -> dict[str, list[Expr]]:
        """Expressions other than data that tell this problem from others, for checkpoints."""
        return {}

    def _options(self) -> dict[str, str]:
        """Likewise, any further choices."""
        return {}

    def _check(self, level: Level) -> None:  # noqa: B027
        """Refuse unsuitable data before anything is solved. Called on the starting mesh."""

    @abstractmethod
    def _solve(self, level: Level) -> Solution:
        """Minimise the discrete energy."""

    @abstractmethod
    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        """Make any two candidates admissible, and bound the minimum with them."""


@dataclass(frozen=True, kw_only=True, eq=False)
class LoadedProblem(Problem):
    """A problem whose energy includes −(f, v) − (g, v) on the Neumann boundary.

    Attributes:
        f: The load.
        g: The flux through the Neumann boundary.
    """

    f: Data = datum(0, kind="unknown")
    g: Data = datum(0, kind="unknown", on="neumann")
