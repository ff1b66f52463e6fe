"""Total variation denoising after Rudin, Osher and Fatemi."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from ufl import Form, div, dot, grad, inner, sqrt

from cr_rt_duality.adapt.formulation import Formulated
from cr_rt_duality.admissible import (
    Candidates,
    Dual,
    Pair,
    sharpened,
    with_dirichlet_values,
    within_unit_ball,
)
from cr_rt_duality.bounds import Bounds, variation_bounds
from cr_rt_duality.data import Data, Functional, LevelData, datum, image_of
from cr_rt_duality.forms import Discretisation, Forms, Measures, descending
from cr_rt_duality.mesh import Part, on_facets
from cr_rt_duality.solvers import Minimisation, minimise_variation
from cr_rt_duality.spaces import ContinuousField, Flux
from cr_rt_duality.support import Expr, InputError, check_number, largest, smallest, total


@dataclass(frozen=True, kw_only=True, eq=False)
class ROF(Formulated[Flux]):
    """Minimise |Dv|(Ω) + alpha/2 ‖v − image‖². By default there is no Dirichlet boundary.

    The flux has the discrete multiplier as its cell mean and the divergence α (Π_h u_cr − image_h),
    and is then scaled to |z| ≤ 1. The jumps of u_cr do not vanish under refinement, so v is the
    minimiser among conforming functions. The gap is
    ∫ |∇v| − ∇v·z + (div z − α (v − image))² / 2α.

    Attributes:
        image: The function to denoise.
        alpha: The weight of the data term, a positive number.
    """

    image: Data = datum()
    alpha: float
    dirichlet: Part | None = ()

    def _phi(self, r: Expr) -> Expr:
        return sqrt(inner(r, r))

    def _phi_star(self, s: Expr) -> Expr:
        return 0 * s[0]  # Infinite for |s| > 1.

    def _psi(self, v: Expr) -> Expr:
        return float(self.alpha) / 2 * (v - self.image) ** 2

    def _psi_star(self, t: Expr) -> Expr:
        return t**2 / (2 * float(self.alpha)) + t * self.image

    def _energy(self, v: Expr, on: Measures) -> Form:
        """For a v without jumps."""
        return (self._phi(grad(v)) + self._psi(v)) * on.dx

    def _dual_energy(self, y: Expr, on: Measures) -> Form:
        """For |y| ≤ 1, and y·n = 0 off the Dirichlet boundary."""
        inside = self._phi_star(y) + self._psi_star(div(y))
        return dot(y, on.n) * self.u_D * on.ds_D - inside * on.dx

    def _system(self, on: Discretisation) -> Forms:
        """With φ_h(r) = (1 − h²) (ε² + |r|²)^½ for φ, and ε lowered to h² times a typical slope."""
        (u, v), (h, slope) = on.unknown(), self._scales(on)
        eps, scale = on.regularisation(descending(slope, h**2 * slope)), on.number(1 - h**2)

        def factor(r: Expr) -> Expr:
            return scale / sqrt(eps**2 + inner(r, r))

        dphi, dpsi = factor(grad(u)) * grad(u), on.number(self.alpha) * (u - self.image)
        return on.forms((inner(dphi, grad(v)) + dpsi * v) * on.dx, dphi, dpsi, factor=factor)

    def _scales(self, on: Discretisation) -> tuple[float, float]:
        data, comm = on.data, on.grid.comm
        values = np.append(data.means("image"), data.means("u_D")[data.boundary.dirichlet])
        contrast = largest(comm, values) - smallest(comm, values)
        return min(4 * on.fineness, 0.5), (contrast or 1) / on.grid.measure ** (1 / on.grid.dim)

    # The steps of a level.

    _IS_QUADRATIC = False
    _HAS_CONES = _MAY_JUMP = _FLUX_HAS_MULTIPLIER = True
    _CONSTANT = "determined"
    _MOVING: ClassVar[tuple[str, ...]] = "u_D", "image"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("alpha", self.alpha, above=0)
        if self.dirichlet is None:
            object.__setattr__(self, "dirichlet", ())

    def _options(self) -> dict[str, str]:
        return {"alpha": repr(float(self.alpha))}

    def _check_quantity(self, Q: Functional) -> None:
        if Q.through is not None or Q.on_facets:
            raise InputError(
                "the gap of ROF controls neither boundary values nor the flux, which is not even "
                "unique; take the mean over a region along that boundary"
            )

    def _prepare(self, data: LevelData) -> LevelData:
        return replace(data, image=image_of(data.boundary, data["image"]))

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        return minimise_variation(task, data.image, self.alpha)

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        grid, image, dirichlet = data.grid, data.image, data.boundary.dirichlet
        trace = on_facets(found.v.coefficients, grid.dim) * dirichlet

        def dual_energy(z: Flux) -> float:
            """Up to a constant."""
            inside = (z.divergence / (2 * self.alpha) + image.means) * z.divergence
            return total(grid.comm, (trace * z.outflow).sum(axis=0) - inside * grid.map.volumes)

        z = within_unit_ball(found.y, data.boundary.neumann, dual_energy)
        v = with_dirichlet_values(found.v, data.u_D)
        if isinstance(v.function, ContinuousField) and image.is_whole and not found.is_given:
            density = self._densities(data, image=image.expression).psi
            assert density is not None
            v = v._replace(function=sharpened(v.function, dirichlet, density))
        return Pair(v, Dual(z, np.zeros(grid.size), found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        image, dirichlet = data.image, data.boundary.dirichlet
        densities = self._densities(data, image=image.expression)
        return variation_bounds(pair, dirichlet, densities, image, float(self.alpha))
