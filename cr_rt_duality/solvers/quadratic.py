"""The minimiser of a quadratic energy, with its Marini flux."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..adapt.problem import Solution
from ..spaces.fields import ContinuousField
from ..spaces.flux import Flux, dual_jets, marini
from ..spaces.jets import Jets
from ..spaces.transfer import node_average, without_mean
from .linear import LinearSystem
from .stretching import averaging_is_poor

if TYPE_CHECKING:
    from ..adapt.level import Level


def _on_jets(coefficient: np.ndarray) -> np.ndarray:
    return coefficient if coefficient.ndim == 1 else np.pad(coefficient, [(1, 0), (1, 0), (0, 0)])


def minimise_quadratic(level: Level, coefficient: np.ndarray) -> Solution:
    """Minimise ∫ ½ A_h ∇v·∇v − f_h v − ∫ g_h v over Crouzeix–Raviart functions.

    Args:
        coefficient: A_h, a scalar or a matrix for each cell.
    """
    grid, load, options = level.grid, level.load, level.setting.options
    system = level.resources.enter_context(LinearSystem(Jets(grid), level.fixed, options=options))
    system.assemble(_on_jets(coefficient))
    if not options:
        level.corrector = system

    def flux(u: np.ndarray) -> Flux:
        return marini(grid, dual_jets(-load.means, system.stress(u)))

    u = level.start()
    u -= system.solve(
        grid.cr.sum(flux(u).outflow - load.outflow), 1e-10 if level.is_warm else 1e-12
    )
    u_cr = without_mean(grid, u) if level.setting.floats else u
    # Stiff cells pay most for a change of their values, so they get most of the say.
    v = node_average(grid, u_cr, coefficient if coefficient.ndim == 1 else np.trace(coefficient))
    if averaging_is_poor(level, u_cr, v, coefficient):
        v = _conforming(level, coefficient, v)
    return Solution(u_cr, v, flux(u), system.iterations)


def _conforming(level: Level, coefficient: np.ndarray, guess: ContinuousField) -> ContinuousField:
    jets, load = Jets(level.grid, conforming=True), level.load
    fixed, u = level.conforming_start(guess)
    with LinearSystem(jets, fixed, options=level.setting.options, reused=True) as system:
        system.assemble(_on_jets(coefficient))
        forces = jets.tested(dual_jets(np.zeros(level.grid.size), system.stress(u)))
        u += system.solve(jets.nodes.sum(jets.of_load(load.means, load.outflow) - forces))
    return guess.with_nodal(level.centred(u))
