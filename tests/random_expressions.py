"""Random expressions over every supported operation, checked against DOLFINx's compiled code."""

import operator
import tempfile

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from cr_rt_duality import domains
from cr_rt_duality.mesh.grid import Grid
from cr_rt_duality.quadrature import Pieces, evaluate
from cr_rt_duality.quadrature.enclosures import discs, ranges
from cr_rt_duality.quadrature.integration.tally import Tally
from cr_rt_duality.quadrature.tapes.operations import CONDITIONS
from cr_rt_duality.quadrature.tapes.tape import Tape
from cr_rt_duality.quadrature.tapes.translate import translate

UNARY = [
    *(ufl.sin, ufl.cos, ufl.tan, ufl.asin, ufl.acos, ufl.atan, ufl.sinh, ufl.cosh, ufl.tanh),
    *(ufl.exp, ufl.ln, ufl.sqrt, ufl.erf, ufl.sign, operator.neg),
    lambda a: a if isinstance(a, ufl.classes.Abs) else abs(a),  # UFL makes a loop of abs(abs(a)).
]
BINARY = [
    *(operator.add, operator.sub, operator.mul, operator.truediv) * 2,
    *(operator.pow, ufl.min_value, ufl.max_value, ufl.atan2, lambda a, b: a * a + b * b),
]
RELATIONS = [ufl.lt, ufl.le, ufl.gt, ufl.ge, ufl.eq, ufl.ne]
EXPONENTS = [2, 2, 3, 4, 20, -1, -2, 0.5, 1.5, -0.3, 2.7]
# The share of their coordinates by which points are moved, to see what rounding does to a value.
NUDGE = 1e-14
COMPARED = 6


class Formulas:
    """Draws expressions whose arguments and values have sizes from 1e-8 to 1e8."""

    def __init__(self, generator, x, origin, length):
        self.generator, self.x, self.origin, self.length = generator, x, origin, length

    def pick(self, options):
        return options[self.generator.integers(len(options))]

    def scale(self):
        return float(10 ** self.generator.uniform(-8, 8) if self.generator.random() < 0.2 else 1)

    def affine(self):
        axis = int(self.generator.integers(len(self.x)))
        zero = self.pick([0, 0.5, self.generator.uniform(-0.5, 1.5)])
        slope = float(self.generator.normal(0, 2)) * self.scale() / self.length
        return slope * (self.x[axis] - float(self.origin + zero * self.length))

    def condition(self, depth):
        if depth > 0 and (draw := self.generator.random()) < 0.2:
            first, second = self.condition(depth - 1), self.condition(0)
            return ufl.Not(first) if draw < 0.06 else self.pick([ufl.And, ufl.Or])(first, second)
        other = self.pick([self.affine(), float(self.generator.normal())])
        return self.pick(RELATIONS)(self.draw(depth), other)

    def draw(self, depth):
        if depth == 0:
            return self.affine()
        kind, inner = self.generator.random(), self.draw(depth - 1)
        if kind < 0.4:
            return self.pick(UNARY)(inner)
        if kind < 0.5:
            return inner ** self.pick(EXPONENTS)
        if kind < 0.6:
            return self.scale() * inner + float(self.generator.normal())
        other = self.draw(self.generator.integers(depth))
        if kind < 0.9:
            return self.pick(BINARY)(*self.pick([(inner, other), (other, inner)]))
        return ufl.conditional(self.condition(depth - 1), inner, other)


def _compiled(formulas, mesh, points):
    """DOLFINx's values: (formulas, points, cells)."""
    with tempfile.TemporaryDirectory() as cache:
        options = {"cffi_extra_compile_args": ["-O0"], "cache_dir": cache}
        compiled = fem.Expression(ufl.as_vector(formulas), points[:, 1:], jit_options=options)
    return compiled.eval(mesh, np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)).T


def _integrals(tape, pieces):
    tally = Tally(1, len(pieces), lambda means, _: 1e-6 * np.abs(means[0]))
    tally.add(tape, pieces.renumbered())
    sums = [np.bincount(pieces.owners, terms[0]) for terms in tally.sums]
    return *sums, tally.undefined.any()


