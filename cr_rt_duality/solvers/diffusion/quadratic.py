"""The minimiser of ∫ ½ A∇v·∇v − f v − ∫ g v, for a scalar or a matrix A, and with any reaction."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ...admissible import Candidates
from ...data import Piecewise, Reaction, cell_means, facet_moments, load_moments, trace_of
from ...mesh import on_facets
from ...quadrature import Pieces, cut_cells, is_polynomial
from ...spaces import CellField, ContinuousField, Flux, dual_jets, lagrange, marini, node_average
from ...support import Expr
from ..cells.contrast import Contrast, sizes_of
from ..cells.hybrid import REDUCTION, first_trace
from ..cells.masses import Masses, gram
from ..cells.metric import Metric, metrics_of
from ..cells.stretching import averaging_is_poor
from ..cells.systems import jet_system
from ..minimisation import Minimisation, Solution, by_degree
from ..petsc.matrices import JetMatrices, by_kind
from .conforming import Conforming
from .hybrid import Hybrid
from .reacting import discounted_hybrid, robin_moments
from .repairs import Repairs


def _law(task: Minimisation, A: Expr) -> tuple[Callable[[], np.ndarray], Contrast | None]:
    """What gives a typical A on each cell, and the contrast if that is extreme."""
    grid = task.grid

    def means() -> np.ndarray:
        if isinstance(A, int):
            return np.full(grid.size, float(A))
        return cell_means(grid, A, "A", rtol=1e-3)[0]

    contrast = task.solver("contrast", lambda: Contrast.of(grid, A))
    return contrast.low.copy if contrast else task.solver("means", lambda: cache(means)), contrast


def _with_reaction(
    task: Minimisation,
    metric: Metric,
    dual: Metric,
    means: Callable[[], np.ndarray],
    reaction: Reaction,
    ambient: Piecewise,
) -> Candidates[Flux]:
    """Minimise ∫ ½ A∇v·∇v + c/2 v² − f v + ∫ robin/2 (v − ambient)² − g v, by the metrics of A."""
    grid, degree = task.grid, task.degree
    masses = task.solver("masses", lambda: Masses.of(metric, degree, reaction))
    f, g = load_moments(task.load, degree)
    if not (is_polynomial(grid, reaction.c, 0) or is_polynomial(grid, task.load.f, 0)):
        # A large c and a load that jumps with it have to be integrated alike.
        cut = Pieces.of(grid, cut_cells(grid, reaction.c))
        f[1:, cut.cells] = gram(task.load.f, cut, degree)[:, 0, 1:].T * cut.measures
    outside = facet_moments(grid, ambient, degree)
    if (v := task.given) is None:
        system = task.solver("conforming", lambda: Conforming(task, metric, masses))
        v = system.solve(task, f, g + robin_moments(masses, metric, outside))
    inside, along = _modes_of(v, degree)
    f -= by_kind(masses.cells, masses.kinds, inside) * metric.scales
    g -= robin_moments(masses, metric, along - outside)
    hybrid = task.solver("hybrid", lambda: discounted_hybrid(task, dual, masses, reaction, means()))
    trace = first_trace(task, v)
    changes, y, shift = hybrid.correct(f, g, trace, inside, REDUCTION)
    shifts = shift, grid.cr.local(changes[0])
    iterations = hybrid.system.iterations
    return Candidates(trace[0] + changes[0], v, y, iterations, Repairs(task, means), shifts=shifts)


def _modes_of(v: ContinuousField, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The means of a function against the modes of a degree, on the cells and on the facets."""
    dim, frames = v.grid.dim, v.grid.frames
    basis, wanted = lagrange(dim, max(degree, v.degree)), lagrange(dim, degree)
    base = v.coefficients[:1]
    values = frames.sorted_nodes(CellField(v.grid, v.coefficients - base).at(basis.points))
    inside = basis.on_cell[:, : wanted.on_cell.shape[1]].T @ values
    along = np.tensordot(basis.on_facets[:, : wanted.on_facets.shape[1]], values, (0, 0))
    inside[0] += base[0]
    along[0] += base
    return inside, along


