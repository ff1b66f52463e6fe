"""Boundary data, their interpolants, and where the two differ."""

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import ufl

from ...mesh import Grid, Nodes, interpolating, lobatto_points, tabulated
from ...quadrature import (
    STEP,
    Pieces,
    Tolerance,
    evaluate,
    find_jump,
    integrate,
    is_polynomial,
    join,
    rounding_noise,
    sampled,
    translate,
)
from ...spaces import CellField, ContinuousField, rule
from ...support import (
    Expr,
    InputError,
    anywhere,
    first_point,
    format_point,
    largest,
    lengths,
    smallest,
)
from ..measure.means import field_on
from ..user.offset import constant_term
from .continuity import check_equal, jump_refusal
from .parts import BoundaryData


class BoundaryPiece(NamedTuple):
    """Boundary data that one expression describes.

    Attributes:
        inexact: Those of the facets on which the interpolant differs from the expression.
        size: The magnitude of the datum, against which rounding is measured.
    """

    datum: BoundaryData
    number: int
    facets: np.ndarray
    inexact: np.ndarray
    expression: Expr
    size: float

    @property
    def tolerance(self) -> Tolerance:
        """The limits of a jump that counts as none."""
        return Tolerance.of(self.size, self.size * (self.datum.name != "chi"), self.datum.offset)


class Trace(NamedTuple):
    """The interpolant of a boundary datum in a Lagrange space.

    Attributes:
        on: Flags of the nodes on the datum's boundary part.
        nodal: The Bernstein coefficients at those nodes.
        mismatch: By how much the facets that share a node disagree, as far as that counts as none.
    """

    nodes: Nodes
    on: np.ndarray
    nodal: np.ndarray
    size: float
    pieces: list[BoundaryPiece]
    mismatch: float = 0.0

    def imposed_on(self, v: ContinuousField) -> ContinuousField:
        """The function with these values on the boundary part."""
        return v.with_nodal(np.where(self.on, self.nodal, v.nodal))

    def miss(self) -> float:
        """By how much rounding may have moved the interpolant, with its lifting, off the datum."""
        datum, most = self.pieces[0].datum, 0.0
        for piece in self.pieces:
            if ufl.domain.extract_domains(piece.expression):
                sites = Pieces.of(datum.boundary.grid, piece.facets)
                most = max(most, largest(sites.grid.comm, rounding_noise(piece.expression, sites)))
        return datum.rounding * self.size + most + self.mismatch

    def tolerances(self) -> np.ndarray:
        """At each node, the mismatch with the datum that counts as none."""
        grid, nodes = self.pieces[0].datum.boundary.grid, self.nodes
        found, points = np.zeros(nodes.size), lobatto_points(grid.dim - 1, nodes.degree)
        for piece in self.pieces:
            tape, facets = translate(grid, piece.expression), Pieces.of(grid, piece.facets)
            own = piece.tolerance.at_nodes(tape, facets, points)
            indices = nodes.of_facets(*np.nonzero(piece.facets))
            sums, counts = nodes.sum_at(indices, np.array([own, np.ones_like(own)]))
            found = np.maximum(found, sums / np.maximum(counts, 1))
        return found


def trace_of(datum: BoundaryData, nodes: Nodes) -> Trace:
    """Interpolate a datum, after checking that it is finite and not seen to jump."""
    if (degree := nodes.degree) not in datum.traces:
        # The trace refers to a copy: in a cycle, old meshes would wait for the garbage collector.
        datum.traces[degree] = _interpolate(replace(datum), nodes, degree)
    return datum.traces[degree]


