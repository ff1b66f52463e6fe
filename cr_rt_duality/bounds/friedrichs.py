"""Guaranteed Friedrichs constants of the domain, for any Dirichlet boundary."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..admissible.equilibrium import source_flux
from ..spaces.fields import CellField
from ..support.arrays import lengths
from ..support.errors import SolverError
from ..support.parallel import anywhere, largest, smallest, total

if TYPE_CHECKING:
    from ..adapt.level import Level


def trace_factors(dim: int) -> tuple[float, float]:
    """Constants c in ∫_F |e − mean_T e|^p ≤ c h^p |F| / |T| ∫_T |∇e|^p, for p = 1 and 2."""
    return 1 / 2 + 1 / dim, 1 / np.pi**2 + 2 / (dim * np.pi)


def friedrichs(level: Level) -> tuple[float, float]:
    """Constants C with ‖e‖ ≤ C ‖∇e‖ in L¹ and in L², if e vanishes on the Dirichlet boundary.

    Without a Dirichlet boundary they hold once a suitable constant is taken off e.
    """
    memo = level.setting.memo
    if "friedrichs" not in memo:
        if not anywhere(level.comm, level.grid.exterior & ~level.dirichlet):
            width = np.min(level.grid.box[1] - level.grid.box[0])
            memo["friedrichs"] = width / 2, width / np.pi
        elif level.grid is level.setting.grid:
            memo["friedrichs"] = _from_comparison_field(level)
        else:
            with level.first(level.setting) as coarse:
                memo["friedrichs"] = _from_comparison_field(coarse)
    return memo["friedrichs"]


def carried(level: Level, sizes: np.ndarray) -> tuple[CellField, np.ndarray]:
    """A field σ and a small rest with (r, e) ≤ (|σ|, |∇e|) + (rest, |e|), whenever |r| ≤ sizes.

    This is sharper than a Friedrichs constant if the sizes are concentrated. It holds because
    −div σ + rest ≥ sizes, and it needs a Dirichlet boundary.
    """
    sigma = source_flux(level, sizes, 1e-8).joined(level.grid.exterior & ~level.dirichlet)
    return sigma.lowest_order, np.maximum(sizes + sigma.divergence, 0)


def _from_comparison_field(level: Level) -> tuple[float, float]:
    """If −div σ ≥ m and σ·n = 0 where e is free, then m ∫ |e|^p ≤ p max|σ| ∫ |e|^(p−1) |∇e|."""
    grid, comm = level.grid, level.comm
    sigma = source_flux(level, np.ones(grid.size), 1e-10).joined(grid.exterior & ~level.anchored)
    if not (least := smallest(comm, -sigma.divergence)) > 0:
        raise SolverError("the starting mesh is too badly graded for a Friedrichs constant")
    ratio = largest(comm, lengths(sigma.lowest_order.coefficients, keep=2)) / least
    if not level.setting.floats:
        return ratio, 2 * ratio
    # All of σ leaves through one facet, where the trace inequality controls e.
    cell = level.anchored.any(axis=0)
    drain = total(comm, np.abs(sigma.outflow[level.anchored]) / grid.volumes[cell]) / least
    h, (in_l1, in_l2) = total(comm, grid.diameters[cell]), trace_factors(grid.dim)
    return ratio + drain * in_l1 * h, 2 * ratio + np.sqrt(drain * in_l2) * h
