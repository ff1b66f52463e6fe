"""Newton's method for smooth convex energies, with PETSc's SNES."""

from collections.abc import Callable
from contextlib import ExitStack
from math import prod
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...data import common_offset
from ...spaces import PointJets
from ...support import SolverError, anywhere, largest, lengths, smallest, total
from ..minimisation import Unknowns
from ..petsc.handling import owned, petsc_errors, reason_name
from ..petsc.linear import LinearSystem
from ..petsc.matrices import JetMatrices, LocalMatrices
from .cell_law import CellLaw, SmoothEnergy
from .line_search import step_length

_MOST_STEPS, _FAR = 300, 1e3
_CONSTANT, _ROUNDING = 1e-12, 1e-15


class Newton:
    """Minimises a smooth energy with a load over the functions of some jets.

    Each step also gives the linearised flux, which is in equilibrium however far the iterate is
    from the minimiser. The discrete gap between the two is the error that the iteration stops on.

    Attributes:
        u: The iterate.
        duals: Jets of the divergence without the load, and of the flux; None before any step.
        stiffness: The Hessians of the last step, as they were assembled.
        steps: The number of linearisations so far.
    """

    def __init__(self, unknowns: Unknowns, load: np.ndarray, system: LinearSystem):
        (self._jets, self._fixed, self.u), self._load, self._system = unknowns, load, system
        self._grid, self._shape, self.steps = self._jets.grid, self.u.shape[:-1], 0
        self.has_unknowns = system.numbering.size > 0
        self.duals: np.ndarray | None = None
        self.stiffness: np.ndarray | None = None

    def start_cold(self, energy: SmoothEnergy, with_mass: bool) -> None:
        """Extend the boundary values harmonically, and add the best multiple of a Poisson solve."""
        grid, shape = self._grid, self._shape
        # Constant values then extend exactly, where rounding errors would set the law's scale.
        for index in np.ndindex(shape):
            offset = common_offset(grid, self.u[index][self._fixed])
            self.u = self.u.copy()
            self.u[index][~self._fixed] += offset
        weights = np.ones((*shape, grid.dim + 1, 1))
        weights[..., 0, :] = with_mass / grid.extent**2
        self._assemble(np.diag(weights.ravel())[..., None] * np.ones(len(self._jets.volumes)))
        self.u = self.u - self._system.solve(self._tested(weights * self._jets.of(self.u)))
        law, jets = CellLaw(self._jets, self._shape, energy), self._jets.of(self.u)
        self._rescale(law, jets)
        if self._at_rest(law, jets) is not None:
            return
        duals = self._checked(law.first(jets))
        if not (is_sloped := anywhere(grid.comm, jets[..., 1:, :])):
            duals[..., 1:, :] = 0  # The law is taken beside zero, where a weak power is not small.
        direction = self._system.solve(self._load - self._tested(duals))
        self.duals = duals + weights * self._jets.of(direction)
        if not is_sloped:
            law.scale[:] = 1e-100
        self.u = self.u + self._search(law, jets, direction, duals) * direction
        self.steps += 1

    def run(
        self, energy: SmoothEnergy, enough: Callable[[float], float], restarts: int = 0
    ) -> None:
        """Iterate until the error of the energy is `enough`, a function of the energy's size.

        Args:
            restarts: How often to begin anew once the iterate is far from the law's scale.
        """
        law, system, start = CellLaw(self._jets, self._shape, energy), self._system, self.u
        self._rescale(law, jets := self._jets.of(start))
        comm = self._grid.comm
        if (duals := self._at_rest(law, jets)) is not None:
            self.duals = duals
            return
        state: dict[str, Any] = {}
        scale = self._slope(jets)

        def residual(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
            self.u = start + system.numbering.read(x).reshape(start.shape)
            state["jets"] = self._jets.of(self.u)
            state["first"] = self._checked(law.first(state["jets"]))
            system.numbering.write(self._tested(state["first"]) - self._load, f)

        def jacobian(*_: object) -> None:
            if system.ksp.getConvergedReason() < 0:
                system.fall_back()
            self.stiffness = state["second"] = self._stiffened(law, state["jets"], state["first"])
            self._assemble(state["second"])
            system.aim_at(1e-6)
            self.steps += 1

        def search(_: PETSc.Vec, y: PETSc.Vec) -> bool:
            direction = -system.numbering.read(y).reshape(start.shape)
            change = self._jets.of(direction)
            flat = change.reshape(state["second"].shape[1:])
            response = np.einsum("ijn,jn->in", state["second"], flat).reshape(change.shape)
            self.duals = state["first"] + response
            state["decrement"] = self._inner(response, change)
            if largest(comm, np.abs(direction)) <= _ROUNDING * largest(comm, np.abs(self.u)):
                state["decrement"] = 0.0
            y.scale(self._search(law, state["jets"], direction, state["first"], change))
            return True

        def test(snes: PETSc.SNES, steps: int, _: object) -> int:
            if restarts and not 1 / _FAR < self._slope(state["jets"]) / scale < _FAR:
                state["is_far"] = True
                return snes.ConvergedReason.CONVERGED_ITS
            if steps > 0 and self.duals is not None:
                error = enough(abs(self._inner(state["first"], state["jets"])))
                # The gap of the true energy does not fall below the effect of the regularisation.
                if state["decrement"] <= 1e-3 * error or self._gap(law, state["jets"]) <= error:
                    return snes.ConvergedReason.CONVERGED_FNORM_ABS
            is_last = steps >= snes.getTolerances()[3]
            return snes.ConvergedReason.DIVERGED_MAX_IT if is_last else 0

        with ExitStack() as resources, petsc_errors(system.options):
            snes = owned(resources, PETSc.SNES().create(self._grid.comm))
            x, f = (owned(resources, system.left.duplicate()) for _ in range(2))
            snes.setOptionsPrefix(system.scope.prefix)
            snes.setKSP(system.ksp)
            snes.setFunction(residual, f)
            snes.setJacobian(jacobian, system.matrix)
            snes.setTolerances(max_it=_MOST_STEPS, stol=0)
            snes.setMaxKSPFailures(_MOST_STEPS)
            snes.getLineSearch().setType("basic")
            snes.setFromOptions()
            snes.setLineSearchPreCheck(search)
            snes.setConvergenceTest(test)
            x.set(0)
            snes.solve(None, x)
            reason = snes.getConvergedReason()
        is_cut_short = (
            reason == PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT and "snes_max_it" in system.options
        )
        if reason < 0 and not is_cut_short:
            name = reason_name(PETSc.SNES.ConvergedReason, reason)
            raise SolverError(f"Newton's method failed after {self.steps} steps ({name})")
        self.duals = state["first"] if self.duals is None else self.duals
        if "is_far" in state:
            self.run(energy, enough, restarts - 1)

    def linearise(self, energy: SmoothEnergy) -> None:
        """Take the flux and the Hessians at the iterate, where no step is needed."""
        law, jets = CellLaw(self._jets, self._shape, energy), self._jets.of(self.u)
        self._rescale(law, jets)
        first = self._checked(law.first(jets))
        self.duals = first if self.duals is None else self.duals
        self.stiffness = self._stiffened(law, jets, first)

    def _assemble(self, second: np.ndarray) -> None:
        if isinstance(self._jets, PointJets):
            self._system.assemble(LocalMatrices.of(self._jets.matrices(second)))
        else:
            self._system.assemble(JetMatrices(self._jets, second))

    def _varies(self) -> bool:
        """Whether the iterate is more than a constant with rounding errors."""
        comm, components = self._grid.comm, self.u.reshape(prod(self._shape), self.u.shape[-1])
        ranges = [(smallest(comm, values), largest(comm, values)) for values in components]
        return any(most - least > _CONSTANT * max(most, -least) for least, most in ranges)

    def _at_rest(self, law: CellLaw, jets: np.ndarray) -> np.ndarray | None:
        """The flux, if the iterate is a constant that no force moves beyond rounding."""
        comm = self._grid.comm
        if anywhere(comm, self._load) or self._varies():
            return None
        flat, step = np.zeros_like(jets), 1e-29 * law.scale * np.ones_like(jets)
        flat[..., 0, :] = jets[..., 0, :]
        step += _ROUNDING * np.abs(flat)
        below, above = (law.first(flat + sign * step) for sign in (-1, 1))
        # What is left is a prestress, which may be in balance.
        duals = np.where(np.sign(below) * np.sign(above) > 0, (below + above) / 2, 0)
        forces = largest(comm, np.abs(self._tested(duals)[..., ~self._fixed]))
        size = largest(comm, np.abs(self._jets.tested(duals)))
        return duals if forces <= _CONSTANT * size else None

    def _tested(self, duals: np.ndarray) -> np.ndarray:
        return self._jets.sum(self._jets.tested(duals))

    def _inner(self, a: np.ndarray, b: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return total(self._grid.comm, (a * b) @ self._jets.volumes)

    def _gap(self, law: CellLaw, jets: np.ndarray) -> float:
        assert self.duals is not None
        with np.errstate(all="ignore"):
            return total(self._grid.comm, law.young(jets, self.duals) @ self._jets.volumes)

    def _rescale(self, law: CellLaw, jets: np.ndarray) -> None:
        law.scale[:] = self._slope(jets)

    def _slope(self, jets: np.ndarray) -> float:
        return self._inner(lengths(jets[..., 1:, :]), np.ones(1)) / self._grid.measure or 1.0

    def _checked(self, values: np.ndarray) -> np.ndarray:
        on_cells = self._jets.by_point(values) if isinstance(self._jets, PointJets) else values
        if where := self._grid.locate_not_finite(on_cells):
            raise SolverError(f"the derivative of the energy is NaN or infinite near {where}")
        return values

    def _search(
        self,
        law: CellLaw,
        jets: np.ndarray,
        direction: np.ndarray,
        first: np.ndarray,
        change: np.ndarray | None = None,
    ) -> float:
        change = self._jets.of(direction) if change is None else change
        work = total(self._grid.comm, (self._load * direction)[..., : self._jets.nodes.owned])
        if not (at_zero := self._inner(first, change) - work) < -1e-14 * abs(work):
            return 1.0
        return step_length(
            lambda t: self._inner(law.first(jets + t * change), change) - work, at_zero
        )

    def _stiffened(self, law: CellLaw, jets: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The Hessian, stiffened in cells where the last linearised flux is far from the law.

        Plain Newton overshoots there. The addition vanishes with the error, so convergence stays
        superlinear.
        """
        grid, second = self._grid, self._checked(law.second(jets))
        misfit = 0.1 * first if self.duals is None else self.duals - first
        extra = np.empty_like(jets)
        for part in (slice(0, 1), slice(1, None)):
            size, force = lengths(jets[..., part, :]), lengths(first[..., part, :])
            typical, typical_force = (
                self._inner(a, np.ones(1)) / grid.measure for a in (size, force)
            )
            typical = typical or 1.0
            extra[..., part, :] = lengths(misfit[..., part, :]) / (size + 1e-6 * typical)
            # A floor, for cells in which a degenerate energy has no stiffness at all.
            extra[..., part, :] += 1e-10 * typical_force / typical
        diagonal = np.arange(len(second))
        second[diagonal, diagonal] += extra.reshape(second.shape[1:])
        return second
