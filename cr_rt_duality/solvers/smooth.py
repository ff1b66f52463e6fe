"""The Crouzeix–Raviart minimiser of a smooth nonlinear energy, with its Marini flux."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..adapt.problem import Solution
from ..spaces.fields import ContinuousField
from ..spaces.flux import marini
from ..spaces.jets import Jets
from ..spaces.transfer import node_average, without_mean
from .newton import Newton, SmoothEnergy
from .stretching import averaging_is_poor

if TYPE_CHECKING:
    from ..adapt.level import Level


def _minimise(
    newton: Newton, level: Level, energies: Sequence[SmoothEnergy], is_warm: bool
) -> None:
    if not is_warm:
        newton.start_cold(energies[0], with_mass=level.setting.problem._constants() != "free")
        for easier in energies[:-1]:
            newton.run(easier, 0, relative=1e-3)
    newton.run(energies[-1], level.accuracy)


def conforming_minimiser(
    level: Level, energies: Sequence[SmoothEnergy], start: ContinuousField | None = None
) -> tuple[ContinuousField, int]:
    """The minimiser among continuous piecewise linear functions, and the number of steps."""
    grid, (fixed, u) = level.grid, level.conforming_start(start)
    newton = Newton(level, Jets(grid, conforming=True), fixed, u)
    _minimise(newton, level, energies, is_warm=start is not None)
    return ContinuousField(grid, grid.p1, newton.u), newton.steps


def minimise_smooth(
    level: Level, energies: Sequence[SmoothEnergy], conforming: bool = False
) -> Solution:
    """Run Newton's method from the last level's solution.

    Args:
        energies: The energy, after any easier ones that lead up to it from a cold start.
        conforming: Whether to go on from the node average to the conforming minimiser in any case.
    """
    grid = level.grid
    newton = Newton(level, Jets(grid), level.fixed, level.start())
    _minimise(newton, level, energies, level.is_warm)
    assert newton.duals is not None
    duals = newton.duals.copy()
    duals[..., 0, :] -= level.load.means
    u_cr = without_mean(grid, newton.u) if level.is_pinned else newton.u
    v, steps = node_average(grid, u_cr), 0
    if conforming or averaging_is_poor(level, u_cr, v):
        v, steps = conforming_minimiser(level, energies, v)
    return Solution(u_cr, v, marini(grid, duals), max(newton.steps, steps))
