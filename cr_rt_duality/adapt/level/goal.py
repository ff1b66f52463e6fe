"""A user's quantity: where it lives, whether it can be bounded, and what a level finds of it."""

import math
from collections.abc import Iterator, Mapping, MappingView
from dataclasses import dataclass, replace

import numpy as np
import ufl

from ...bounds import Enclosure
from ...data import Datum, Functional, LevelData, Slot
from ...mesh import CellData, Parts
from ...quadrature import fingerprint
from ...spaces import CellField
from ...support import Expr, InputError, anywhere, total
from ..model.problem import Problem
from ..model.quantities import Flux, Integral, Mean, Quantity
from .steps import Solved


class Goal:
    """Resolves a quantity once, into cell data that refinement passes on.

    Attributes:
        label: What its arrays are called there.
        facts: What has been worked out for its adjoint problem, and holds on all finer meshes.
        kind: Quantities of one kind have the same unit; None for an integral.
        longest_step: By how much the data may be perturbed either way, as far as is known.
        is_balancing: Whether it is the flux that alone balances the loads.
    """

    def __init__(self, name: str, quantity: Quantity, start: LevelData, parts: Parts, number: int):
        self.name, self.label, self.facts = name, f"quantities {number}", dict[str, object]()
        grid, cell_data = start.grid, start.cell_data
        self._is_flux, self._is_mean = isinstance(quantity, Flux), isinstance(quantity, Mean)
        self._is_on_cells = quantity.boundary is None
        if quantity.boundary is not None:
            flags, measures = parts.boundary(quantity.boundary, "boundary"), grid.map.facet_measures
        else:
            flags, measures = np.ones(grid.size, bool), grid.map.volumes
            if (region := getattr(quantity, "region", None)) is not None:
                is_view = isinstance(region, Iterator | Mapping | MappingView)
                flags = parts.region(list(region) if is_view else region, "region")
                if not anywhere(grid.comm, flags):
                    raise InputError("its region is empty")
        self._arrays(cell_data)[self.label] = flags.astype(np.int32)
        self.longest_step, self.is_balancing = math.inf, False
        if isinstance(quantity, Integral):
            weight, self.kind, self._unit = quantity.weight, None, None
        else:
            size = total(grid.comm, measures[flags]) if self._is_mean else 1
            self.kind, self._unit = type(quantity).__name__, _unit(quantity.direction, start.shape)
            weight = (self._unit / size).tolist()
        slot = Slot("unknown", None if self._is_on_cells else "any")
        self._weight = Datum(
            "weight", weight, slot, start.shape, grid, cell_data, f"{self.label} weight"
        )
        self._weight.assign_pieces(parts, cell_data, flags)
        # The measure in a mean's weight depends on the ranks in its last digits.
        formulas = self._weight.templates if isinstance(quantity, Integral) else []
        unit = np.array(1.0) if self._unit is None else self._unit
        words = repr(name), type(quantity).__name__, *(fingerprint(grid, t) for t in formulas)
        self.identity = " ".join([*words, repr(unit.tolist())])

    def _arrays(self, cell_data: CellData) -> dict[str, np.ndarray]:
        return cell_data.cells if self._is_on_cells else cell_data.facets

    def on(self, data: LevelData) -> Functional:
        """The quantity on a level."""
        grid, cell_data, zero = data.grid, data.cell_data, ufl.zero(*data.shape)
        flags = self._arrays(cell_data)[self.label] == 1
        if self._is_on_cells:
            weight: Expr = self._weight.on_cells(grid, cell_data)
            if anywhere(grid.comm, ~flags):
                weight = CellField.constant(grid, flags) * weight
            return Functional(data, weight, [], unit=self._unit)
        pieces = self._weight.on_facets(grid, cell_data, flags)
        if self._is_flux:
            return Functional(data, zero, [], flags, pieces[0][1], self._unit)
        return Functional(data, zero, pieces, unit=self._unit)

    def check(self, problem: Problem, start: LevelData) -> None:
        """Refuse a quantity that has no bound, and name the nearest one that has."""
        grid, boundary, Q = start.grid, start.boundary, self.on(start)
        if Q.through is not None:
            # Sliding parts of different directions may touch, and their problem checks that.
            for part, kind in [(boundary.dirichlet, "Dirichlet"), (boundary.contact, "contact")]:
                shared = grid.p1.closure(part & Q.through) & grid.p1.closure(part & ~Q.through)
                if where := grid.locate(grid.p1.local(shared).any(axis=0) & Q.through & part):
                    raise InputError(
                        f"its boundary touches another {kind} part near {where}, so the adjoint "
                        "problem has infinite energy, and no gap bounds this flux. Take the flux "
                        "through all parts that touch, or keep them apart by a Neumann part"
                    )
        elif boundary.has_free_constant and (self._is_mean or _has_net_weight(Q)):
            raise InputError(
                "the solution is fixed only up to a constant, which would change it. Take an "
                "Integral whose weight has the mean zero, such as a difference of two means, or "
                "give the problem a Dirichlet part"
            )
        problem._check_quantity(Q)
        if Q.through is not None and not problem._IS_LINEAR and not Q.is_prescribed:
            # Its perturbation is then one by a constant, which only the loads feel.
            is_whole = not anywhere(grid.comm, grid.exterior & ~boundary.neumann & ~Q.through)
            moved = [start.given[name].slot.on for name in problem._moving_data(start)]
            self.is_balancing = is_whole and bool(moved) and all(moved)
            self.longest_step = math.inf if self.is_balancing else problem._room(Q) / 2


def _has_net_weight(Q: Functional) -> bool:
    adjoint = Q.adjoint({})
    load = replace(adjoint, boundary=replace(adjoint.boundary, constant="reaction")).load
    return bool(np.abs(load.net).max() > load.net_error)


def _unit(direction: object, shape: tuple[int, ...]) -> np.ndarray:
    if direction is None:
        if shape:
            example = tuple(np.eye(shape[0], dtype=int)[0].tolist())
            raise InputError(f"the unknown is a vector, so give a direction such as {example}")
        return np.array(1.0)
    if np.shape(vector := np.array(direction, float)) != shape:
        raise InputError(
            f"direction must have {shape[0]} entries" if shape else "a scalar has no direction"
        )
    return vector / np.hypot.reduce(np.abs(vector))


def goals_of(quantities: object, problem: Problem, start: LevelData, parts: Parts) -> list[Goal]:
    """Resolve and check the user's dict. Collective."""
    if quantities is None:
        return []
    if not isinstance(quantities, Mapping) or not all(isinstance(n, str) for n in quantities):
        raise InputError('quantities must be a dict with names, such as {"mean": Mean()}')
    goals = []
    for number, (name, quantity) in enumerate(quantities.items()):
        try:
            if not isinstance(quantity, Mean | Integral | Flux):
                raise InputError(f"expected a Mean, an Integral or a Flux, not {quantity!r}")
            goals.append(Goal(name, quantity, start, parts, number))
            goals[-1].check(problem, start)
        except InputError as error:
            raise InputError(f"quantity {name!r}: {error}") from None
    return goals


@dataclass(frozen=True)
class Enclosed:
    """A quantity on one level.

    Attributes:
        power: The width to this power falls like a gap.
        sources: The solutions whose gaps make up the width, in about equal parts.
        projected: What they had to replace.
        hint: What the next level can start from: the ratio of the gaps, or the step.
        own_gap: A gap of the sources that stays even if the primal solution is exact.
    """

    enclosure: Enclosure
    power: int
    sources: list[Solved]
    projected: frozenset[str] = frozenset()
    hint: float | None = None
    own_gap: float = 0.0
