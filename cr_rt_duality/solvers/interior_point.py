"""A primal-dual interior-point method for quadratic energies with cell-local cones.

    minimise ∫ ½ jet·H jet − load·u   where   s = offset + M jet   has   s₀ ≥ |s₁…|

It follows Mehrotra's predictor and corrector, in the Nesterov–Todd scaling W. The cone variables
are eliminated cell by cell, which leaves H + Mᵀ W⁻² M, with the sparsity of the stiffness matrix.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..mesh import Grid
from ..support import SolverError, anywhere, largest, total
from . import cones
from .linear import LinearSystem
from .minimisation import Minimisation, Unknowns

_MOST_STEPS = 100


class Infeasible(SolverError):
    """The constraints seem to exclude each other; the reason is where they clash most."""


@dataclass(frozen=True)
class Constraints:
    """For each k, s = offset + matrix · (jet on the cell) lies in a second-order cone.

    Attributes:
        cells: The cell of each constraint; None for one on every cell.
        weights: The measure of the cell or facet that it stands for.
        matrix: (entries, 1 + dim, constraints or 1).
        sizes: The expected sizes of s and of its multiplier.
        is_epigraph: Whether s₀ is an unknown of its own, whose integral is added to the energy.
        distant: A size of s₀ beyond which a constraint is unlikely to bind.
    """

    cells: np.ndarray | None
    weights: np.ndarray
    matrix: np.ndarray
    offset: np.ndarray
    sizes: tuple[np.ndarray | float, float]
    is_epigraph: bool = False
    distant: float = np.inf

    @classmethod
    def on_gradient(cls, grid: Grid, radii: np.ndarray | None, size: float) -> Constraints:
        """|∇v| ≤ radii with a multiplier of about `size`; or |∇v| of that size in the energy."""
        matrix = np.diag([0.0] + [1] * grid.dim)[..., None]
        offset = np.zeros((grid.dim + 1, grid.size))
        if radii is None:
            return cls(None, grid.volumes, matrix, offset, (size, 1.0), is_epigraph=True)
        offset[0] = radii
        return cls(None, grid.volumes, matrix, offset, (radii, size))

    def apply(self, jets: np.ndarray) -> np.ndarray:
        """The matrix times the jets."""
        return np.einsum(
            "mjn,jn->mn", self.matrix, jets if self.cells is None else jets[:, self.cells]
        )

    def on_cells(self, values: np.ndarray, volumes: np.ndarray) -> np.ndarray:
        """Weighted values of the constraints, as densities on the cells."""
        if self.cells is None:
            return values
        result = np.zeros((*values.shape[:-1], len(volumes)))
        np.add.at(result.T, self.cells, (values * self.weights / volumes[self.cells]).T)
        return result


@dataclass(frozen=True)
class ConeSolution:
    """A minimiser with its slacks and multipliers.

    Attributes:
        forces: The derivative of the quadratic part, without the load, on each cell.
        is_closing: The constraints whose slack the last step still headed for zero with.
        floor: An error of the energy below which the method cannot get.
    """

    u: np.ndarray
    slack: np.ndarray
    multiplier: np.ndarray
    forces: np.ndarray
    is_closing: np.ndarray
    steps: int
    floor: float


def minimise_in_cones(
    task: Minimisation,
    unknowns: Unknowns,
    hessian: np.ndarray,
    load: np.ndarray,
    constraints: Constraints,
    strictly: bool = False,
) -> ConeSolution:
    """Minimise ∫ ½ jet·hessian·jet − load·u under the constraints.

    Args:
        strictly: Whether the result must satisfy the constraints to rounding, not just to the
            accuracy of the level.
    """
    with LinearSystem(unknowns.jets, unknowns.fixed, options=task.options, reused=True) as system:
        iteration = _Iteration(system, unknowns.start, task.is_warm, hessian, load, constraints)
        return iteration.run(task.accuracy, strictly)


class _Iteration:
    def __init__(
        self,
        system: LinearSystem,
        start: np.ndarray,
        is_warm: bool,
        hessian: np.ndarray,
        load: np.ndarray,
        constraints: Constraints,
    ):
        self.system, self.jets, grid = system, system.jets, system.jets.grid
        self.hessian, self.load, self.c = hessian, load, constraints
        self.volumes, self.comm = grid.volumes, grid.comm
        self.measure = total(self.comm, constraints.weights)
        self.u, self.steps, self.is_closing = start, 0, np.zeros(len(constraints.weights), bool)
        self.s, self.z = np.zeros((2, *constraints.offset.shape))
        self.s[0], self.z[0] = constraints.sizes
        # Small cells get a larger share of the barrier: held to the same standard as large ones,
        # they cut the steps short while adding next to nothing to the energy.
        self.shares = constraints.weights**-0.75
        self.shares *= self.measure / total(self.comm, self.shares @ constraints.weights)
        (self.s if constraints.is_epigraph else self.z)[0] *= self.shares / 5
        if anywhere(self.comm, start[system.fixed]) and not is_warm:
            # A boundary layer in the start would cost several steps, so extend it harmonically.
            laplace = np.diag([0.0] + [1] * grid.dim)[..., None] * np.ones(grid.size)
            system.assemble(laplace)
            self.u = start - system.solve(self._tested(self._times(laplace, self.jets.of(start))))
            self.steps = 1
        if len(self.s) == 1:
            self.s += np.maximum(constraints.offset + constraints.apply(self.jets.of(self.u)), 0)
        # A distant constraint must not set the scale of the gap, which the stopping test relies on.
        self.z[0] *= np.minimum(constraints.distant / self.s[0], 1)

    @staticmethod
    def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("ijn,jn->in", matrices, vectors)

    def _tested(self, duals: np.ndarray) -> np.ndarray:
        return self.jets.nodes.sum(self.jets.tested(duals))

    def _complementarity(self, s: np.ndarray, z: np.ndarray) -> float:
        return total(self.comm, cones.dot(s, z) @ self.c.weights)

    def run(self, accuracy: float, strictly: bool) -> ConeSolution:
        first_gap, infeasibility = self._complementarity(self.s, self.z), 1.0
        floor = 1e-14 * first_gap
        # Closer than this, rounding steers the flux of a total variation, which is not unique.
        finest = 1e-8 if self.c.is_epigraph else 1e-10
        # A conforming minimiser gives no flux, whose errors would weigh more than its own.
        accuracy *= 5 if self.jets.conforming else 1
        while True:
            jets = self.jets.of(self.u)
            forces, actual = self._times(self.hessian, jets), self.c.offset + self.c.apply(jets)
            gap = self._complementarity(self.s, self.z)
            size = total(self.comm, cones.dot(forces, jets) @ self.volumes)
            enough = max(min(accuracy, 1e-4 * size), finest * size, floor)
            is_feasible = not strictly or not anywhere(
                self.comm, cones.determinant(actual) < -1e-12 * actual[0] ** 2
            )
            if max(gap, infeasibility * first_gap) <= enough and is_feasible:
                break
            with np.errstate(all="ignore"):
                may_step = self.steps < _MOST_STEPS
                length = self._step(forces, actual, gap / self.measure) if may_step else 0
            if not length > 1e-7:
                if not is_feasible or infeasibility > 1e-6:
                    raise self._failure()
                if gap > 1e-6 * max(size, 1e-4 * first_gap):
                    raise SolverError(f"the interior-point method stalled after {self.steps} steps")
                break  # Rounding has ended the progress, and the bounds do not rely on the solve.
            infeasibility *= 1 - length
        return ConeSolution(
            self.u, self.s, self.z, forces, self.is_closing, self.steps, 100 * floor
        )

    def _failure(self) -> SolverError:
        grid = self.jets.grid
        pressure = self.c.on_cells(self.z[0], self.volumes)
        if (most := largest(self.comm, pressure)) < 1e3 * self.c.sizes[1]:
            return SolverError(
                f"the interior-point method found no feasible point in {self.steps} steps"
            )
        return Infeasible(
            f"the constraints cannot all be met near {grid.locate(~(pressure < most))}"
        )

    def _step(self, forces: np.ndarray, actual: np.ndarray, mu: float) -> float:
        """Take one step, and return its length."""
        c, scaling = self.c, cones.Scaling(self.s, self.z)
        stiffness, lag = scaling.inverse_square(), actual - self.s
        if anywhere(self.comm, ~np.isfinite(stiffness)):
            return 0
        if c.is_epigraph:
            # The multiplier's first entry stays 1, which determines the step of s₀.
            pivot, coupling = stiffness[0, 0].copy(), stiffness[0] / stiffness[0, 0]
            stiffness -= coupling[:, None] * stiffness[0]
            lag[0] = 0
        condensed = np.einsum("mln,ljn->mjn", stiffness, c.matrix)
        self.system.assemble(
            self.hessian + c.on_cells(np.einsum("min,mjn->ijn", c.matrix, condensed), self.volumes)
        )
        self.steps += 1

        def direction(pull: np.ndarray, rtol: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            reduced = pull - coupling * pull[0] if c.is_epigraph else pull
            pushing = np.einsum(
                "mjn,mn->jn", c.matrix, self.z + reduced - self._times(stiffness, lag)
            )
            du = self.system.solve(
                self.load + self._tested(c.on_cells(pushing, self.volumes) - forces), rtol
            )
            ds = c.apply(self.jets.of(du)) + lag
            dz = reduced - self._times(stiffness, ds)
            if c.is_epigraph:
                ds[0], dz[0] = pull[0] / pivot - cones.dot(coupling[1:], ds[1:]), 0
            return du, ds, dz

        def longest_step(ds: np.ndarray, dz: np.ndarray) -> float:
            inverse = np.maximum(cones.inverse_step(self.s, ds), cones.inverse_step(self.z, dz))
            return 1 / max(largest(self.comm, inverse), 1e-3)

        _, ds, dz = direction(-self.z, 1e-3)
        # This ratio tends to −1 under a force, to −½ where v just touches, and else to 0.
        self.is_closing = ds[0] < -0.4 * self.s[0]
        trial = min(longest_step(ds, dz), 1)
        reduction = self._complementarity(self.s + trial * ds, self.z + trial * dz) / (
            mu * self.measure
        )
        target = -cones.product(scaling.invert(ds), scaling.apply(dz))
        target[0] += max(min(reduction, 1) ** 3, 1e-4) * mu * self.shares
        du, ds, dz = direction(scaling.invert(cones.quotient(target, scaling.point)) - self.z, 1e-7)
        length = min(0.99 * longest_step(ds, dz), 1)
        if length > 0:
            self.u = self.u + length * du
            self.s = self.s + length * ds
            self.z = self.z + length * dz
        return length
