"""A problem on its starting mesh: what stays the same on all levels."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Literal

import numpy as np

from ...data import ALL_DIRICHLET, Boundary, Datum, LevelData, offset_of, samples_of
from ...mesh import CellData, Grid, Meshlike, Parts, reachable, unpack
from ...solvers import checked_options
from ...support import InputError, anywhere, largest
from ..model.problem import Problem
from .goal import goals_of

type Degree = int | Literal["auto"]
type Solver = Literal["auto", "snes"]


def uses_snes(solver: object) -> bool:
    """Whether the user has chosen it."""
    if not (isinstance(solver, str) and solver in ("auto", "snes")):
        raise InputError(f'solver must be "auto" or "snes", not {solver!r}')
    return solver == "snes"


def _offset(data: LevelData, moving: list[str]) -> np.ndarray:
    """What the values that draw the solution have in common. Collective."""
    grid, boundary, found = data.grid, data.boundary, list[np.ndarray]()
    if anywhere(grid.comm, boundary.sliding):  # Those parts do not move.
        return np.zeros(data.shape)
    for name in moving:
        is_outside = data.given[name].slot.on
        pieces: list = data.on_boundary(name).pieces if is_outside else [(None, data[name])]
        if name == "ambient" and data.reaction:
            pieces = [(flags & (data.reaction.robin_means[0] > 0), e) for flags, e in pieces]
        values = samples_of(grid, pieces)
        if name == "chi":  # However deep an obstacle goes, only its top matters.
            top = largest(grid.comm, values)
            values = np.full(1 * (top > largest(grid.comm, found[0])), top)
        found.append(values)
    return offset_of(grid, np.concatenate(found, axis=-1))


class Setting:
    """Resolves boundary parts and data once, into cell data that refinement passes on.

    Attributes:
        offset: A constant that all levels take off the unknown.
        as_given: The data on the starting mesh, without that being done.
    """

    def __init__(
        self,
        problem: Problem,
        mesh: Meshlike,
        petsc_options: Mapping | None = None,
        quantities: Mapping | None = None,
        solver: Solver = "auto",
    ):
        if not isinstance(problem, Problem):
            raise InputError(f"expected a problem such as Poisson(f=1), not {problem!r}")
        self.by_snes = uses_snes(solver)
        if self.by_snes and problem._LOWEST_DEGREE > 1:
            raise InputError(
                f'solver="snes" is for degree 1, which {type(problem).__name__} does not offer, '
                "as the Crouzeix–Raviart space is unstable for it; leave it out"
            )
        self.problem, self.options = problem, checked_options(petsc_options)
        self.domain, self.grid, self.cell_data = _, grid, cell_data = unpack(mesh)
        problem._check_dimension(grid.dim)
        self.shape, parts = problem._shape(grid.dim), Parts(self.domain, grid, cell_data)
        labels = cell_data.facets["boundary"] = self._divide_boundary(parts)
        self.boundary = Boundary.of(grid, labels, problem._CONSTANT, problem._THIRD_PART)
        self.given = {}
        for name, slot in problem._slots().items():
            datum = Datum(name, getattr(problem, name), slot, self.shape, grid, cell_data)
            support = getattr(self.boundary, slot.on) if slot.on else np.ones(grid.size, bool)
            datum.assign_pieces(parts, cell_data, support)
            self.given[name] = datum
            if not anywhere(grid.comm, support) and datum.templates[0] != 0:
                message = f"{name} has no effect: the {slot.on} boundary is empty"
                is_default = slot.on == "neumann" and problem.dirichlet is None
                warnings.warn(message + f"; {ALL_DIRICHLET}" * is_default, stacklevel=5)
        self.offset, self._moving = np.zeros(self.shape), list[str]()
        self._check_connected(self._reacting_cells())
        self.as_given = self.data_on(grid, cell_data)
        if moving := problem._moving_data(self.as_given):
            self.offset = _offset(self.as_given, moving)
        if self.offset.any():
            self._moving = moving
        self.goals = goals_of(quantities, problem, self.first, parts)

    def data_on(self, grid: Grid, cell_data: CellData, degree: int = 1) -> LevelData:
        """The data on the starting mesh, or on one that has been refined from it."""
        boundary, problem = self.boundary, self.problem
        if grid is not self.grid:
            own = Boundary.of(
                grid, cell_data.facets["boundary"], boundary.constant, problem._THIRD_PART
            )
            boundary = replace(own, coarsest=boundary, facts=boundary.facts)
        traits = self.shape, problem._LOAD_POWER, problem._IS_QUADRATIC
        return LevelData(
            boundary, self.given, cell_data, *traits, degree, self.offset, self._moving
        )

    @cached_property
    def first(self) -> LevelData:
        """The data on the starting mesh."""
        return self.data_on(self.grid, self.cell_data) if self.offset.any() else self.as_given

    def degrees(self, degree: object) -> list[int]:
        """The degrees that the user's choice allows, if the problem offers it."""
        lowest, highest = self.problem._LOWEST_DEGREE, self.problem._highest_degree(self.grid.dim)
        every = [1] if self.by_snes else list(range(lowest, highest + 1))
        if isinstance(degree, str) and degree == "auto":
            return every
        is_number = isinstance(degree, Real) and not isinstance(degree, bool)
        if is_number and degree in every:
            return [int(degree)]
        if self.by_snes:
            raise InputError(f'degree is {degree!r}, but solver="snes" offers only 1')
        offered = ", ".join(map(str, every))
        raise InputError(
            f"degree is {degree!r}, but in {self.grid.dim}D {type(self.problem).__name__} offers "
            f'{offered} and "auto"'
        )

    def _divide_boundary(self, parts: Parts) -> np.ndarray:
        name = self.problem._THIRD_PART
        contact = parts.boundary(getattr(self.problem, name, ()), name)
        if self.problem.dirichlet is None:
            dirichlet = self.grid.exterior & ~contact
        else:
            dirichlet = parts.boundary(self.problem.dirichlet, "dirichlet")
        if where := self.grid.locate(dirichlet & contact):
            raise InputError(f"dirichlet and {name} overlap near {where}; a facet can be only one")
        return (dirichlet + 2 * contact).astype(np.int32)

    def _reacting_cells(self) -> np.ndarray:
        """Flags of the cells with a reaction. If it vanishes everywhere, the problem has none."""
        grid, is_present = self.grid, np.zeros(self.grid.size, bool)
        if self.boundary.constant == "reaction":
            is_given = any(t != 0 for name in ("c", "robin") for t in self.given[name].templates)
            if is_given and (reaction := self.data_on(grid, self.cell_data).reaction):
                is_present = reaction.is_present
                is_given = reaction.may_be_present
            if not is_given:
                self.boundary = replace(self.boundary, constant="free")
        return is_present

    def _check_connected(self, reacting: np.ndarray) -> None:
        grid, boundary = self.grid, self.boundary
        is_held = not anywhere(grid.comm, grid.exterior & ~boundary.dirichlet)
        if boundary.constant == "determined" or is_held:
            return
        if boundary.constant == "reaction":
            if where := grid.locate(~reachable(grid, boundary.dirichlet | reacting)):
                raise InputError(
                    f"nothing holds the part of the mesh near {where}: it has no Dirichlet facet, "
                    "and neither c nor robin is seen to be positive in it"
                )
        elif where := grid.locate(~reachable(grid, boundary.essential)):
            raise InputError(
                f"the mesh has a disconnected part with no Dirichlet facet, near {where}; "
                "put some of its boundary into dirichlet, or solve on each part by itself"
            )
