"""A primal-dual interior-point method for quadratic energies with cell-local cones.

    minimise ½ u·K u − load·u   where   s = offset + M u   has   s₀ ≥ |s₁…|

It follows Mehrotra's predictor and corrector, in the Nesterov–Todd scaling W. The cone variables
are eliminated cell by cell, which leaves K + Mᵀ W⁻² M, with the sparsity of the stiffness matrix.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...mesh import Grid
from ...support import SolverError, anywhere, largest, total
from . import algebra

_MOST_STEPS = 100
# A guess that needs more than this is worse than none.
_MOST_WARM_STEPS = 25
# A guess is worst on the smallest cells, which then need still more of the barrier.
_COLD_GRADING, _WARM_GRADING = 0.75, 0.9


class Infeasible(SolverError):
    """The constraints seem to exclude each other; the reason is where they clash most."""


@dataclass(frozen=True)
class Cones:
    """The constraints of a program, along the last axis of each array.

    Attributes:
        cells: The cell of each; None for one on every cell.
        weights: The measure that it stands for, so that its multiplier is a density.
        offset: (entries, constraints).
        sizes: The expected sizes of s and of its multiplier.
        distant: A size of s₀ beyond which a constraint is unlikely to bind.
        is_epigraph: Whether s₀ is an unknown of its own, whose integral is added to the energy.
    """

    cells: np.ndarray | None
    weights: np.ndarray
    offset: np.ndarray
    sizes: tuple[np.ndarray | float, float]
    distant: float = np.inf
    is_epigraph: bool = False

    @classmethod
    def of_variation(cls, grid: Grid, size: float) -> "Cones":
        """Those that add ∫ |∇v| to the energy, for a gradient of about this size."""
        offset = np.zeros((grid.dim + 1, grid.size))
        return cls(None, grid.map.volumes, offset, (size, 1.0), is_epigraph=True)

    def on_cells(self, values: np.ndarray, volumes: np.ndarray) -> np.ndarray:
        """Weighted values of the constraints, as densities on the cells."""
        if self.cells is None:
            return values
        result = np.zeros((*values.shape[:-1], len(volumes)))
        np.add.at(result.T, self.cells, (values * self.weights / volumes[self.cells]).T)
        return result


class Guess(NamedTuple):
    """Slacks and multipliers near the solution's, which may lie on the boundary of the cones.

    Attributes:
        gap: The complementarity to add, so that the iteration has room to correct the guess.
        spring: The ratio of multiplier to slack at which the mesh cannot tell which will vanish.
            None if the slacks lie well inside already.
    """

    slack: np.ndarray
    multiplier: np.ndarray
    gap: float
    spring: np.ndarray | None = None


class Program(Protocol):
    """K, M and the load, for unknowns in any layout."""

    grid: Grid

    def constrained(self, u: np.ndarray) -> np.ndarray:
        """M u."""

    def linearise(self, u: np.ndarray) -> float:
        """Make u the iterate that `change` starts from, and give u·K u."""

    def assemble(self, stiffness: np.ndarray) -> None:
        """Set up K + Mᵀ stiffness M, with the constraints' weights."""

    def change(self, forces: np.ndarray, rtol: float) -> np.ndarray:
        """The step of the iterate under the load and under forces on the constraints."""


@dataclass(frozen=True)
class ConeSolution:
    """A minimiser with its slacks and multipliers.

    Attributes:
        is_closing: The constraints whose slack the last step still headed for zero with.
        floor: An error of the energy below which the method cannot get.
    """

    u: np.ndarray
    slack: np.ndarray
    multiplier: np.ndarray
    is_closing: np.ndarray
    steps: int
    floor: float

    def is_pressed(self, spring: np.ndarray) -> np.ndarray:
        """Flags of the half-lines whose force exceeds that of a spring on their slack."""
        return self.multiplier[0] > spring * self.slack[0]