def _by_hybridisation(
    task: Minimisation, A: Expr, reaction: Reaction | None, ambient: Piecewise
) -> Candidates[Flux]:
    means, contrast = _law(task, A)
    draws = () if reaction is None else (reaction.c_means[0], reaction.robin_means[0])
    metric, dual = task.solver(
        "metrics", lambda: metrics_of(task.boundary, A, contrast, task.degree, *draws)
    )
    if reaction is not None:
        return _with_reaction(task, metric, dual, means, reaction, ambient)
    f, g = load_moments(task.load, task.degree)
    if (v := task.given) is None:
        v = task.solver("conforming", lambda: Conforming(task, metric)).solve(task, f, g)
    hybrid = task.solver("hybrid", lambda: Hybrid(task, dual))
    trace, flux = hybrid.solve(f, g, first_trace(task, v))
    u_cr, y = task.centred(task.grid.cr, trace[0]), hybrid.flux(flux, g)
    return Candidates(u_cr, v, y, hybrid.system.iterations, Repairs(task, means))


def _by_crouzeix_raviart(
    task: Minimisation, A: Expr, reaction: Reaction | None, ambient: Piecewise
) -> Candidates[Flux]:
    """With the means of all data; an average at the vertices replaces the second solve."""
    means, contrast = _law(task, A)
    if task.solution is not None and reaction is not None:
        return _reacting(task, task.solution, Repairs(task, means), means())
    if task.solution is not None:
        return _of_solution(task, task.solution, means(), Repairs(task, means))
    if contrast is not None or reaction is not None:
        return _by_hybridisation(task, A, reaction, ambient)
    grid, load, (jets, fixed, start), coefficient = task.grid, task.load, task.cr, means()
    matrices, limit = JetMatrices(jets, coefficient), "lowest order"
    system = task.solver(limit, lambda: jet_system(task, jets, fixed, limit).assemble(matrices))

    def flux(u: np.ndarray) -> Flux:
        return marini(grid, dual_jets(-load.means, jets.stress(coefficient, u)))

    residual = grid.cr.sum(flux(start).outflow - load.outflow)
    u = start - system.solve(residual, 1e-10 if task.is_warm else 1e-12)
    repairs = Repairs(task) if task.options else Repairs(task, means, system)
    return _of_solution(task, Solution(u, flux(u), None, system.iterations), coefficient, repairs)


def _of_solution(
    task: Minimisation, found: Solution, coefficient: np.ndarray, repairs: Repairs
) -> Candidates[Flux]:
    u_cr = task.centred(task.grid.cr, found.u)
    # Stiff cells pay most for a change of their values, so they get most of the say.
    v = node_average(task.grid, u_cr, sizes_of(coefficient))
    if task.is_conforming or averaging_is_poor(task.boundary, u_cr, v, coefficient):
        v = _conforming(task, coefficient, v)
    return Candidates(u_cr, v, found.z, found.steps, repairs)


def _reacting(
    task: Minimisation, found: Solution, repairs: Repairs, A: np.ndarray
) -> Candidates[Flux]:
    grid, u = task.grid, task.grid.cr.local(found.u)
    v = node_average(grid, found.u, sizes_of(A))
    v = trace_of(task.u_D, grid.p1).imposed_on(v)
    along = u - on_facets(v.coefficients, grid.dim)
    return Candidates(found.u, v, found.z, found.steps, repairs, shifts=(along.mean(axis=0), along))


def _conforming(task: Minimisation, coefficient: np.ndarray, v: ContinuousField) -> ContinuousField:
    jets, fixed, u = task.conforming(v)
    with task.apart() as own:
        system = jet_system(own, jets, fixed, "lowest order, repeated")
        system.assemble(JetMatrices(jets, coefficient))
        u = u + system.solve(task.right_side(jets) - jets.forces(jets.stress(coefficient, u)))
    return task.centred_field(v.with_nodal(u))


minimise_quadratic = by_degree(_by_crouzeix_raviart, _by_hybridisation)
