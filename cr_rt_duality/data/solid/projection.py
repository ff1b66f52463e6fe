"""A vector load as polynomials that have its force and its moment on each cell and facet."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl

from ...mesh import elevation
from ...quadrature import Pieces, integrate, is_polynomial, rounding_noise, sampled
from ...spaces import CellField, StressElement, from_modes, modes, moment_rule, stress_element
from ...support import Expr, anywhere, lengths, total
from ..measure.means import Piecewise, field_on
from ..measure.norms import norms
from ..terms.load import Load
from ..terms.moments import cell_moments, facet_moments

# Against the oscillation, errors of the moments count with a global constant, which is generous.
_MOMENT_SHARE = 1e-5


@dataclass(frozen=True)
class Projection:
    """The polynomials f and g, for a load in which means stand in for what cannot be bounded.

    Attributes:
        f_rest, g_rest: The L² norms of what they leave out, on each cell and facet.
        errors: For each cell, the most work that those rests do on an affine field of length 1.
    """

    load: Load
    f: Expr
    g: Piecewise
    f_rest: np.ndarray
    g_rest: np.ndarray
    errors: np.ndarray

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The integrals of f and of g against the modes of their degree, on the sorted cells."""
        grid, degree = self.load.grid, self.load.degree - 1
        f, g = cell_moments(grid, self.f, degree, 2 * degree), facet_moments(grid, self.g, degree)
        return f * grid.map.volumes, g * grid.frames.map.facet_measures

    @cached_property
    def element(self) -> StressElement:
        """The smallest one that can balance both."""
        grid, order = self.load.grid, self.load.degree - 1
        return stress_element(grid.dim, order, order + (not is_polynomial(grid, self.f, order - 1)))


def projection_of(load: Load) -> Projection:
    """Project on one degree less than the level's what is not of that already. Collective."""
    grid, degree = load.grid, load.degree - 1
    f, g, errors = load.f, list[tuple[np.ndarray, Expr]](), np.zeros(grid.size)
    f_rest, g_rest = np.zeros(grid.size), np.zeros((grid.dim + 1, grid.size))
    if not is_polynomial(grid, f, degree):
        if (found := _projected(f, Pieces.of(grid), None, degree)) is None:
            return projection_of(load.by_means("f"))
        f, f_rest, errors = found
    for flags, datum in load.g:
        if is_polynomial(grid, datum, degree):
            g.append((flags, datum))
            continue
        for number in range(grid.dim + 1):
            part = flags & (np.arange(grid.dim + 1) == number)[:, None]
            if not anywhere(grid.comm, part):
                continue
            if (found := _projected(datum, Pieces.of(grid, part), number, degree)) is None:
                return projection_of(load.by_means("g"))
            g.append((part, found[0]))
            g_rest[part] = found[1]
            errors[part[number]] += found[2]
    return Projection(load, f, g or load.g, f_rest, g_rest, errors)


def _projected(
    datum: Expr, pieces: Pieces, facet: int | None, degree: int
) -> tuple[CellField, np.ndarray, np.ndarray] | None:
    """On cells, or on facets of one number: the polynomials, their rests and their errors."""
    grid, dim, comm, measures = pieces.grid, pieces.dim, pieces.grid.comm, pieces.measures
    points, tests = moment_rule(dim, degree, 2 * degree + 5)
    values = sampled(datum, pieces, points)
    moments = tests @ values
    rough = field_on(pieces, facet, from_modes(dim, degree) @ moments)
    size = tests[0] @ lengths(values, keep=2)
    rest = tests[0] @ lengths(values - modes(points, degree).T @ moments, keep=2)
    wanted = _MOMENT_SHARE * rest * grid.map.diameters[pieces.cells] / grid.extent + 1e-14 * size

    hats, miss = CellField.barycentric(grid), datum - rough
    tested = ufl.as_matrix([[entry * hat for hat in hats] for entry in miss])
    found = integrate(tested, pieces, 0, None, atol=total(comm, wanted * measures))
    if not found.is_bounded:
        return None
    linear = found.value - found.value.sum(axis=1, keepdims=True) / (dim + 2)
    linear *= (dim + 1) * (dim + 2) / measures
    mended = rough.coefficients.copy()
    mended[..., pieces.cells] += elevation(grid.dim, 1, degree) @ linear
    field, negligible = CellField(grid, mended), 1e-11 * np.sqrt(total(comm, size**2 * measures))
    if (rests := norms(datum - field, pieces, 2, negligible)) is None:
        return None
    noise = (rounding_noise(datum, pieces) + 1e-14 * size) * measures
    return field, rests, lengths(found.error, keep=2).sum(axis=0) + noise
