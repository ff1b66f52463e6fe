"""A user's own convex energy."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type
from ufl.classes import Condition

from cr_rt_duality.adapt.model.problem import LoadedProblem
from cr_rt_duality.admissible import (
    Candidates,
    Pair,
    equilibrate,
    with_dirichlet_values,
    with_own_source,
)
from cr_rt_duality.bounds import Bounds, convex_bounds
from cr_rt_duality.data import Densities, LevelData, Sampler, Shape, as_density
from cr_rt_duality.solvers import Minimisation, SmoothEnergy, minimise_smooth, without_kinks
from cr_rt_duality.spaces import CellField, Flux, Jets
from cr_rt_duality.support import Expr, InputError, check_count

type UserDensity = Callable[[Expr, Expr], Expr]


@dataclass(frozen=True, kw_only=True, eq=False)
class ConvexEnergy(LoadedProblem[Flux]):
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
    _LOAD_POWER = 1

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
        if self.psi is not None:  # It holds the constant, and takes up any load.
            vars(self).update(_CONSTANT="determined", _LOAD_POWER=2, _MOVING=())

    def _shape(self, dim: int) -> Shape:
        return tuple(map(int, self.shape))

    def _densities(self, data: LevelData) -> Densities:
        given = {name: getattr(self, name) for name in ("phi", "phi_star", "psi", "psi_star")}
        grid = data.grid
        return Densities(**{n: as_density(n, f, grid) for n, f in given.items() if f is not None})

    def _samplers(self, data: LevelData) -> list[Sampler]:
        grid, d = data.grid, self._densities(data)
        samplers = [Sampler(grid, "phi", d.phi, d.phi_star, (*data.shape, grid.dim))]
        return samplers + ([Sampler(grid, "psi", d.psi, d.psi_star, data.shape)] if d.psi else [])

    def _formulas(self, data: LevelData) -> dict[str, list[Expr]]:
        v = CellField.constant(data.grid, np.ones((*data.shape, data.grid.size)))
        r = ufl.outer(v, data.grid.x) if data.shape else v * data.grid.x
        return {n: [d(r if "phi" in n else v)] for n, d in vars(self._densities(data)).items() if d}

    def _check(self, data: LevelData) -> None:
        for sampler in self._samplers(data):
            sampler.check()

    def _smooth_energies(self, data: LevelData) -> list[SmoothEnergy]:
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
