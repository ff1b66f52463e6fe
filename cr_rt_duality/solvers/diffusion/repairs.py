"""The lowest-order solves behind `FluxSolver`. Users' options do not affect them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from ...admissible import Drain
from ...data import Boundary
from ...mesh import stiffest
from ...spaces import CellField, Jets, dual_jets, marini
from ..cells.contrast import Cap, is_extreme, joined_softly, sizes_of
from ..cells.masses import Masses
from ..cells.metric import Metric
from ..cells.systems import jet_system
from ..minimisation import Minimisation
from ..petsc.linear import LinearSystem
from ..petsc.matrices import JetMatrices
from .reacting import ReactingHybrid


class Repairs:
    """Sets its systems up on first use, unless it is given one with the same fixed nodes.

    With a coefficient, the fluxes keep to where that is large, and so cost little energy.
    """

    def __init__(
        self,
        task: Minimisation,
        coefficient: Callable[[], np.ndarray] | None = None,
        system: LinearSystem | None = None,
    ):
        self._task, self._system = replace(task, degree=1, options={}, shared=None), system
        self._coefficient = cache(coefficient or partial(np.ones, task.grid.size))
        self._reacting: Drain | None = None

    @cached_property
    def extreme_sizes(self) -> np.ndarray | None:
        sizes = sizes_of(self._coefficient())
        return sizes if is_extreme(self._task.grid, sizes) else None

    @cached_property
    def _capped(self) -> np.ndarray:
        if (sizes := self.extreme_sizes) is None:
            return self._coefficient()
        return self._coefficient() * Cap.at_facets(self._task.boundary, sizes).factors

    def outflow(self, source: np.ndarray, rtol: float) -> np.ndarray:
        task, sizes, jets = self._task, self.extreme_sizes, Jets(self._task.grid)
        grid, boundary = task.grid, task.boundary
        if self._system is None:
            fixed = boundary.essential
            if sizes is not None and not boundary.has_dirichlet:
                fixed = stiffest(grid, sizes) & (np.arange(grid.dim + 1) == 0)[:, None]
            self._system = jet_system(task, jets, grid.cr.closure(fixed), "lowest order")
            self._system.assemble(JetMatrices(jets, self._capped))
        forces = jets.sum(jets.of_load(source, np.zeros(grid.exterior.shape)))
        stress = jets.stress(self._capped, self._system.solve(forces, rtol))
        y = marini(grid, dual_jets(-source, stress))
        return (y if sizes is None else joined_softly(y, sizes)).outflow

    def unit_outflow(self, start: Boundary) -> np.ndarray:
        if start.grid is self._task.grid and self.extreme_sizes is None:
            return self.outflow(np.ones(start.grid.size), 1e-10)
        with self._task.apart(u_D=replace(self._task.u_D, boundary=start)) as task:
            return Repairs(task).unit_outflow(start)

    def reacting(self, c: np.ndarray, robin: np.ndarray, A: np.ndarray | None = None) -> Drain:
        if A is not None:
            return _drain(self._task, lambda: A, c, robin)
        self._reacting = self._reacting or _drain(self._task, self._coefficient, c, robin)
        return self._reacting


def _drain(
    task: Minimisation, A: Callable[[], np.ndarray], c: np.ndarray, robin: np.ndarray
) -> Drain:
    grid = task.grid

    @cache
    def hybrid() -> ReactingHybrid:
        metric = Metric.of(grid, CellField.constant(grid, A()), 1)
        if is_extreme(grid, sizes := sizes_of(A())):
            metric = metric.capped(Cap.at_facets(task.boundary, sizes, c, robin))
        return ReactingHybrid(task, metric, Masses.of_means(metric, 1, c, robin))

    def drain(f: np.ndarray, g: np.ndarray, rtol: float) -> tuple[np.ndarray, ...]:
        f, g = (f * grid.map.volumes)[None], grid.frames.sorted(g * grid.map.facet_measures)[None]
        changes, y, shift = hybrid().correct(f, g, np.zeros((1, grid.cr.size)), 0 * f, rtol)
        return y.outflow, shift, grid.cr.local(changes[0])

    return drain
