"""All that the data, the repairs and the bounds do differently at degree 1 and above it.

Every choice here gives true bounds at any degree. It only trades their cost for their sharpness.
"""

from typing import NamedTuple


class Scheme(NamedTuple):
    """The choices for a degree.

    Attributes:
        keeps_order: Whether repairs have to be smooth and small to a high order.
        uses_majorants: Whether polynomials and ranges bound what is costly to subdivide.
        gives_misfit: Whether the bounds say where their gap comes from.
        formula_rounding: The share of its size by which a formula may miss an interpolant that
            counts as exact.
        negligible_defect, negligible_norm: Relative to the flux, what is too small to show in the
            gap. Without the second, no terms are expected to cancel.
        unresolved: The share of the energy below which a gap needs no sharp integral.
        effort: What each cell adds to the budget of quadrature, which costs less than refining.
    """

    keeps_order: bool
    uses_majorants: bool
    gives_misfit: bool
    formula_rounding: float
    negligible_defect: float
    negligible_norm: float | None
    unresolved: float
    effort: float


_LOWEST = Scheme(
    keeps_order=False,
    uses_majorants=False,
    gives_misfit=False,
    formula_rounding=2e-13,
    negligible_defect=1e-8,
    negligible_norm=None,
    unresolved=0.0,
    effort=0.0,
)
_HIGHER = Scheme(
    keeps_order=True,
    uses_majorants=True,
    gives_misfit=True,
    formula_rounding=4e-15,
    negligible_defect=1e-11,
    negligible_norm=1e-10,
    unresolved=1e-12,
    effort=1e-3,
)


def scheme_of(degree: int) -> Scheme:
    """The choices for a level."""
    return _LOWEST if degree == 1 else _HIGHER
