"""A user's own convex energy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import ufl

from cr_rt_duality.checks import check_count
from cr_rt_duality.data import Shape, as_density
from cr_rt_duality.duality.bounds import (
    Bounds,
    convex_bounds,
)
from cr_rt_duality.duality.equilibrate import BalancedFlux, equilibrate
from cr_rt_duality.duality.fenchel import Sampler
from cr_rt_duality.duality.flux import Flux
from cr_rt_duality.duality.jets import Jets
from cr_rt_duality.duality.radial import Density, RadialConjugate
from cr_rt_duality.duality.trace import admissible
from cr_rt_duality.errors import InputError
from cr_rt_duality.level import Level
from cr_rt_duality.mesh.fields import CellField, ContinuousField
from cr_rt_duality.problem import LoadedProblem, Solution
from cr_rt_duality.quadrature import Expr
from cr_rt_duality.solvers.newton import SmoothEnergy
from cr_rt_duality.solvers.smooth import minimise_smooth

type UserDensity = Callable[[Expr, Expr], Expr]


def _derivative(density: Density, argument: Expr) -> Expr:
    variable = ufl.variable(argument)
    return ufl.diff(density(variable), variable)


@dataclass(frozen=True, kw_only=True, eq=False)
class ConvexEnergy(LoadedProblem):
    """Minimise ∫ phi(x, ∇v) + psi(x, v) − (f, v) − (g, v).

    The densities are functions that return UFL, convex and differentiable in their second
    argument. The flux is z = Dφ(∇u_cr) + (Dψ(Π_h u_cr) − f_h) ⊗ (x − x_T) / d, and the gap is the
    integral of the Fenchel–Young terms of φ and of ψ.

    Attributes:
        phi_star: The conjugate of phi. It may be left out if phi depends on |∇v| alone.
        psi_star: The conjugate of psi, which must be finite; a linear term belongs into f.
        shape: () for a scalar unknown, (n,) for a vector.
    """

    phi: UserDensity
    phi_star: UserDensity | None = None
    psi: UserDensity | None = None
    psi_star: UserDensity | None = None
    shape: Shape = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("phi", "phi_star", "psi", "psi_star"):
            if not callable(density := getattr(self, name)) and (
                density is not None or name == "phi"
            ):
                raise InputError(f"{name} must be a function of x and of one further argument")
        if (self.psi is None) != (self.psi_star is None):
            raise InputError("psi and psi_star go together: give both, or neither")
        if not isinstance(self.shape, tuple | list) or len(self.shape) > 1:
            raise InputError(f"shape must be () or (n,), not {self.shape!r}")
        for length in self.shape:
            check_count("the length in shape", length)

    def _shape(self, dim: int) -> Shape:
        return tuple(map(int, self.shape))

    def _constants(self) -> Literal["free", "determined"]:
        return "free" if self.psi is None else "determined"

    def _load_power(self) -> int:
        return 1 if self.psi is None else 2

    def _densities(self, level: Level) -> dict[str, Density]:
        given = [name for name in ("phi", "phi_star", "psi", "psi_star") if getattr(self, name)]
        return {name: as_density(name, getattr(self, name), level.grid) for name in given}

    def _samplers(self, level: Level) -> list[Sampler]:
        grid, d = level.grid, self._densities(level)
        shapes = {"phi": (*level.shape, grid.dim), "psi": level.shape}
        return [Sampler(grid, n, d[n], d.get(f"{n}_star"), shapes[n]) for n in shapes if n in d]

    def _formulas(self, level: Level) -> dict[str, list[Expr]]:
        v = CellField.constant(level.grid, np.ones((*level.shape, level.grid.size)))
        r = ufl.outer(v, level.grid.x) if level.shape else v * level.grid.x
        return {n: [d(r if "phi" in n else v)] for n, d in self._densities(level).items()}

    def _check(self, level: Level) -> None:
        for sampler in self._samplers(level):
            sampler.check()

    def _solve(self, level: Level) -> Solution:
        d = self._densities(level)

        def derivatives(v: Expr, r: Expr, _: Expr) -> tuple[Expr, Expr]:
            return _derivative(d["psi"], v) if self.psi else 0 * v, _derivative(d["phi"], r)

        def young(v: Expr, r: Expr, t: Expr, s: Expr) -> Expr:
            lower_order = d["psi"](v) - ufl.inner(v, t) + d["psi_star"](t) if self.psi else 0
            return d["phi"](r) - ufl.inner(r, s) + d["phi_star"](s) + lower_order

        solution = minimise_smooth(
            level, [SmoothEnergy(derivatives, young if self.phi_star else None)]
        )
        # The random samples may have missed the range of values that this solution has.
        jets = Jets(level.grid).of(solution.u_cr)
        for sampler, values in zip(
            self._samplers(level), (jets[..., 1:, :], jets[..., 0, :]), strict=False
        ):
            sampler.check_at(values)
        return solution

    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        u, d = admissible(level, v), self._densities(level)
        conjugate = d.get("phi_star") or RadialConjugate(
            level.grid, d["phi"], ufl.grad(u).ufl_shape
        )
        if self.psi is None:
            return convex_bounds(level, u, equilibrate(level, y), d["phi"](ufl.grad(u)), conjugate)
        z = BalancedFlux(y.joined(level.neumann, level.load.outflow), np.zeros(level.grid.size))
        return convex_bounds(
            level, u, z, d["phi"](ufl.grad(u)), conjugate, (d["psi"](u), d["psi_star"])
        )
