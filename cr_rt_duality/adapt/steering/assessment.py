"""What a level says about the next mesh. With quantities, their widths take the gap's place.

Each width counts over the one that is wanted of it, to the power at which it falls like a gap.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import ufl

from ...bounds import Bounds, Misfit
from ...mesh import CellData
from ...output.text.summary import Interval, Record
from ...spaces import cr_at_vertices
from ...support import Expr, total
from ..level.goal import Enclosed
from ..level.run import Level
from ..level.steps import Solved
from .regularity import diagnose
from .stopping import Stopping

# By the power: the share of its terms' size that rounding leaves of a width.
_FINEST = {1: 1e-13, 2: 3e-7}
# The shares of that size between which an interval around zero is taken for zero.
_ZERO = 1e-7, 1e-3
_NOTICEABLE = 0.3


@dataclass(frozen=True)
class Assessment:
    """One level against the tolerances."""

    level: Level
    stopping: Stopping

    @cached_property
    def record(self) -> Record:
        """The level's; with quantities, its gap is the factor that the worst one is off by."""
        if not self.level.enclosed:
            return self.level.record
        return replace(self.level.record, gap=max([*self._excesses.values(), 1.0]))

    @property
    def unit(self) -> float:
        """The energy that a gap of one in `record` stands for."""
        return self.level.solved.gap / self.record.gap if self.level.enclosed else 1.0

    def reason(self, history: list[Record]) -> str | None:
        """Why the run ends here; None if it goes on."""
        if not self.level.enclosed:
            floor = max(self.level.solved.floor, 1.2 * self.level.bounds.rounding)
            return self.stopping.reason(history, floor)
        reasons = [why for why in self._obstacles.values() if why]
        if reasons and len(reasons) == len(self._obstacles):
            return "; ".join(reasons)
        return self.stopping.reason(history)

    def _zero(self, found: Enclosed) -> float:
        """The width at which an interval that holds zero is given up."""
        lower, upper, size, *_ = found.enclosure
        if self.stopping.tol or not self.stopping.rtol or not lower <= 0 <= upper:
            return 0.0
        return size * float(np.clip(_FINEST[found.power] / self.stopping.rtol, *_ZERO))

    @cached_property
    def _obstacles(self) -> dict[str, str | None]:
        """For each quantity that misses its tolerance, why no mesh can help, if that is so."""
        solved, obstacles = self.level.solved, dict[str, str | None]()
        is_exact = solved.gap <= max(solved.floor, 1e-14 * abs(solved.bounds.upper))
        for goal, found in self.level.enclosed.items():
            interval, name = self.level.record.quantities[goal.name], goal.name
            if self.stopping.meets(name, self.level.record.quantities):
                continue
            floors = sum(source.floor for source in found.sources)
            is_rounded = interval.width <= 1.3 * found.enclosure.rounding
            is_rounded |= is_exact and found.power == 2 and found.own_gap <= 2 * floors
            obstacles[name] = None
            if (zero := self._zero(found)) and (is_rounded or interval.width <= zero):
                obstacles[name] = (
                    f"{name} is zero to within {interval.width:.1e}, and zero cannot meet rtol: "
                    "give tol"
                )
            elif is_rounded:
                obstacles[name] = f"the width of {name} is down to its rounding error"
        return obstacles

    @cached_property
    def _excesses(self) -> dict[str, float]:
        """By how much each gap has to fall for the quantities that can still gain."""
        excesses = {}
        for goal, found in self.level.enclosed.items():
            ends = Interval(*found.enclosure[:2])
            if not self._obstacles.get(goal.name) and ends.width:
                wanted = max(
                    self.stopping.tol,
                    self.stopping.rtol * abs(ends.lower + ends.upper) / 2,
                    self.stopping.beside(goal.name, self.level.record.quantities)[0],
                    self._zero(found),
                    1.2 * found.enclosure.rounding,
                    _FINEST[found.power] * 0.03 * ends.width,
                )
                excesses[goal.name] = (ends.width / wanted) ** found.power
        return excesses

    @cached_property
    def cell_data(self) -> CellData:
        """What the next mesh inherits: the solutions as its starts, and what to refine by."""
        solved, data = self.level.solved, self.level.solved.data
        start = _start(solved) + data.offset[..., None, None]
        starts, parts = {"start": start, **solved.candidates.guesses}, [solved]
        for goal, found in self.level.enclosed.items():
            parts += found.sources
            if found.power == 1 and found.sources:
                starts[f"start of {goal.label}"] = _start(found.sources[-1])
        bounds = self._combined() if self._excesses else self.level.bounds
        cells = {"marking": bounds.indicators if bounds.marking is None else bounds.marking}
        inherited = data.cell_data.plus(fields=starts, cells=cells)
        if bounds.misfit is None:
            return inherited
        distinct = {id(part): part.data for part in parts}.values()
        is_cut = np.any([one.cut_cells() for one in distinct], axis=0)
        return diagnose(data, bounds, is_cut).added_to(inherited)

    def _combined(self) -> Bounds:
        """Indicators and a misfit that add up to the gap of `record`."""
        solved, comm = self.level.solved, self.level.solved.data.grid.comm
        sources, weights = {id(solved): solved}, {id(solved): 0.0}
        extra = np.zeros(solved.data.grid.size)
        scale = self.record.gap / (sum(self._excesses.values()) or 1)
        for goal, found in self.level.enclosed.items():
            if not (excess := scale * self._excesses.get(goal.name, 0)):
                continue
            lower, upper, _, lost, errors = found.enclosure
            share = excess / (upper - lower)
            # Quadrature spends its allowance wherever that is cheapest.
            errors = errors * (total(comm, errors) > _NOTICEABLE * (upper - lower))
            extra = extra + share * errors
            left = max(excess - share * (total(comm, errors) + lost), 0)
            for source in found.sources:
                sources[id(source)] = source
                size = len(found.sources) * total(comm, _indicators(source))
                weights[id(source)] = weights.get(id(source), 0) + (left / size if size else 0)
        parts = [(weights[key], source) for key, source in sources.items()]
        indicators = extra + sum(weight * _indicators(source) for weight, source in parts)
        bounds = replace(solved.bounds, indicators=indicators, marking=None, rounding=0.0)
        if bounds.misfit is None:
            return bounds
        misfits = [(w, s.bounds.v, s.bounds.misfit) for w, s in parts if s.bounds.misfit]
        v, field, flux = (
            _stacked([(np.sqrt(w), pick(one, misfit)) for w, one, misfit in misfits])
            for pick in (lambda v, _: v, lambda _, m: m.field, lambda _, m: m.flux)
        )
        own, rest = (
            reduce(np.add, [w * getattr(m, n) for w, _, m in misfits]) for n in ("own", "rest")
        )
        is_rough = np.any([m.is_rough & (own >= 0) for *_, m in misfits], axis=0)
        return replace(bounds, v=v, misfit=Misfit(field, flux, own, rest + extra, 0.0, is_rough))


def _indicators(solved: Solved) -> np.ndarray:
    """For a linear problem, without the errors of its energy, which no width has."""
    circle = solved.bounds.circle
    return circle.squares if circle and circle.stress != 0 else solved.bounds.indicators


def _stacked(parts: list[tuple[float, Expr]]) -> Expr:
    largest = max(factor for factor, _ in parts) or 1.0
    return ufl.as_tensor([float(factor / largest + 1e-100) * part for factor, part in parts])


def _start(solved: Solved) -> np.ndarray:
    if solved.bounds.misfit is None:
        return cr_at_vertices(solved.data.grid, solved.candidates.u_cr)
    return solved.candidates.v.coefficients