def _interpolate(datum: BoundaryData, nodes: Nodes, degree: int) -> Trace:
    grid, data = datum.boundary.grid, datum.pieces
    if len(data) == 1 and isinstance(data[0][1], ufl.classes.Zero | ufl.classes.RealValue):
        ((flags, constant),) = data
        on, value = nodes.closure(flags), 0.0 if constant == 0 else float(constant)
        piece = BoundaryPiece(datum, 0, flags, np.zeros_like(flags), constant, abs(value))
        return Trace(nodes, on, np.full((*constant.ufl_shape, 1), value) * on, piece.size, [piece])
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
    # A second pass makes the mean of equal values exact, which a stiff material needs.
    nodal += nodes.sum_at(indices, coefficients - nodal[..., indices]) / np.maximum(counts, 1)
    size = max(largest(grid.comm, np.abs(coefficients)), *(_size(e, grid, f) for f, e in data), 0)
    size = max(size, *(constant_term(e) for _, e in data))
    rounding = datum.rounding * size
    pieces = [
        BoundaryPiece(datum, i, flags, _inexact(grid, flags, e, degree, rounding), e, size)
        for i, (flags, e) in enumerate(data)
    ]
    misses = lengths(coefficients - nodal[..., indices], keep=2)
    trace = Trace(nodes, counts > 0, nodal, size, pieces, max(largest(grid.comm, misses), 0))
    if trace.mismatch > pieces[0].tolerance.least:
        _check_nodes(trace, indices, misses)
    for piece, part in zip(pieces, facets, strict=True):
        if where := find_jump(piece.expression, part, piece.tolerance, on_rim=False):
            raise jump_refusal(datum, where)
    datum.boundary.once(f"seams of {datum.name}", lambda: _check_seams(grid, pieces))
    return trace


def _check_nodes(trace: Trace, indices: np.ndarray, misses: np.ndarray) -> None:
    """Refuse facets that disagree at a node. They are listed piece by piece."""
    datum, nodes = trace.pieces[0].datum, trace.nodes
    grid, sizes = datum.boundary.grid, lengths(trace.nodal)
    spread = largest(grid.comm, sizes[trace.on]) - smallest(grid.comm, sizes[trace.on])
    # A number may have been typed with a dozen digits.
    allowed = trace.tolerances() + STEP * np.minimum(sizes, spread)
    is_off = nodes.sum_at(indices, 1.0 * (misses > allowed[indices])) > 0
    numbers = nodes.global_numbers()
    if math.isinf(first := smallest(grid.comm, numbers[is_off])):
        return
    places = nodes.mean(grid.map.points(nodes.points))
    point = first_point(grid.comm, places[:, numbers == first])
    meeting = [
        piece.number
        for piece in trace.pieces
        if anywhere(grid.comm, nodes.closure(piece.facets) & (numbers == first))
    ]
    raise jump_refusal(datum, format_point(point), meeting)  # type: ignore[arg-type]


def _check_seams(grid: Grid, pieces: list[BoundaryPiece]) -> None:
    """Refuse two pieces that agree at the nodes, and are seen to differ between them."""
    for a, b in combinations(pieces, 2) if grid.dim == 3 else ():
        if a.expression is not b.expression and anywhere(grid.comm, a.inexact | b.inexact):
            edges = seam(grid, a.facets, b.facets)
            differs = check_equal(a.expression, b.expression, edges, a.tolerance).refuted
            if where := edges[differs].locate():
                raise jump_refusal(a.datum, where, [a.number, b.number])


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
    pieces, points = Pieces.of(grid, cells), lobatto_points(grid.dim, degree)
    return field_on(pieces, None, interpolating(evaluate(expression, pieces, points), grid.dim))


def _inexact(
    grid: Grid, facets: np.ndarray, datum: Expr, degree: int, rounding: float
) -> np.ndarray:
    """The facets on which the interpolant is not proven to be within rounding of the datum."""
    inexact, dim = np.zeros_like(facets), grid.dim
    if is_polynomial(grid, datum, degree):
        return inexact
    sites, (points, weights) = Pieces.of(grid, facets), rule(dim - 1, 2 * degree + 2)
    on_facets = interpolating(evaluate(datum, sites, lobatto_points(dim - 1, degree)), dim - 1)
    misses = lengths(sampled(datum, sites, points) - tabulated(points, degree) @ on_facets, keep=2)
    inexact[facets] = weights @ misses**2 > rounding**2
    for number in range(dim + 1):
        chosen = (sites.facets == number) & ~inexact[facets]
        if not anywhere(grid.comm, chosen):
            continue
        part = sites[chosen]
        miss = datum - field_on(part, number, on_facets[..., chosen])
        atol = rounding**2 / 4 * grid.extent**part.dim
        squares = integrate(ufl.inner(miss, miss), part, 0.5, None, atol=atol)
        is_close = squares.value + squares.error <= rounding**2 * part.measures
        inexact[number, part.cells] = ~is_close
    return inexact
