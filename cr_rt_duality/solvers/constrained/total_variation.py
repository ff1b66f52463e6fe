"""The discrete minimisers of the total variation with a data term."""

from dataclasses import replace

import numpy as np

from ...admissible import Candidates
from ...data import ImageTerm, cell_means, common_offset
from ...spaces import CellField, ContinuousField, Flux, dual_jets, marini
from ...support import largest, smallest
from ..cones import guesses
from ..cones.interior_point import Cones, ConeSolution
from ..cones.jet_program import JetProgram, of_gradient
from ..diffusion.repairs import Repairs
from ..minimisation import Minimisation, Solution, Unknowns


def _minimise(
    task: Minimisation, unknowns: Unknowns, image: ImageTerm, alpha: float
) -> tuple[ConeSolution, np.ndarray]:
    """Minimise ∫ |∇v| + α/2 (v − image)²; with the solution, the derivative of the second term."""
    grid, (jets, fixed, start) = task.grid, unknowns
    values = np.append(image.means, start[fixed])
    offset = common_offset(grid, values)
    hessian = np.zeros((grid.dim + 1, grid.dim + 1, grid.size))
    moments = np.zeros((grid.dim + 1, grid.size))
    hessian[0, 0], moments[0] = alpha, alpha * (image.means - offset)
    if jets.conforming:  # The whole L² norm, not only that of the cell means.
        hessian[1:, 1:] = alpha * grid.map.second_moments
        weighted = (image.expression - offset) * CellField(grid, grid.map.centred_corners)
        moments[1:] = alpha * cell_means(grid, weighted, "image", 1e-2, rigorous=False)[0]
    contrast = largest(grid.comm, values) - smallest(grid.comm, values)
    width = np.min(grid.box[1] - grid.box[0]) * np.sqrt(grid.dim)
    cones = Cones.of_variation(grid, (contrast or 1) * 4 / width)
    unknowns = unknowns._replace(start=np.where(fixed | task.is_warm, start - offset, 0))
    load = jets.nodes.sum(jets.tested(moments))
    program = JetProgram(task, unknowns, cones, of_gradient(grid.dim), (hessian, load))
    found = program.minimise(guesses.variation(task, contrast or 1))
    return replace(found, u=found.u + offset), program.forces - moments


def minimise_variation(task: Minimisation, image: ImageTerm, alpha: float) -> Candidates[Flux]:
    """The Crouzeix–Raviart minimiser with its flux, and the conforming one."""
    grid = task.grid
    if (found := task.solution) is None:
        own, forces = _minimise(task, task.cr, image, alpha)
        z = marini(grid, dual_jets(forces[0], -own.multiplier[1:]))
        found = Solution(own.u, z, None, own.steps, own.floor)
    z = found.z
    conforming = _minimise(guesses.with_flux(task, z), task.conforming(), image, alpha)[0]
    v, steps = ContinuousField(grid, grid.p1, conforming.u), max(found.steps, conforming.steps)
    kept = guesses.of_pair(v, z)
    return Candidates(found.u, v, z, steps, Repairs(task), floor=found.floor, guesses=kept)
