"""The minimiser of a quadratic energy, with its Marini flux."""

from functools import cache

import numpy as np

from ..data import cell_means
from ..spaces import ContinuousField, Flux, Frames, dual_jets, marini, node_average
from ..support import Expr
from .conforming import conforming_solution
from .hybrid import Hybrid, first_trace
from .linear import LinearSystem, on_jets
from .metric import Metric
from .minimisation import Candidates, Minimisation
from .moments import load_moments
from .stretching import averaging_is_poor


def minimise_quadratic(task: Minimisation, A: Expr = 1) -> Candidates:
    """Minimise ∫ ½ A∇v·∇v − f v − ∫ g v, for a scalar or a matrix A."""

    @cache
    def means() -> np.ndarray:
        if isinstance(A, int):
            return np.full(task.grid.size, float(A))
        return cell_means(task.grid, A, "A", rtol=1e-3)[0]

    if task.degree == 1:
        return _by_crouzeix_raviart(task, means())
    frames = Frames(task.grid)
    metric, (f, g) = Metric.of(frames, A, task.degree), load_moments(frames, task.load, task.degree)
    v = conforming_solution(task, metric, f, g) if task.given is None else task.given
    hybrid = Hybrid(task, metric)
    trace, flux = hybrid.solve(f, g, first_trace(task, frames, v))
    u_cr, y = task.centred(task.grid.cr, trace[0]), hybrid.flux(flux, g)
    return Candidates(u_cr, v, y, hybrid.system.iterations, coefficient=means)


def _by_crouzeix_raviart(task: Minimisation, coefficient: np.ndarray) -> Candidates:
    """The same with the means of all data; an average at the vertices replaces the second solve."""
    grid, load, (jets, fixed, start) = task.grid, task.load, task.cr
    system = task.resources.enter_context(LinearSystem(jets, fixed, options=task.options))
    system.assemble(on_jets(coefficient))

    def flux(u: np.ndarray) -> Flux:
        return marini(grid, dual_jets(-load.means, system.stress(u)))

    residual = grid.cr.sum(flux(start).outflow - load.outflow)
    u = start - system.solve(residual, 1e-10 if task.is_warm else 1e-12)
    u_cr = task.centred(grid.cr, u)
    # Stiff cells pay most for a change of their values, so they get most of the say.
    v = node_average(grid, u_cr, coefficient if coefficient.ndim == 1 else np.trace(coefficient))
    if averaging_is_poor(task.boundary, u_cr, v, coefficient):
        v = _conforming(task, coefficient, v)
    return Candidates(u_cr, v, flux(u), system.iterations, system=None if task.options else system)


def _conforming(task: Minimisation, coefficient: np.ndarray, v: ContinuousField) -> ContinuousField:
    jets, fixed, u = task.conforming(v)
    with LinearSystem(jets, fixed, options=task.options, reused=True) as system:
        system.assemble(on_jets(coefficient))
        forces = jets.tested(dual_jets(np.zeros(task.grid.size), system.stress(u)))
        u = u + system.solve(task.right_side(jets) - jets.nodes.sum(forces))
    return v.with_nodal(task.centred(jets.nodes, u))
