"""Total variation denoising after Rudin, Osher and Fatemi."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from cr_rt_duality.adapt.model.problem import Problem
from cr_rt_duality.admissible import (
    Candidates,
    Dual,
    Pair,
    sharpened,
    with_dirichlet_values,
    within_unit_ball,
)
from cr_rt_duality.bounds import Bounds, fidelity_density, variation_bounds
from cr_rt_duality.data import Data, Functional, LevelData, datum, image_of
from cr_rt_duality.mesh import Part, on_facets
from cr_rt_duality.solvers import Minimisation, minimise_variation
from cr_rt_duality.spaces import ContinuousField, Flux
from cr_rt_duality.support import InputError, check_number, total


@dataclass(frozen=True, kw_only=True, eq=False)
class ROF(Problem[Flux]):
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
    _IS_QUADRATIC = False
    _HAS_CONES = _MAY_JUMP = True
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
            density = partial(fidelity_density, image=image, alpha=float(self.alpha))
            v = v._replace(function=sharpened(v.function, dirichlet, density))
        return Pair(v, Dual(z, np.zeros(grid.size), found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        return variation_bounds(pair, data.boundary.dirichlet, data.image, float(self.alpha))