def _are_ties(tape, sites):
    """The points at which rounding decides a condition, or whether an exponent is whole."""

    def at_sites(nodes):
        part = Tape(tape.nodes, nodes)
        return part.evaluate(sites, np.ones((1, 1)))[:, 0], discs.rounding_errors(part, sites)

    is_tie = np.zeros(len(sites), bool)
    for _, node, _ in tape.steps:
        if node.op in CONDITIONS:
            (left, right), errors = at_sites(node.args)
            is_tie |= np.abs(left - right) < errors.sum(axis=0)
            is_tie |= (left == 0) & np.signbit(left)  # To C's atan2, this zero is negative.
        elif node.op == "pow" and tape.nodes[node.args[1]].degree > 0:
            (base, exponent), errors = at_sites(node.args)
            is_tie |= (base < 0) & (exponent % 1 == 0) & (errors[1] > 0)
    return is_tie


def _faults(grid, formula, points, values):
    """What is wrong with one formula, given its values at the points and at nudged ones."""
    cells, tape = Pieces.of(grid), translate(grid, formula)
    theirs, ours = values[0], evaluate(formula, cells, points[:COMPARED])
    sites = cells[np.tile(np.arange(grid.size), len(points))]
    sites = sites.with_corners(np.repeat(points.T, grid.size, axis=1)[None])
    slack = discs.rounding_errors(tape, sites).reshape(theirs.shape) + np.ptp(values, axis=0)
    slack = 30 * slack + 1e-13 * np.abs(theirs) + 1e-290
    slack[_are_ties(tape, sites).reshape(slack.shape)] = np.nan
    low, high = ranges.bounds(tape, cells)[0][:, 0]
    if ((theirs < low - slack) | (theirs > high + slack)).any():
        yield "a value lies outside its enclosure"
    if (np.abs(ours - theirs[:COMPARED]) > slack[:COMPARED]).any():
        yield "a value differs from DOLFINx's"
    if (np.isnan(ours) & np.isfinite(slack[:COMPARED])).any():
        yield "a value is NaN for us alone"
    if np.isfinite(values).all():
        whole, parts = _integrals(tape, cells), _integrals(tape, cells.halved())
        size = np.nan_to_num(np.maximum(high, -low), posinf=0)
        rounding = (np.fmax.reduce(slack) + 1e-13 * size) * grid.map.volumes + 1e-13 * np.abs(
            whole[0]
        )
        allowed = whole[1] + parts[1] + rounding
        if (np.abs(whole[0] - parts[0]) > allowed).any() and not (whole[2] or parts[2]):
            yield "the integrals over a cell and over its parts exclude each other"


@np.errstate(all="ignore")
def check_expressions(seed, count):
    """Draw some expressions on one mesh; the faults that were found, as text."""
    generator = np.random.default_rng([seed, 1])
    dim, length = 2 + (seed % 4 == 3), 10 ** generator.uniform(-8, 8)
    origin = length * generator.choice([0, 0, -0.5, 10])
    # Small cells put the high orders to the test, large ones the singular cases.
    size = length * generator.choice([1, 1, 0.1, 0.01])
    mesh = domains.box([origin] * dim, [origin + size] * dim, 1, MPI.COMM_SELF).mesh
    grid = Grid(mesh)
    drawer = Formulas(generator, grid.x, origin, length)
    formulas = [drawer.draw(generator.integers(1, 5)) for _ in range(count)]
    # The compiler rounds barycentric coordinates that are very close to 0 or 1.
    points = 0.9999 * generator.dirichlet([0.5] * (dim + 1), 24) + 1e-4 / (dim + 1)
    nudge = NUDGE * (abs(origin) + length) / size
    nudged = [points + nudge * generator.normal(size=points.shape) for _ in range(3)]
    values = _compiled(formulas, mesh, np.concatenate([points, *nudged]))
    values = values.reshape(count, 4, len(points), grid.size)
    return [
        f"seed {seed}, expression {index}: {fault}: {formula}"
        for index, formula in enumerate(formulas)
        for fault in _faults(grid, formula, points, values[index])
    ]
