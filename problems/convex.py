"""Users' own convex energies."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import ufl
from ufl import Form, div, dot, grad, inner
from ufl.algorithms.analysis import extract_type
from ufl.classes import Condition

from cr_rt_duality.adapt.formulation import Formulated
from cr_rt_duality.adapt.model.problem import LoadedProblem
from cr_rt_duality.admissible import (
    Candidates,
    Pair,
    equilibrate,
    with_dirichlet_values,
    with_own_source,
)
from cr_rt_duality.bounds import Bounds, convex_bounds
from cr_rt_duality.data import (
    Constant,
    Densities,
    Density,
    LevelData,
    Sampler,
    Shape,
    as_density,
    as_tensor,
    derivative,
)
from cr_rt_duality.forms import Discretisation, Forms, Measures
from cr_rt_duality.quadrature import Evaluator
from cr_rt_duality.solvers import (
    Minimisation,
    SmoothEnergy,
    minimise_smooth,
    smooth_start,
    smoothed,
    smoothing_shares,
    without_kinks,
)
from cr_rt_duality.spaces import CellField, Flux, Jets
from cr_rt_duality.support import Expr, InputError, check_count

type UserDensity = Callable[[Expr, Expr], Expr]
DENSITIES = "phi", "phi_star", "psi", "psi_star"
# A mesh's own arrays go by these names, beside those of the data.
_RESERVED = "boundary", "marking", "mesh", "problem", "quantities", "start", "tags"


def _beside(density: Density, argument: Expr, tiny: Expr) -> Expr:
    """The mean of the derivatives on both sides, since a power has no second one at zero."""
    step = tiny * as_tensor(np.ones(argument.ufl_shape))
    return (derivative(density, argument + step) + derivative(density, argument - step)) / 2


@dataclass(frozen=True, kw_only=True, eq=False)
class ConvexProblem(Formulated[Flux], LoadedProblem[Flux]):
    """The base of problems that minimise ∫ phi(x, ∇v) + psi(x, v) − (f, v) − (g, v).

    Derive a frozen dataclass, declare its data with `datum`, and write the densities as methods
    that return UFL, convex and differentiable in their last argument. In them, `self.NAME` is a
    datum as UFL. The flux is z = Dφ(∇u_cr) + (Dψ(Π_h u_cr) − f_h) ⊗ (x − x_T) / d, and the gap is
    the integral of the Fenchel–Young terms of φ and of ψ.

    Attributes:
        phi_star: The conjugate of phi. It may be left out if phi depends on |∇v| alone.
        psi_star: The conjugate of psi, which must be finite; a linear term belongs into f.
        shape: () for a scalar unknown, (n,) for a vector.
    """

    # Without annotations, these are no fields.
    phi = phi_star = psi = psi_star = cast(Any, None)
    shape = cast(Shape, ())

    def _energy(self, v: Expr, on: Measures) -> Form:
        d = self._checked()
        inside = d.phi(grad(v)) + (d.psi(v) if d.psi else 0) - inner(self.f, v)
        return inside * on.dx - inner(self.g, v) * on.ds_N

    def _dual_energy(self, y: Expr, on: Measures) -> Form:
        """For y·n = g on the Neumann boundary, and without psi for div y = −f."""
        if (d := self._checked()).phi_star is None:
            raise InputError("the dual energy needs phi_star")
        inside = d.phi_star(y) + (d.psi_star(div(y) + self.f) if d.psi_star else 0)
        return inner(dot(y, on.n), self.u_D) * on.ds_D - inside * on.dx

    def _system(self, on: Discretisation) -> Forms:
        """With any kink of the densities rounded off."""
        d, boundary, shape = self._checked(), on.data.boundary, on.data.shape
        start, slope = smooth_start(on.task, self._smooth_energies(on.data)[0])
        u, v = on.unknown(start)
        if shares := smoothing_shares(boundary, d, shape, 1):
            d = smoothed(boundary, d, shape, on.regularisation([slope * s for s in shares]))
        tiny = on.number(1e-30 * slope)
        dphi = _beside(d.phi, grad(u), tiny)
        dpsi = (_beside(d.psi, u, tiny) if d.psi else 0 * u) - self.f
        residual = (inner(dphi, grad(v)) + inner(dpsi, v)) * on.dx - inner(self.g, v) * on.ds_N
        return on.forms(residual, dphi, dpsi)

    # The steps of a level.

    _IS_QUADRATIC = False

    # A term psi holds the constant, and takes up any load. No `__post_init__` sets these, since a
    # user's own may replace it.

    @property
    def _CONSTANT(self) -> Constant:  # type: ignore[override]
        return "free" if self.psi is None else "determined"

    @property
    def _LOAD_POWER(self) -> int:  # type: ignore[override]
        return 1 if self.psi is None else 2

    def _moving_data(self, data: LevelData) -> list[str]:
        return ["u_D"] if self.psi is None else []

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_definition()

    def _check_dimension(self, dim: int) -> None:
        self._check_definition()

    def _check_definition(self) -> None:
        for name in DENSITIES:
            density = getattr(self, name)
            if not callable(density) and (density is not None or name == "phi"):
                raise InputError(f"{name} must be a function of x and of one further argument")
        if (self.psi is None) != (self.psi_star is None):
            raise InputError("psi and psi_star go together: give both, or neither")
        if not isinstance(self.shape, tuple | list) or len(self.shape) > 1:
            raise InputError(f"shape must be () or (n,), not {self.shape!r}")
        for length in self.shape:
            check_count("the length in shape", length)
        if taken := [name for name in self._slots() if name in _RESERVED]:
            raise InputError(f"a datum cannot be called {taken[0]}; choose another name")

    def _shape(self, dim: int) -> Shape:
        return tuple(map(int, self.shape))

    def _in_densities(self) -> list[str]:
        return [name for name, slot in self._slots().items() if not slot.on]

    def _checked(self) -> Densities:
        """The densities of a copy whose data are UFL."""
        grid, data = vars(self)["_grid"], [getattr(self, name) for name in self._in_densities()]
        phi, phi_star, psi, psi_star = (
            getattr(self, name) and as_density(name, getattr(self, name), grid, data)
            for name in DENSITIES
        )
        return Densities(phi, phi_star, psi, psi_star)

    def _densities(self, data: LevelData, **values: Expr) -> Densities:
        on_cells = {name: data[name] for name in self._in_densities()}
        if "f" in data.varied_values:  # Quantities vary the load, which must not vary a density.
            on_cells["f"] = data.given["f"].on_cells(data.grid, data.cell_data)
        return self._with(data.grid, on_cells | values)._checked()

    def _datum(self, on: Measures, name: str) -> Expr:
        """A discrete density takes its data at the barycentres, as it does x."""
        if on.is_discrete and name != "f" and name in self._in_densities():
            return on.on_cells(Evaluator(on.grid, on.data[name])())
        return on.datum(name)

    def _samplers(self, data: LevelData) -> list[Sampler]:
        grid, d = data.grid, self._densities(data)
        samplers = [Sampler(grid, "phi", d.phi, d.phi_star, (*data.shape, grid.dim))]
        return samplers + ([Sampler(grid, "psi", d.psi, d.psi_star, data.shape)] if d.psi else [])

    def _formulas(self, data: LevelData) -> dict[str, list[Expr]]:
        v = CellField.constant(data.grid, np.ones((*data.shape, data.grid.size)))
        r = ufl.outer(v, data.grid.x) if data.shape else v * data.grid.x
        # The data are compared by themselves. Here each only has to differ from the others.
        x, names = data.grid.x, self._in_densities()
        marks = {
            name: ufl.sin(number + x[0]) * as_tensor(np.ones(data[name].ufl_shape))
            for number, name in enumerate(names, 1)
        }
        densities = vars(self._densities(data, **marks))
        return {name: [d(r if "phi" in name else v)] for name, d in densities.items() if d}

    def _check(self, data: LevelData) -> None:
        for sampler in self._samplers(data):
            sampler.check()

    def _smooth_energies(self, data: LevelData) -> list[SmoothEnergy]:
        """What Newton's method should minimise in turn."""
        d, shape = self._densities(data), (*data.shape, data.grid.dim, data.grid.size)
        conditions = extract_type(d.phi(CellField.constant(data.grid, np.ones(shape))), Condition)
        may_jump = any(extract_type(condition, ufl.SpatialCoordinate) for condition in conditions)
        return [
            replace(e, may_jump=may_jump)
            for e in without_kinks(data.boundary, d, data.shape, data.degree)
        ]

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        # Nothing is known of the density's anisotropy, so the node average may be far off.
        found = minimise_smooth(task, self._smooth_energies(data), True, self._densities(data))
        # The random samples may have missed the range of values that this solution has.
        jets = Jets(data.grid).of(found.u_cr)
        arguments = jets[..., 1:, :], jets[..., 0, :]
        for sampler, values in zip(self._samplers(data), arguments, strict=False):
            sampler.check_at(values)
        return found

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        v = with_dirichlet_values(found.v, data.u_D)
        if self.psi is None:
            return Pair(v, equilibrate(found.y, data.load, found.solver))
        return Pair(v, with_own_source(found.y, data.load, found.solver, found.source))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        return convex_bounds(pair, data.load, self._densities(data))


@dataclass(frozen=True, kw_only=True, eq=False)
class ConvexEnergy(ConvexProblem):
    """A `ConvexProblem` without data of its own, whose densities are given as functions."""

    phi: UserDensity = field()
    phi_star: UserDensity | None = None
    psi: UserDensity | None = None
    psi_star: UserDensity | None = None
    shape: Shape = ()
