"""A user's own convex energy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type
from ufl.classes import Condition

from cr_rt_duality.adapt.level import Level
from cr_rt_duality.adapt.problem import LoadedProblem, Solution
from cr_rt_duality.admissible.dirichlet import admissible
from cr_rt_duality.admissible.equilibrium import BalancedFlux, equilibrate
from cr_rt_duality.bounds.convex import Bounds, LowerOrder, convex_bounds
from cr_rt_duality.bounds.radial import RadialConjugate
from cr_rt_duality.data.datum import Shape
from cr_rt_duality.data.densities import Densities, as_density
from cr_rt_duality.data.fenchel import Sampler
from cr_rt_duality.mesh.bernstein import on_facets
from cr_rt_duality.quadrature import Pieces, integrate
from cr_rt_duality.solvers.kinks import without_kinks
from cr_rt_duality.solvers.newton import SmoothEnergy
from cr_rt_duality.solvers.smooth import minimise_smooth
from cr_rt_duality.spaces.fields import CellField, ContinuousField
from cr_rt_duality.spaces.flux import Flux
from cr_rt_duality.spaces.jets import Jets
from cr_rt_duality.spaces.transfer import node_average
from cr_rt_duality.support.checks import check_count
from cr_rt_duality.support.errors import CrRtError, InputError
from cr_rt_duality.support.expressions import Expr
from cr_rt_duality.support.parallel import total, totals

type UserDensity = Callable[[Expr, Expr], Expr]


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
    _IS_QUADRATIC = False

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

    def _densities(self, level: Level) -> Densities:
        given = {name: getattr(self, name) for name in ("phi", "phi_star", "psi", "psi_star")}
        return Densities(**{n: f and as_density(n, f, level.grid) for n, f in given.items()})

    def _samplers(self, level: Level) -> list[Sampler]:
        grid, d = level.grid, self._densities(level)
        samplers = [Sampler(grid, "phi", d.phi, d.phi_star, (*level.shape, grid.dim))]
        return samplers + ([Sampler(grid, "psi", d.psi, d.psi_star, level.shape)] if d.psi else [])

    def _formulas(self, level: Level) -> dict[str, list[Expr]]:
        v = CellField.constant(level.grid, np.ones((*level.shape, level.grid.size)))
        r = ufl.outer(v, level.grid.x) if level.shape else v * level.grid.x
        return {
            n: [d(r if "phi" in n else v)] for n, d in vars(self._densities(level)).items() if d
        }

    def _check(self, level: Level) -> None:
        for sampler in self._samplers(level):
            sampler.check()

    def _smooth_energies(self, level: Level) -> list[SmoothEnergy]:
        d, shape = self._densities(level), (*level.shape, level.grid.dim, level.grid.size)
        conditions = extract_type(d.phi(CellField.constant(level.grid, np.ones(shape))), Condition)
        may_jump = any(extract_type(condition, ufl.SpatialCoordinate) for condition in conditions)
        return [replace(energy, may_jump=may_jump) for energy in without_kinks(level, d)]

    def _solve(self, level: Level) -> Solution:
        grid, d = level.grid, self._densities(level)
        # Nothing is known of the density's anisotropy, so the node average may be far off.
        solution = minimise_smooth(level, self._smooth_energies(level), conforming=True)

        def energy(v: ContinuousField) -> float:
            work = on_facets(v.coefficients, grid.dim) * level.load.outflow
            density = d.phi(ufl.grad(v)) + (d.psi(v) if d.psi else 0)
            density -= ufl.inner(CellField.constant(grid, level.load.means), v)
            inside = integrate(density, Pieces.of(grid), 1, None).value
            return total(level.comm, inside.sum() - work.sum())

        # The solver only samples ψ and any dependence on x, which can mislead it.
        average = solution.v.with_nodal(
            level.conforming_start(node_average(grid, solution.u_cr))[1]
        )
        solution = replace(solution, v=min(solution.v, average, key=energy))
        # The random samples may have missed the range of values that this solution has.
        jets = Jets(grid).of(solution.u_cr)
        for sampler, values in zip(
            self._samplers(level), (jets[..., 1:, :], jets[..., 0, :]), strict=False
        ):
            sampler.check_at(values)
        return solution

    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        grid, load, u, d = level.grid, level.load, admissible(level, v), self._densities(level)
        conjugate = d.phi_star or RadialConjugate(grid, d.phi, ufl.grad(u).ufl_shape)
        bound = partial(
            convex_bounds,
            level,
            u,
            density=d.phi(ufl.grad(u)),
            conjugate=conjugate,
            may_cancel=True,
        )
        if d.psi is None or d.psi_star is None:
            return bound(equilibrate(level, y))
        psi, joined = LowerOrder(d.psi(u), d.psi_star), y.joined(level.neumann, load.outflow)
        free = bound(BalancedFlux(joined, np.zeros(grid.size)), psi=psi)
        # A weak ψ has a steep conjugate, which magnifies all that div y + f has in it.
        source = y.divergence + load.means
        if level.setting.floats:
            source += (load.net - totals(level.comm, source * grid.volumes))[
                ..., None
            ] / grid.measure
        z = equilibrate(level, y, divergence=source - load.means)
        try:
            balanced = bound(z, psi=psi._replace(source=source))
        except CrRtError:  # A conjugate may be infinite within reach of the flux.
            return free
        return min(free, balanced, key=lambda bounds: total(level.comm, bounds.indicators))
