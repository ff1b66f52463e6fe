"""An interval for a quantity Q of a linear problem, from the pairs for its data and for Q alone.

With their functions v and q, their errors e and ε, and the residual R of v,

    Q(u) = Q(v) + R(q) + a(e, ε),     | a(e, ε) − ½ (D, D*) | ≤ ½ ‖D‖ ‖D*‖,

since e and ε are one projection of the fields D = d + τ and D* of the two hypercircles. Each
‖D‖² is twice a gap, so the width is 2 √(gap · adjoint gap).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import ufl

from ...admissible import Pair
from ...data import Functional, Load, Piecewise, nonzero_pieces
from ...mesh import Grid
from ...quadrature import integrate, rounding_noise
from ...spaces import DualField
from ...support import Expr, lengths, total
from ..common.energy import Bounds, boundary_work, integrate_cells
from ..common.rounding import of_loads, of_sums
from ..quadratic.boundary_rest import defect_norm

# The share of the width that quadrature may take.
_SHARE = 0.01
_LEAST_RTOL = 1e-14


@dataclass(frozen=True)
class Terms:
    """A sum over the cells: each one's value, quadrature error, size of terms, and other noise."""

    grid: Grid
    rows: np.ndarray

    @classmethod
    def on_cells(cls, grid: Grid, integrands: list[Expr], atol: float) -> "Terms":
        """The integrals of some scalars."""
        if not (terms := [term for term in integrands if term != 0]):
            return cls(grid, np.zeros((4, grid.size)))
        effort = 1 + grid.global_size / 1000
        vector = ufl.as_vector(terms)
        found = integrate_cells(grid, vector, _LEAST_RTOL, "a quantity", atol=atol, effort=effort)
        rows = found.value, found.error, np.abs(found.value), 0 * found.value
        return cls(grid, np.sum(rows, axis=1))

    @classmethod
    def on_facets(cls, grid: Grid, pieces: Piecewise, atol: float) -> "Terms":
        """The integral of a scalar over some facets."""
        sums = np.zeros((4, grid.size))
        for facets, term in nonzero_pieces(grid, pieces):
            found = integrate(term, facets, _LEAST_RTOL, "a quantity", atol=atol / len(pieces))
            noise = rounding_noise(term, facets) * facets.measures
            rows = found.value, found.error, np.abs(found.value), noise
            np.add.at(sums.T, facets.cells, np.transpose(rows))
        return cls(grid, sums)

    @classmethod
    def of_load(cls, load: Load, v: Expr, atol: float) -> "Terms":
        """The work on v through the boundary, with the noise in the formulas of f and g."""
        work, error = boundary_work(load.grid, load, v, atol)
        return cls(load.grid, np.array([work, error, np.abs(work), of_loads(load, v)[0]]))

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(self.grid, self.rows + other.rows)

    def within(self, below: float, above: float, lost: np.ndarray | float = 0.0) -> "Enclosure":
        """The enclosure of the sum plus a number between these two; `lost` is further noise."""
        comm, (values, errors, sizes, noise) = self.grid.comm, self.rows
        rounding = total(comm, of_sums(self.grid, sizes) + noise + lost)
        rounding += _LEAST_RTOL * max(abs(below), abs(above))
        value, radius = total(comm, values), total(comm, errors) + rounding
        lower, upper = float(value + below - radius), float(value + above + radius)
        return Enclosure(lower, upper, total(comm, sizes), 2 * rounding, 2 * errors)


class Enclosure(NamedTuple):
    """lower ≤ Q(u) ≤ upper.

    Attributes:
        size: That of the terms which make up the value.
        rounding, errors: The parts of the width for rounding, and for each cell's quadrature.
    """

    lower: float
    upper: float
    size: float
    rounding: float
    errors: np.ndarray


def prescribed_part(Q: Functional, atol: float) -> Terms:
    """What the boundary data fix of a quantity: the weight against u_D, or g as a flux."""
    data = Q.data
    if Q.through is None:
        given, weights = data.u_D.pieces, Q.on_facets
    else:
        given, weights = data.on_boundary("g").pieces, [(Q.through, Q.direction)]
    products = [(a & b, ufl.inner(one, other)) for a, one in given for b, other in weights]
    return Terms.on_facets(data.grid, products, atol)


def linear_enclosure(
    Q: Functional, primal: tuple[Pair[DualField], Bounds], dual: tuple[Pair[DualField], Bounds]
) -> Enclosure:
    """The interval, from the pair and the bounds of the problem and of its adjoint."""
    (pair, bounds), (adjoint, adjoint_bounds), grid = primal, dual, Q.data.grid
    v, q, one, other = bounds.v, adjoint_bounds.v, bounds.circle, adjoint_bounds.circle
    assert one is not None
    assert other is not None
    first, second = (np.sqrt(2 * total(grid.comm, circle.squares)) for circle in (one, other))
    atol = _SHARE * first * second
    inside = [
        ufl.inner(one.load.f, q),
        ufl.inner(other.load.f, v),
        -ufl.inner(one.stress, ufl.grad(q)),
    ]
    outside: Piecewise = []
    # Where τ is the larger part, the centre of the circles is of no use.
    unknown = one.unknown * (other.known + other.unknown) + one.known * other.unknown
    half = 0.5 * (unknown < first * second)
    radius = (1 - half) * first * second + half * unknown
    product = ufl.inner(one.misfits[0], other.misfits[1])
    if Q.data.reaction is not None:
        stored, shifts, outside = _reaction_terms(Q, pair, adjoint, half)
        inside, product = [*inside, -stored], product + shifts
    inside.append(half * one.support * other.support * product)
    if one.lacking is not None:  # The admissible function is v + ℓ, of which only a size is known.
        push = ufl.dot(adjoint_bounds.y.field, ufl.FacetNormal(grid.mesh))
        outside.append((Q.data.boundary.dirichlet, -ufl.inner(push, one.lacking)))
        radius += second * one.extension[0]
        radius += 2 * defect_norm(adjoint, other.load) * one.extension[1]
    terms = Terms.on_cells(grid, inside, atol) + Terms.on_facets(grid, outside, atol)
    terms += Terms.of_load(one.load, q, atol) + Terms.of_load(other.load, v, atol)
    noise = 2 * np.sqrt(one.rounding * other.rounding)
    for miss, y in ((pair.v.miss, adjoint.y.flux), (adjoint.v.miss, pair.y.flux)):
        noise += miss * (lengths(y.outflow, keep=2) * Q.data.boundary.dirichlet).sum(axis=0)
    return (terms + prescribed_part(Q, atol)).within(-radius, radius, noise)


def _reaction_terms(
    Q: Functional, pair: Pair[DualField], adjoint: Pair[DualField], half: float
) -> tuple[Expr, Expr, Piecewise]:
    """Those of c in a(v, q) and in (d, d*), and those of robin. For a flux, these hold Q(v)."""
    v, q, one, other = pair.v.function, adjoint.v.function, pair.y.absorbed, adjoint.y.absorbed
    assert Q.data.reaction is not None
    assert one is not None
    assert other is not None
    c, outside = Q.data.reaction.c, []
    for patch, split in one.on_facets:
        for second, second_split in other.on_facets:
            excesses = (v - patch.data["ambient"]) * (q - second.data["ambient"])
            term = patch.data["robin"] * (half * split.shift * second_split.shift - excesses)
            outside.append((patch.flags & second.flags, term))
    return c * v * q, c * one.on_cells.shift * other.on_cells.shift, outside
