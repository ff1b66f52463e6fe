"""What the adaptive loop needs of a problem."""

import inspect
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, ClassVar, Self

from ...admissible import Candidates, Pair
from ...bounds import Bounds
from ...data import (
    Constant,
    Data,
    Densities,
    Functional,
    LevelData,
    Shape,
    Slot,
    check_numbers,
    datum,
)
from ...forms import Discretisation, Forms, Measures
from ...mesh import Grid, Part
from ...solvers import Minimisation
from ...spaces import DualField, Flux
from ...support import ChecksArguments, Expr, InputError


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem[Y: DualField](ABC, metaclass=ChecksArguments):
    """The data of a convex minimisation problem. It holds no mesh and can be reused.

    Its dual variable, of the type Y, is a flux or a stress.

    Attributes:
        dirichlet: The boundary part with prescribed values; `()` for none.
        u_D: Those values.
    """

    dirichlet: Part | None = None
    u_D: Data = datum(0, kind="unknown", on="dirichlet")
    _ADMISSIBILITY: ClassVar[str] = "to take the Dirichlet values"
    # The field that names a boundary part which is neither Dirichlet nor Neumann.
    _THIRD_PART: ClassVar[str] = ""
    _LOWEST_DEGREE: ClassVar[int] = 1
    _HIGHEST_DEGREES: ClassVar[tuple[int, int]] = 1, 1  # In 2D and in 3D.
    # What holds the unknown's additive constant if there is no Dirichlet boundary.
    _CONSTANT: ClassVar[Constant] = "free"
    # 2 if the bound covers square-integrable loads, 1 if bounded ones only.
    _LOAD_POWER: ClassVar[int] = 2
    # The data that move with the solution if a constant is added.
    _MOVING: ClassVar[tuple[str, ...]] = ("u_D",)
    _IS_VECTOR: ClassVar[bool] = False
    _IS_QUADRATIC: ClassVar[bool] = True
    _IS_LINEAR: ClassVar[bool] = False
    # Whether the gap bounds the error about as sharply as a further solve would.
    _IS_SHARP: ClassVar[bool] = False
    _HAS_CONES: ClassVar[bool] = False
    _MAY_JUMP: ClassVar[bool] = False
    _FLUX_HAS_MULTIPLIER: ClassVar[bool] = False
    # The densities, as methods of one argument. In them, `self.NAME` is a datum as UFL.
    _phi: ClassVar[Any]
    _phi_star: ClassVar[Any]
    _psi: ClassVar[Any] = None
    _psi_star: ClassVar[Any] = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in (f.name for f in fields(cls)):
            if name in vars(cls) and name not in inspect.get_annotations(cls):
                warnings.warn(
                    f"{cls.__name__}.{name} has no effect: a new default needs a type, as in "
                    f"{name}: float = …",
                    stacklevel=3,
                )

    def __post_init__(self) -> None:
        for name, slot in self._slots().items():
            check_numbers(name, getattr(self, name), slot)

    def _slots(self) -> dict[str, Slot]:
        """The data. A derived class that gives one a new default does not make it another kind."""
        slots: dict[str, Slot] = {}
        settled = set[str]()
        for base in filter(is_dataclass, reversed(type(self).__mro__)):
            for field in fields(base):
                slot = field.metadata.get("slot")
                if (
                    slot
                    and field.name not in settled
                    and (slot != Slot() or field.name not in slots)
                ):
                    slots[field.name] = slot
            if base.__module__.startswith("cr_rt_duality."):  # Its bounds rely on these.
                settled |= slots.keys()
        return {f.name: slots[f.name] for f in fields(self) if f.name in slots}

    def _shape(self, dim: int) -> Shape:
        """The shape of the unknown's values."""
        return (dim,) * self._IS_VECTOR

    def _highest_degree(self, dim: int) -> int:
        """The degrees from the lowest to this are offered."""
        return self._HIGHEST_DEGREES[dim - 2]

    def _moving_data(self, data: LevelData) -> list[str]:
        """The names in `_MOVING`; none if with these data a constant changes the problem."""
        return list(self._MOVING)

    def _with(self, grid: Grid, values: Mapping[str, Expr]) -> Self:
        """A copy whose data are UFL on a grid."""
        own = copy(self)
        for name, value in {"_grid": grid, **values}.items():
            object.__setattr__(own, name, value)
        return own

    def _on(self, measures: Measures) -> Self:
        """The copy in which the energies and the system are written."""
        return self._with(measures.grid, {n: self._datum(measures, n) for n in self._slots()})

    def _datum(self, on: Measures, name: str) -> Expr:
        return on.datum(name)

    def _densities(self, data: LevelData, **values: Expr) -> Densities:
        """Those that the bounds integrate: with the level's data, but for any given values."""
        on_cells = {name: data[name] for name, slot in self._slots().items() if not slot.on}
        own = self._with(data.grid, on_cells | values)
        return Densities(own._phi, own._phi_star, own._psi, own._psi_star)

    def _formulas(self, data: LevelData) -> dict[str, list[Expr]]:
        """Expressions other than data that tell this problem from others, for checkpoints."""
        return {}

    def _options(self) -> dict[str, str]:
        """Likewise, any further choices."""
        return {}

    def _check_dimension(self, dim: int) -> None:
        """Refuse choices that do not fit a mesh of this dimension."""

    def _check(self, data: LevelData) -> None:
        """Refuse unsuitable data before anything is solved. Called on the starting mesh."""

    def _check_quantity(self, Q: Functional) -> None:
        """Likewise, refuse a quantity that this problem's gap cannot bound."""

    def _room(self, Q: Functional) -> float:
        """By how much the boundary values of a flux may change before a constraint rules it out."""
        return math.inf

    def _given_flux(self, flux: Callable[[], Flux]) -> Flux:
        """The user's flux as the dual candidate, if it can be one."""
        return flux()

    def _inner_excess(self, data: LevelData, found: Candidates[Y]) -> float | None:
        """If the energy splits an error orthogonally, that of its part with no boundary values."""
        return None

    def _system(self, on: Discretisation) -> Forms:
        """The discrete optimality system. Here too, `self.NAME` is a datum as UFL."""
        raise InputError(f"{type(self).__name__} has no system on the Crouzeix–Raviart space")

    def _prepare(self, data: LevelData) -> LevelData:
        """Step 1: the data, with anything that this problem derives from them."""
        return data

    @abstractmethod
    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Y]:
        """Step 2: minimise the discrete energy."""

    @abstractmethod
    def _admit(self, data: LevelData, found: Candidates[Y], task: Minimisation) -> Pair[Y]:
        """Step 3: make any two candidates admissible. The task is for solvers that repairs take."""

    @abstractmethod
    def _bound(self, data: LevelData, pair: Pair[Y]) -> Bounds:
        """Step 4: bound the minimum."""


@dataclass(frozen=True, kw_only=True, eq=False)
class LoadedProblem[Y: DualField](Problem[Y]):
    """A problem whose energy includes −(f, v) − (g, v) on the Neumann boundary.

    Attributes:
        f: The load.
        g: The flux through the Neumann boundary.
    """

    f: Data = datum(0, kind="unknown")
    g: Data = datum(0, kind="unknown", on="neumann")

    _HIGHEST_DEGREES: ClassVar[tuple[int, int]] = 4, 4