class InteriorPoint:
    """The iteration, from a start that has the right values at the fixed unknowns."""

    def __init__(self, program: Program, constraints: Cones, start: np.ndarray):
        self.program, self.c, self.comm = program, constraints, program.grid.comm
        self.measure = total(self.comm, constraints.weights)
        self.u, self.steps, self.is_closing = start, 0, np.zeros(len(constraints.weights), bool)
        self.s, self.z = np.zeros((2, *constraints.offset.shape))
        self.s[0], self.z[0] = constraints.sizes
        self.shares = self._shares(_COLD_GRADING)
        (self.s if constraints.is_epigraph else self.z)[0] *= self.shares / 5
        if len(self.s) == 1:
            self.s += np.maximum(constraints.offset + program.constrained(start), 0)
        # A distant constraint must not set the scale of the gap, which the stopping test relies on.
        self.z[0] *= np.minimum(constraints.distant / self.s[0], 1)
        self._floor = 1e-14 * self._complementarity(self.s, self.z)

    def _shares(self, grading: float) -> np.ndarray:
        """Of the barrier. Held to the standard of large cells, small ones cut the steps short."""
        shares = self.c.weights**-grading
        return shares * (self.measure / total(self.comm, shares @ self.c.weights))

    def _start_at(self, guess: Guess) -> None:
        """Move it into the cones: of each slack and its multiplier, mostly the smaller one."""
        s, z = guess.slack.copy(), guess.multiplier.copy()
        self.shares = self._shares(_WARM_GRADING)
        mu = guess.gap / self.measure * self.shares
        if guess.spring is None:
            z[0] += mu / s[0]
        else:
            root = np.sqrt(mu * guess.spring)
            s[0], z[0] = s[0] + mu / (z[0] + root), z[0] + mu / (s[0] + mu / root)
        self.s, self.z = s, z / z[0] if self.c.is_epigraph else z

    def _complementarity(self, s: np.ndarray, z: np.ndarray) -> float:
        return total(self.comm, algebra.dot(s, z) @ self.c.weights)

    def run(
        self, enough: Callable[[float], float], strictly: bool = False, guess: Guess | None = None
    ) -> ConeSolution:
        """Iterate until the error of the energy is `enough`, a function of the energy's size.

        Args:
            strictly: Whether the result must satisfy the constraints to rounding.
            guess: Where to start. If that leads nowhere, the iteration starts again without it.
        """
        if guess is not None:
            cold = self.u, self.s, self.z, self.shares
            self._start_at(guess)
            with suppress(SolverError):
                return self._iterate(enough, strictly, self.steps + _MOST_WARM_STEPS)
            self.u, self.s, self.z, self.shares = cold
        return self._iterate(enough, strictly, self.steps + _MOST_STEPS)

    def _iterate(self, enough: Callable[[float], float], strictly: bool, last: int) -> ConeSolution:
        first_gap, infeasibility = self._complementarity(self.s, self.z), 1.0
        while True:
            size, gap = self.program.linearise(self.u), self._complementarity(self.s, self.z)
            actual = self.c.offset + self.program.constrained(self.u)
            is_feasible = not strictly or not anywhere(
                self.comm, algebra.determinant(actual) < -1e-12 * actual[0] ** 2
            )
            if (
                max(gap, infeasibility * first_gap) <= max(enough(size), self._floor)
                and is_feasible
            ):
                break
            with np.errstate(all="ignore"):
                length = self._step(actual, gap / self.measure) if self.steps < last else 0
            if not length > 1e-7:
                if not is_feasible or infeasibility > 1e-6:
                    raise self._failure()
                if gap > 1e-6 * max(size, 1e-4 * first_gap):
                    raise SolverError(f"the interior-point method stalled after {self.steps} steps")
                break  # Rounding has ended the progress, and the bounds do not rely on the solve.
            infeasibility *= 1 - length
        return ConeSolution(self.u, self.s, self.z, self.is_closing, self.steps, 100 * self._floor)

    def _failure(self) -> SolverError:
        grid = self.program.grid
        pressure = self.c.on_cells(self.z[0], grid.map.volumes)
        if (most := largest(self.comm, pressure)) < 1e3 * self.c.sizes[1]:
            return SolverError(
                f"the interior-point method found no feasible point in {self.steps} steps"
            )
        return Infeasible(
            f"the constraints cannot all be met near {grid.locate(~(pressure < most))}"
        )

    def _step(self, actual: np.ndarray, mu: float) -> float:
        """Take one step, and return its length."""
        c, scaling = self.c, algebra.Scaling(self.s, self.z)
        stiffness, lag = scaling.inverse_square(), actual - self.s
        if anywhere(self.comm, ~np.isfinite(stiffness)):
            return 0
        if c.is_epigraph:
            # The multiplier's first entry stays 1, which determines the step of s₀.
            pivot, coupling = stiffness[0, 0].copy(), stiffness[0] / stiffness[0, 0]
            stiffness -= coupling[:, None] * stiffness[0]
            lag[0] = 0
        self.program.assemble(stiffness)
        self.steps += 1
        forces = self.z - algebra.times(stiffness, lag)

        def direction(pull: np.ndarray, rtol: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            reduced = pull - coupling * pull[0] if c.is_epigraph else pull
            du = self.program.change(forces + reduced, rtol)
            ds = self.program.constrained(du) + lag
            dz = reduced - algebra.times(stiffness, ds)
            if c.is_epigraph:
                ds[0], dz[0] = pull[0] / pivot - algebra.dot(coupling[1:], ds[1:]), 0
            return du, ds, dz

        def longest_step(ds: np.ndarray, dz: np.ndarray) -> float:
            of_s, of_z = scaling.determinants
            inverse = np.maximum(
                algebra.inverse_step(self.s, of_s, ds), algebra.inverse_step(self.z, of_z, dz)
            )
            return 1 / max(largest(self.comm, inverse), 1e-3)

        _, ds, dz = direction(-self.z, 1e-3)
        # This ratio tends to −1 under a force, to −½ where v just touches, and else to 0.
        self.is_closing = ds[0] < -0.4 * self.s[0]
        trial = min(longest_step(ds, dz), 1)
        reduction = self._complementarity(self.s + trial * ds, self.z + trial * dz) / (
            mu * self.measure
        )
        target = -algebra.product(scaling.invert(ds), scaling.apply(dz))
        target[0] += max(min(reduction, 1) ** 3, 1e-4) * mu * self.shares
        du, ds, dz = direction(
            scaling.invert(algebra.quotient(target, scaling.point)) - self.z, 1e-7
        )
        length = min(0.99 * longest_step(ds, dz), 1)
        if length > 0:
            self.u = self.u + length * du
            self.s = self.s + length * ds
            self.z = self.z + length * dz
        return length
