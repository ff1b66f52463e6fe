"""Boundary data, their interpolants, and where the two differ."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import ufl

from ..mesh import Grid, Nodes, exponents, interpolating, lobatto_points, tabulated
from ..quadrature import (
    Pieces,
    check_zero,
    evaluate,
    find_jump,
    integrate,
    is_polynomial,
    join,
    rounding_noise,
    sampled,
)
from ..spaces import CellField, ContinuousField, rule
from ..support import Expr, InputError, anywhere, largest, lengths
from .boundary import BoundaryData


class BoundaryPiece(NamedTuple):
    """Boundary data that one expression describes.

    Attributes:
        curved: Those of the facets on which the interpolant differs from the expression.
        size: The magnitude of the datum, against which rounding is measured.
    """

    datum: BoundaryData
    number: int
    facets: np.ndarray
    curved: np.ndarray
    expression: Expr
    size: float


class Trace(NamedTuple):
    """The interpolant of a boundary datum in a Lagrange space.

    Attributes:
        on: Flags of the nodes on the datum's boundary part.
        nodal: The Bernstein coefficients at those nodes.
    """

    on: np.ndarray
    nodal: np.ndarray
    size: float
    pieces: list[BoundaryPiece]

    def imposed_on(self, v: ContinuousField) -> ContinuousField:
        """The function with these values on the boundary part."""
        return v.with_nodal(np.where(self.on, self.nodal, v.nodal))


def miss_of(trace: Trace) -> float:
    """By how much rounding may have moved the interpolant, with its lifting, off the datum."""
    datum, most = trace.pieces[0].datum, 0.0
    grid = datum.boundary.grid
    for piece in trace.pieces:
        if ufl.domain.extract_domains(piece.expression):
            noise = rounding_noise(piece.expression, Pieces.of(grid, piece.facets))
            most = max(most, largest(grid.comm, noise))
    return datum.rounding * trace.size + most


def curved_names(grid: Grid, pieces: list[BoundaryPiece]) -> frozenset[str]:
    """The data that differ from their interpolants somewhere."""
    return frozenset(piece.datum.name for piece in pieces if anywhere(grid.comm, piece.curved))


def trace_of(datum: BoundaryData, nodes: Nodes) -> Trace:
    """Interpolate a datum, after checking that it is finite and not seen to jump."""
    if (degree := nodes.element.embedded_superdegree) not in datum.traces:
        # The trace refers to a copy: in a cycle, old meshes would wait for the garbage collector.
        datum.traces[degree] = _interpolate(replace(datum), nodes, degree)
    return datum.traces[degree]


def _interpolate(datum: BoundaryData, nodes: Nodes, degree: int) -> Trace:
    grid, data = datum.boundary.grid, datum.pieces
    if len(data) == 1 and isinstance(data[0][1], ufl.classes.Zero | ufl.classes.RealValue):
        ((flags, constant),) = data
        on, value = nodes.closure(flags), 0.0 if constant == 0 else float(constant)
        piece = BoundaryPiece(datum, 0, flags, np.zeros_like(flags), constant, abs(value))
        return Trace(on, np.full((*constant.ufl_shape, 1), value) * on, piece.size, [piece])
    facets = [Pieces.of(grid, flags) for flags, _ in data]
    points = lobatto_points(grid.dim - 1, degree)
    values = [evaluate(e, part, points) for (_, e), part in zip(data, facets, strict=True)]
    coefficients = interpolating(np.concatenate(values, axis=-1), grid.dim - 1)
    indices = np.concatenate([nodes.of_facets(*np.nonzero(flags)) for flags, _ in data], axis=1)
    counts = nodes.sum_at(indices, np.ones(indices.shape))
    nodal = nodes.sum_at(indices, coefficients) / np.maximum(counts, 1)

    def locate(flags: np.ndarray) -> str | None:
        return join(facets)[flags.any(axis=tuple(range(flags.ndim - 1)))].locate()

    if where := locate(~np.isfinite(coefficients)):
        raise InputError(f"{datum.name} is NaN or infinite near {where}")
    size = max(largest(grid.comm, np.abs(coefficients)), *(_size(e, grid, f) for f, e in data), 0)
    where = locate(np.abs(coefficients - nodal[..., indices]) > 1e-10 * size)
    for (_, expression), part in zip(data, facets, strict=True):
        where = where or find_jump(expression, part, size, on_rim=False)
    pieces = [
        BoundaryPiece(
            datum, i, flags, _curved(grid, flags, e, degree, datum.rounding * size), e, size
        )
        for i, (flags, e) in enumerate(data)
    ]
    if where := where or datum.boundary.once(f"seams of {datum.name}", lambda: _rift(grid, pieces)):
        why = "so the energy is infinite" if datum.forbids_jumps else "but bounds need continuity"
        raise InputError(
            f"{datum.name} jumps along the boundary near {where}, {why}. Smooth it there: for "
            "example, let a lid's speed fall to zero at its ends, as 4*x*(1-x) does"
        )
    return Trace(counts > 0, nodal, size, pieces)


def _rift(grid: Grid, pieces: list[BoundaryPiece]) -> str | None:
    """Where two pieces that agree at the nodes are seen to differ between them."""
    for a, b in combinations(pieces, 2) if grid.dim == 3 else ():
        if a.expression is not b.expression and anywhere(grid.comm, a.curved | b.curved):
            edges = seam(grid, a.facets, b.facets)
            differs = check_zero(a.expression - b.expression, edges, 10 * a.size).refuted
            if where := edges[differs].locate():
                return where
    return None


def seam(grid: Grid, first: np.ndarray, second: np.ndarray) -> Pieces:
    """The edges that two sets of facets of tetrahedra share, in the cells of the second."""
    nodes = grid.lagrange(2)
    ends = np.eye(grid.dim + 1)[np.argsort(-nodes.points, axis=1)[:, :2]]
    is_edge = nodes.points.max(axis=1, keepdims=True) < 0.75
    shared = nodes.local(nodes.closure(first) & nodes.closure(second))
    rows, cells = np.nonzero(shared & is_edge & second.any(axis=0))
    return Pieces.of(grid)[cells].with_corners(np.moveaxis(ends[rows], 0, -1))


def _size(expression: Expr, grid: Grid, facets: np.ndarray) -> float:
    """A typical size near the facets: on them, the expression may be nothing but rounding."""
    sites = Pieces.of(grid, facets)
    inward = sites.with_corners(0.9 * sites.barycentric + 0.1 / (grid.dim + 1))
    values = evaluate(expression, inward, rule(sites.dim, 2)[0])
    return largest(grid.comm, np.abs(values[np.isfinite(values)]))


def interpolant_on(grid: Grid, expression: Expr, cells: np.ndarray, degree: int) -> CellField:
    """The Lagrange interpolant on the flagged cells, and zero on the others."""
    points = lobatto_points(grid.dim, degree)
    values = np.zeros((*expression.ufl_shape, len(points), grid.size))
    values[..., cells] = evaluate(expression, Pieces.of(grid, cells), points)
    return CellField(grid, interpolating(values, grid.dim))


def _curved(
    grid: Grid, facets: np.ndarray, datum: Expr, degree: int, rounding: float
) -> np.ndarray:
    """The facets on which the interpolant is not proven to be within rounding of the datum."""
    curved, dim = np.zeros_like(facets), grid.dim
    if is_polynomial(grid, datum, degree):
        return curved
    sites, (points, weights) = Pieces.of(grid, facets), rule(dim - 1, 2 * degree + 2)
    on_facets = interpolating(evaluate(datum, sites, lobatto_points(dim - 1, degree)), dim - 1)
    misses = lengths(sampled(datum, sites, points) - tabulated(points, degree) @ on_facets, keep=2)
    curved[facets] = weights @ misses**2 > rounding**2
    for number, is_on in enumerate(exponents(dim, degree).T == 0):
        chosen = (sites.facets == number) & ~curved[facets]
        if not anywhere(grid.comm, chosen):
            continue
        coefficients = np.zeros((*datum.ufl_shape, len(is_on), grid.size))
        coefficients[..., np.flatnonzero(is_on)[:, None], sites.cells[chosen]] = on_facets[
            ..., chosen
        ]
        miss, part = datum - CellField(grid, coefficients), sites[chosen]
        atol = rounding**2 / 4 * grid.extent**part.dim
        squares = integrate(ufl.inner(miss, miss), part, 0.5, None, atol=atol)
        curved[number, part.cells] = ~(squares.value + squares.error <= rounding**2 * part.measures)
    return curved
