"""PETSc's SNES on a problem's forms, with DOLFINx's assembly."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from ..solvers import (
    ScopedOptions,
    Solution,
    linear_options,
    owned,
    petsc_errors,
    reason_name,
    step_length,
)
from ..support import InputError, SolverError, stage, total
from .discretisation import Discretisation, Forms
from .lagging import Lagging

_REASONS = PETSc.SNES.ConvergedReason
# The residual that is left at each regularisation but the last, as a share of its first one.
_ON_THE_WAY = 0.03
# The share of the mean stiffness that each unknown gets on top, so that no Jacobian is singular.
_FLOOR = 1e-12
# The residual is made of the jumps of the flux. It is small beside this share of the flux itself.
# Where the user sets a tolerance, only rounding may end the iteration before.
_JUMPS, _ROUNDING = 1e-10, 1e-14
_LIMITS = {"snes_max_it", "ksp_max_it"}
_TOLERANCES = {"snes_rtol": 0, "snes_atol": 0, "snes_stol": 1e-11}


def by_snes(on: Discretisation, forms: Forms) -> Solution:
    """Solve the system. Any last iterate is of use: the bounds rely on none. Collective."""
    options, steps = on.task.options, 0
    with ExitStack() as resources, petsc_errors(options):
        system = _System(on, forms, resources)
        snes, rtol = system.snes, system.snes.rtol
        for value in on.continuation[:-1]:
            assert forms.regularisation is not None
            forms.regularisation.value, snes.rtol = value, max(rtol, _ON_THE_WAY)
            steps += system.solve()
        if forms.regularisation is not None:
            forms.regularisation.value, snes.rtol = on.continuation[-1], rtol
        steps += system.solve()
        reason = snes.getConvergedReason()
    if reason < 0 and not (reason == _REASONS.DIVERGED_MAX_IT and _LIMITS & options.keys()):
        warnings.warn(
            f"SNES stopped early ({reason_name(_REASONS, reason)}); the bounds hold, but may be "
            "wide",
            stacklevel=2,
        )
    return on.solution(forms, steps)


def _compiled(form: ufl.Form) -> fem.Form:
    try:
        return fem.form(form)
    except Exception as error:  # Its kind depends on the number of ranks, but all get one.
        raise SolverError(
            f"DOLFINx could not compile the forms ({error}); it needs a C compiler, and a cache "
            'that it can write to. solver="auto" needs neither'
        ) from error


class _System:
    """The compiled forms, and a SNES that goes with the resources."""

    @stage("assemble")
    def __init__(self, on: Discretisation, forms: Forms, resources: ExitStack):
        grid, options, space = on.grid, on.task.options, forms.unknown.function_space
        self._on, self._forms, self._lagging, self._first = on, forms, None, 0.0
        jacobian = ufl.algorithms.expand_derivatives(ufl.derivative(forms.residual, forms.unknown))
        self._is_linear = forms.bounds is None and forms.unknown not in jacobian.coefficients()
        if on.factor is not None:
            self._lagging = Lagging(on, forms, on.factor)
            jacobian += self._lagging.term
        self._is_mixed = space.ufl_element().is_mixed
        self._comm, self._is_free = grid.comm, on.free_values()
        self._free_count = max(total(grid.comm, self._is_free), 1)
        self._residual, self._jacobian = _compiled(forms.residual), _compiled(jacobian)
        matrix = owned(resources, petsc.create_matrix(self._jacobian))
        self._x, self._trial, self._f, self._at_trial = (
            owned(resources, petsc.create_vector(space)) for _ in range(4)
        )
        snes = self.snes = owned(resources, PETSc.SNES().create(grid.comm))
        snes.setFunction(self._assemble_residual, self._f)
        snes.setJacobian(self._assemble_jacobian, matrix)
        scope = ScopedOptions()
        resources.callback(scope.clear)
        linear = linear_options(grid, self._x.size, options, is_definite=not self._is_mixed)
        scope.set({**self._defaults(options), **linear})
        snes.setOptionsPrefix(scope.prefix)
        snes.setFromOptions()
        self._jumps = _ROUNDING if _TOLERANCES.keys() & options.keys() else _JUMPS
        if "snes_convergence_test" not in options:
            snes.setConvergenceTest(self._test)
        petsc.assign(forms.unknown, self._x)
        if forms.bounds is not None:
            if not snes.type.startswith("vi"):
                raise InputError(
                    f"snes_type {snes.type} ignores the bounds of this variational inequality; "
                    "choose vinewtonrsls or vinewtonssls"
                )
            limits = [owned(resources, self._x.duplicate()) for _ in forms.bounds]
            for function, vector in zip(forms.bounds, limits, strict=True):
                petsc.assign(function, vector)
            snes.setVariableBounds(*limits)
        elif snes.type == "newtonls" and not (self._is_mixed or "snes_linesearch_type" in options):
            snes.setLineSearchPreCheck(self._search)

    def _defaults(self, options: Mapping[str, object]) -> dict[str, object]:
        kind = "ksponly" if self._is_linear else "newtonls"
        if self._forms.bounds is not None:
            kind = "vinewtonrsls"
        defaults: dict[str, object] = {"snes_max_it": 200, "snes_vi_zero_tolerance": 0}
        if "ksp_max_it" in options:  # A step that the user cuts short is still one.
            defaults["snes_max_linear_solve_fail"] = 10**6
        if "snes_convergence_test" not in options:
            defaults |= _TOLERANCES
        if str(options.get("snes_type", kind)) in ("newtonls", "vinewtonrsls"):
            defaults["snes_linesearch_type"] = "basic"
        return {"snes_type": kind, "snes_divergence_tolerance": 1e300, **defaults}

    def solve(self) -> int:
        """Go on from the last iterate, and give the number of steps."""
        self.snes.solve(None, self._x)
        self._follow(self._x)
        reason = self.snes.getConvergedReason()
        if reason in (_REASONS.DIVERGED_LINEAR_SOLVE, _REASONS.DIVERGED_FUNCTION_NANORINF):
            raise SolverError(f"SNES failed ({reason_name(_REASONS, reason)})")
        return self.snes.getIterationNumber()

    @stage("assemble")
    def _assemble_residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        forms = self._forms
        petsc.assemble_residual(
            snes, x, f, forms.unknown, self._residual, self._jacobian, forms.bcs
        )

    @stage("assemble")
    def _assemble_jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat
    ) -> None:
        forms = self._forms
        if self._lagging is not None:
            self._follow(x)
            self._lagging.update()
        petsc.assemble_jacobian(snes, x, P, P, forms.unknown, self._jacobian, None, forms.bcs)
        if not self._is_linear:
            diagonal = P.getDiagonal(self._trial).array
            mean = total(self._comm, diagonal[self._is_free]) / self._free_count
            diagonal[self._is_free] += _FLOOR * mean
            P.setDiagonal(self._trial)
        if J != P:  # The options have asked for one without a matrix.
            J.assemble()
        if not self._is_mixed:
            P.setOption(PETSc.Mat.Option.SPD, True)

    def _test(self, snes: PETSc.SNES, steps: int, norms: tuple[float, float, float]) -> int:
        """PETSc's tests, and one that does not depend on how good or bad the start was."""
        size, step, residual = norms
        self._first = self._first if steps else residual
        if not np.isfinite(residual):
            return _REASONS.DIVERGED_FUNCTION_NANORINF
        if residual <= snes.rtol * self._first:
            return _REASONS.CONVERGED_FNORM_RELATIVE
        self._follow(snes.getSolution())
        flux = np.sqrt(total(self._comm, self._on.flux(self._forms).outflow ** 2))
        if residual <= max(self._jumps * flux, snes.atol):
            return _REASONS.CONVERGED_FNORM_ABS
        if steps and 0 < step <= snes.stol * size:
            return _REASONS.CONVERGED_SNORM_RELATIVE
        if 0 <= snes.max_funcs <= snes.getFunctionEvaluations():
            return _REASONS.DIVERGED_FUNCTION_COUNT
        return _REASONS.DIVERGED_MAX_IT if steps >= snes.max_it else _REASONS.CONVERGED_ITERATING

    def _follow(self, x: PETSc.Vec) -> None:
        x.ghostUpdate()
        petsc.assign(x, self._forms.unknown)

    def _search(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Scale a Newton step to the least energy along it, whose slope is the residual's work."""

        def slope(length: float) -> float:
            self._trial.waxpy(-length, step, x)
            self._assemble_residual(self.snes, self._trial, self._at_trial)
            return -self._at_trial.dot(step)

        if (at_zero := -self._f.dot(step)) < 0:
            step.scale(step_length(slope, at_zero))
        return True
