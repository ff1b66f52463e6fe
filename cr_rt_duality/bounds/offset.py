"""From the bounds for v − offset to those for v. For a constant k,

I(w + k) = I(w) − (f, k) − (g, k),   Q(w + k) = Q(w) + Q(k),   and a flux stays what it is.
"""

from dataclasses import replace

import numpy as np
import ufl

from ..data import Functional, Load, as_tensor
from ..quadrature import EPSILON
from ..support import total
from .common.energy import QUADRATURE_SHARE, Bounds
from .common.rounding import NOTICEABLE, of_sums
from .quantities.linear import Enclosure, Terms
from .quantities.nonlinear import value_at


def work_on(load: Load, constant: np.ndarray, atol: float) -> Terms:
    """(f, k) + (g, k)."""
    k = as_tensor(constant)
    return Terms.on_cells(load.grid, [ufl.inner(load.f, k)], atol) + Terms.of_load(load, k, atol)


def energy_with(bounds: Bounds, load: Load, offset: np.ndarray) -> Bounds:
    """The bounds of the energy with the offset. Their function stays the one without it."""
    if not offset.any():
        return bounds
    grid, gap = load.grid, total(load.grid.comm, bounds.indicators)
    load = load.by_means(*bounds.projected & {"f", "g"})
    values, errors, sizes, noise = work_on(load, offset, QUADRATURE_SHARE * gap).rows
    rounding, misfit = of_sums(grid, sizes) + noise, bounds.misfit
    if misfit is not None and 2 * total(grid.comm, errors) > NOTICEABLE * gap:
        misfit = misfit._replace(rest=misfit.rest + 2 * errors)
    return replace(
        bounds,
        upper=bounds.upper + total(grid.comm, errors + rounding - values),
        indicators=bounds.indicators + 2 * (errors + rounding),
        rounding=bounds.rounding + 2 * total(grid.comm, rounding),
        misfit=misfit,
    )


def quantity_with(found: Enclosure, Q: Functional, offset: np.ndarray) -> Enclosure:
    """The interval of a quantity with the offset."""
    if Q.through is not None or not offset.any():
        return found
    if Q.unit is None:
        atol = QUADRATURE_SHARE * (found.upper - found.lower)
        added = value_at(Q, as_tensor(offset), atol).within(0, 0)
    else:  # The mean of a constant needs no quadrature.
        value, size = float(np.sum(Q.unit * offset)), float(np.abs(Q.unit * offset).sum())
        lost = 4 * EPSILON * size * (np.count_nonzero(Q.unit) > 1)
        added = Enclosure(value - lost, value + lost, size, 2 * lost, np.zeros(()))
    lower = float(np.nextafter(found.lower + added.lower, -np.inf))
    upper = float(np.nextafter(found.upper + added.upper, np.inf))
    rounding = found.rounding + added.rounding + 3 * float(np.spacing(max(upper, -lower)))
    return Enclosure(lower, upper, found.size + added.size, rounding, found.errors + added.errors)
