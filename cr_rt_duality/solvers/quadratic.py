"""The minimiser of a quadratic energy, with its Marini flux."""

import numpy as np

from ..spaces import ContinuousField, Flux, dual_jets, marini, node_average
from .linear import LinearSystem
from .minimisation import Candidates, Minimisation
from .stretching import averaging_is_poor


def minimise_quadratic(task: Minimisation, coefficient: np.ndarray) -> Candidates:
    """Minimise ∫ ½ A_h ∇v·∇v − f_h v − ∫ g_h v, with A_h a scalar or a matrix for each cell."""
    grid, load, (jets, fixed, start) = task.grid, task.load, task.cr
    system = task.resources.enter_context(LinearSystem(jets, fixed, options=task.options))
    system.assemble(_on_jets(coefficient))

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


def _on_jets(coefficient: np.ndarray) -> np.ndarray:
    return coefficient if coefficient.ndim == 1 else np.pad(coefficient, [(1, 0), (1, 0), (0, 0)])


def _conforming(task: Minimisation, coefficient: np.ndarray, v: ContinuousField) -> ContinuousField:
    jets, fixed, u = task.conforming(v)
    with LinearSystem(jets, fixed, options=task.options, reused=True) as system:
        system.assemble(_on_jets(coefficient))
        forces = jets.tested(dual_jets(np.zeros(task.grid.size), system.stress(u)))
        u = u + system.solve(task.right_side(jets) - jets.nodes.sum(forces))
    return v.with_nodal(task.centred(jets.nodes, u))
