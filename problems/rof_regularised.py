"""The regularised scheme of Bartels and Kaltenbach for total variation denoising."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from cr_rt_duality.adapt.level.run import count_dofs
from cr_rt_duality.admissible import (
    Candidates,
    Dual,
    Pair,
    Primal,
    magnitudes,
    scaled_globally,
    solved_flux,
)
from cr_rt_duality.bounds import Bounds
from cr_rt_duality.data import ImageTerm, LevelData
from cr_rt_duality.forms import Discretisation
from cr_rt_duality.mesh import Grid
from cr_rt_duality.solvers import (
    Cones,
    JetMatrices,
    JetProgram,
    Minimisation,
    Repairs,
    Solution,
    jet_system,
    of_gradient,
)
from cr_rt_duality.spaces import (
    CellField,
    Flux,
    cr_at_vertices,
    jump_integrals,
    marini,
    node_average,
)
from cr_rt_duality.support import InputError, largest, lengths, total

from .rof import ROF

# On larger meshes the flow takes thousands of steps.
_FLOW_DOFS, _FLOW_STEPS, _POLISHING_STEPS = 2000, 30, 4


def _mesh_size(grid: Grid) -> float:
    return min((grid.measure / grid.p1.index_map.size_global) ** (1 / grid.dim), 0.5)


@dataclass(frozen=True, kw_only=True, eq=False)
class RegularisedROF(ROF):
    """The problem of `ROF`, solved as in the paper. It is there to reproduce the paper's figures.

    The density is φ_h(r) = (1 − h²) (h⁴ + |r|²)^½, minimised by a semi-implicit gradient flow. A
    flow that creeps is restarted from the interior-point solution. Then v is u_cr, cut off to zero
    along the Dirichlet boundary, and the flux is scaled globally. The bounds are true, but include
    the jumps of v and so do not converge: set `max_levels`.

    The result's field `no_bound_indicators` leaves the jumps out. Its sum converges, but is not a
    bound of anything. The field `flux_length` is the largest |z| on each cell before scaling.

    Attributes:
        mark_jumps: Whether the indicators that drive the refinement include the jumps.
    """

    mark_jumps: bool = False

    _MOVING = ()

    def _options(self) -> dict[str, str]:
        return super()._options() | {"mark_jumps": str(self.mark_jumps)}

    def _check(self, data: LevelData) -> None:
        if any(u_D != 0 for _, u_D in data.u_D.pieces):
            raise InputError("the regularised scheme cuts v off to zero, so u_D must be 0; use ROF")

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        if task.is_conforming:
            return super()._solve(data, task)
        grid, found = data.grid, task.solution or self._flow(data, task)
        z = found.z.joined(data.boundary.neumann)
        v, fields = node_average(grid, found.u), {"flux_length": magnitudes(z)}
        return Candidates(found.u, v, z, found.steps, Repairs(task), fields)

    def _scales(self, on: Discretisation) -> tuple[float, float]:
        return _mesh_size(on.grid), 1

    def _flow(self, data: LevelData, task: Minimisation) -> Solution:
        grid, image, (jets, fixed, u), h = data.grid, data.image, task.cr, _mesh_size(data.grid)
        masses = grid.cr.sum(grid.map.volumes[None] / (grid.dim + 1))

        def forces(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            local = jets.of(u)
            weights = np.full_like(local, self.alpha)
            weights[1:] = (1 - h**2) / np.sqrt(h**4 + lengths(local[1:]) ** 2)
            local[0] -= image.means
            return weights * local, weights

        patience = _FLOW_STEPS if count_dofs(data) <= _FLOW_DOFS else 0
        with task.apart() as own:
            system = jet_system(own, jets, fixed, "lowest order, repeated")
            for step in count():
                duals, weights = forces(u)
                residual = np.where(fixed, 0, grid.cr.sum(jets.tested(duals)))
                size = total(grid.comm, (residual**2 / masses)[: grid.cr.owned])
                if size <= h**2 / 20 or step > patience + _POLISHING_STEPS:
                    break
                if step == patience:
                    u = self._shortcut(replace(task, accuracy=1e-5 * h**2), image, h)
                    continue
                weights[0] += 1  # The time step is 1.
                system.assemble(JetMatrices(jets, np.eye(grid.dim + 1)[..., None] * weights))
                u = u - system.solve(residual)
        return Solution(u, marini(grid, duals), None, step)

    def _shortcut(self, task: Minimisation, image: ImageTerm, h: float) -> np.ndarray:
        """The flow's limit by the interior-point method, with (t, ∇v, h²) in a cone."""
        grid, size = task.grid, largest(task.grid.comm, np.abs(image.means)) * 4 / task.grid.extent
        plain = Cones.of_variation(grid, size + h**2)
        matrix = np.pad(of_gradient(grid.dim), [(0, 1), (0, 0), (0, 0)])
        cones = replace(plain, offset=np.pad(plain.offset, [(0, 1), (0, 0)], constant_values=h**2))
        mean = np.eye(grid.dim + 1, 1) * self.alpha / (1 - h**2)
        load = grid.cr.sum(task.cr.jets.tested(mean * image.means))
        energy = np.diag(mean[:, 0])[..., None], load
        return JetProgram(task, task.cr, cones, matrix, energy).minimise().u

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        if found.is_given:
            return super()._admit(data, found, task)
        grid, closed = data.grid, data.boundary.neumann
        near_boundary = grid.p1.local(grid.p1.closure(data.boundary.dirichlet))
        is_cut = grid.cr.sum(near_boundary.sum(axis=0) - near_boundary) > 0
        v = CellField(grid, cr_at_vertices(grid, np.where(is_cut, 0, found.u_cr)))
        z = scaled_globally(solved_flux(grid, found.y.outflow, closed))
        return Pair(Primal(v), Dual(z, np.zeros(grid.size), found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        inside, v = super()._bound(data, pair), pair.v.function
        if type(v) is not CellField:  # A user's function has no jumps.
            return inside
        jumps = jump_integrals(v, ~data.boundary.neumann)
        return replace(
            inside,
            upper=inside.upper + total(data.grid.comm, jumps),
            indicators=inside.indicators + jumps,
            fields={"no_bound_indicators": inside.indicators},
            marking=None if self.mark_jumps else inside.indicators,
        )
