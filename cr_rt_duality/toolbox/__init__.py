"""The operators, energies and error measures of the method, one by one.

Fields go in as DOLFINx functions, UFL expressions on the mesh, or functions of the UFL coordinate.
All functions are collective.
"""

from ..support import backend
from .energies import check_conjugate, discrete_energies, energies, integrate
from .measures import (
    F,
    F_star,
    a_priori_identity,
    conforming_solution,
    natural_error,
    residual_estimator,
    total_error,
)
from .operators import (
    cell_projection,
    cr_interpolant,
    facet_projection,
    inverse_marini,
    marini,
    node_average,
    rt_interpolant,
)

__all__ = [
    "F",
    "F_star",
    "a_priori_identity",
    "cell_projection",
    "check_conjugate",
    "conforming_solution",
    "cr_interpolant",
    "discrete_energies",
    "energies",
    "facet_projection",
    "integrate",
    "inverse_marini",
    "marini",
    "natural_error",
    "node_average",
    "residual_estimator",
    "rt_interpolant",
    "total_error",
]
