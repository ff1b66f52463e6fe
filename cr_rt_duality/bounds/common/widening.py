"""What all bounds end with: the allowance for rounding, and at a higher degree the gap's parts."""

from dataclasses import replace

import numpy as np

from ...support import total
from .energy import Bounds, Energy, Misfit

_NOTICEABLE = 0.3


def widened(
    bounds: Bounds,
    energy: Energy,
    rounding: np.ndarray,
    noise: np.ndarray | float = 0.0,
    misfit: Misfit | None = None,
) -> Bounds:
    """The bounds with an allowance for the rounding of the energy on both sides.

    Args:
        noise: The part of the indicators that stands for rounding already.
        misfit: The parts of the indicators, without quadrature errors and remote terms.
    """
    comm = bounds.y.grid.comm
    if misfit is not None:
        # Quadrature spends its allowance wherever that is cheapest, which says nothing of the mesh.
        overheads = energy.errors + 2 * energy.term_errors.sum(axis=0) + misfit.remote
        is_noticeable = total(comm, overheads) > _NOTICEABLE * total(comm, bounds.indicators)
        misfit = misfit._replace(rest=misfit.rest + overheads * is_noticeable)
    return replace(
        bounds,
        upper=bounds.upper + total(comm, rounding),
        indicators=bounds.indicators + 2 * rounding,
        rounding=2 * total(comm, rounding + noise),
        misfit=misfit,
    )
