"""The minimiser of a quadratic energy, with its Marini flux."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ...data import Piecewise, Reaction, cell_means, load_moments
from ...spaces import ContinuousField, Flux, dual_jets, marini, node_average
from ...support import Expr
from ..cells.contrast import Contrast
from ..cells.hybrid import Hybrid, first_trace
from ..cells.metric import metrics_of
from ..cells.stretching import averaging_is_poor
from ..minimisation import Candidates, Minimisation
from ..petsc.linear import LinearSystem, on_jets
from .conforming import Conforming
from .reacting import minimise_reacting


def minimise_quadratic(
    task: Minimisation,
    A: Expr = 1,
    reaction: Reaction | None = None,
    ambient: Piecewise | None = None,
) -> Candidates:
    """Minimise ∫ ½ A∇v·∇v − f v − ∫ g v, for a scalar or a matrix A, and with any reaction."""
    grid = task.grid

    def means_of_A() -> np.ndarray:
        if isinstance(A, int):
            return np.full(grid.size, float(A))
        return cell_means(grid, A, "A", rtol=1e-3)[0]

    means: Callable[[], np.ndarray] = task.solver("means", lambda: cache(means_of_A))
    if (contrast := task.solver("contrast", lambda: Contrast.of(grid, A))) is not None:
        means = contrast.low.copy
    elif task.degree == 1 and reaction is None:
        return _by_crouzeix_raviart(task, means())
    draws = () if reaction is None else (reaction.c_means[0], reaction.robin_means[0])
    metric, dual = task.solver(
        "metrics", lambda: metrics_of(task.boundary, A, contrast, task.degree, *draws)
    )
    if reaction is not None and ambient is not None:
        return minimise_reacting(task, metric, dual, means, reaction, ambient)
    frames, (f, g) = metric.frames, load_moments(metric.frames, task.load, task.degree)
    if (v := task.given) is None:
        v = task.solver("conforming", lambda: Conforming(task, metric)).solve(task, f, g)
    hybrid = task.solver("hybrid", lambda: Hybrid(task, dual))
    trace, flux = hybrid.solve(f, g, first_trace(task, frames, v))
    u_cr, y = task.centred(task.grid.cr, trace[0]), hybrid.flux(flux, g)
    return Candidates(u_cr, v, y, hybrid.system.iterations, coefficient=means)


def _by_crouzeix_raviart(task: Minimisation, coefficient: np.ndarray) -> Candidates:
    """The same with the means of all data; an average at the vertices replaces the second solve."""
    grid, load, (jets, fixed, start) = task.grid, task.load, task.cr

    def assembled() -> LinearSystem:
        system = task.resources.enter_context(LinearSystem(jets, fixed, options=task.options))
        system.assemble(on_jets(coefficient))
        return system

    system = task.solver("Crouzeix–Raviart", assembled)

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
