"""Total variation denoising after Rudin, Osher and Fatemi."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import ufl

from cr_rt_duality.adapt.level import Level
from cr_rt_duality.adapt.problem import Problem, Solution
from cr_rt_duality.admissible.dirichlet import admissible
from cr_rt_duality.admissible.sharpen import sharpened
from cr_rt_duality.admissible.unit_ball import within_unit_ball
from cr_rt_duality.bounds.convex import Bounds, Norm, integrate_energy, rounding_allowance
from cr_rt_duality.data.datum import Data, datum
from cr_rt_duality.data.means import cell_means
from cr_rt_duality.mesh.bernstein import on_facets
from cr_rt_duality.mesh.parts import Part
from cr_rt_duality.solvers.interior_point import ConeSolution, Constraints, minimise_in_cones
from cr_rt_duality.spaces.fields import CellField, ContinuousField
from cr_rt_duality.spaces.flux import Flux, dual_jets, marini
from cr_rt_duality.spaces.jets import Jets
from cr_rt_duality.support.checks import check_number
from cr_rt_duality.support.expressions import Expr
from cr_rt_duality.support.parallel import largest, smallest, total


def _length(r: Expr) -> Expr:
    return ufl.sqrt(ufl.inner(r, r))


def _offset(level: Level, values: np.ndarray) -> float:
    """A common part of the values that is large beside their contrast, and would drown it."""
    low, high = smallest(level.comm, values), largest(level.comm, values)
    return low if max(low, -high) > high - low else 0.0


@dataclass(frozen=True)
class Image:
    """The image on one level.

    Attributes:
        expression: The image, or its cell-wise linear projection.
        means: Its cell means.
        remainder: The integral of the square of what `expression` leaves out.
    """

    expression: Expr
    means: np.ndarray
    remainder: np.ndarray | float = 0.0

    @property
    def is_whole(self) -> bool:
        """Whether `expression` is the image itself, against which any function can be measured."""
        return not isinstance(self.remainder, np.ndarray)


@dataclass(frozen=True, kw_only=True, eq=False)
class ROF(Problem):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("alpha", self.alpha, above=0)
        if self.dirichlet is None:
            object.__setattr__(self, "dirichlet", ())

    def _constants(self) -> Literal["determined"]:
        return "determined"

    def _options(self) -> dict[str, str]:
        return {"alpha": repr(float(self.alpha))}

    def _image(self, level: Level) -> Image:
        grid, image, memo = level.grid, level.data("image"), level.setting.memo
        if "offset" not in memo:
            memo["offset"] = _offset(
                level, cell_means(grid, image, "image", 0.1, rigorous=False)[0]
            )
        rtol, offset = 1e-3 * grid.global_size ** (-1 / grid.dim), memo["offset"]
        return Image(image, offset + cell_means(grid, image - offset, "image", rtol)[0])

    def _minimise(self, level: Level, image: Image, conforming: bool) -> ConeSolution:
        """The discrete minimiser; its `forces` are those of the whole data term."""
        grid, jets = level.grid, Jets(level.grid, conforming)
        fixed, start = level.conforming_start() if conforming else (level.fixed, level.start())
        hessian, moments = (
            np.zeros((grid.dim + 1,) * 2 + (grid.size,)),
            np.zeros((grid.dim + 1, grid.size)),
        )
        values = np.append(image.means, start[fixed])
        offset = _offset(level, values)
        start = np.where(fixed | level.is_warm, start - offset, 0)
        hessian[0, 0], moments[0] = self.alpha, self.alpha * (image.means - offset)
        if conforming:  # The whole L² norm, not only that of the cell means.
            hessian[1:, 1:] = self.alpha * grid.second_moments
            arm = CellField(grid, grid.spokes)
            moments[1:] = (
                self.alpha
                * cell_means(
                    grid, (image.expression - offset) * arm, "image", 1e-2, rigorous=False
                )[0]
            )
        contrast = largest(level.comm, values) - smallest(level.comm, values)
        width = np.min(grid.box[1] - grid.box[0]) * np.sqrt(grid.dim)
        cones = Constraints.on_gradient(level, None, (contrast or 1) * 4 / width)
        load = jets.nodes.sum(jets.tested(moments))
        found = minimise_in_cones(level, jets, fixed, start, hessian, load, cones)
        return replace(found, u=found.u + offset, forces=found.forces - moments)

    def _solve(self, level: Level) -> Solution:
        grid, image = level.grid, level.remember("image", self._image)
        found, conforming = (
            self._minimise(level, image, conforming) for conforming in (False, True)
        )
        z = marini(grid, dual_jets(found.forces[0], -found.multiplier[1:]))
        v = ContinuousField(grid, grid.p1, conforming.u)
        return Solution(found.u, v, z, max(found.steps, conforming.steps), floor=found.floor)

    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        u, image = admissible(level, v), level.remember("image", self._image)
        trace = on_facets(v.coefficients, level.grid.dim) * level.dirichlet

        def dual_energy(z: Flux) -> float:
            """Up to a constant."""
            inside = (z.divergence / (2 * self.alpha) + image.means) * z.divergence
            return total(level.comm, (trace * z.outflow).sum(axis=0) - inside * level.grid.volumes)

        z = within_unit_ball(y.closed(level.neumann), dual_energy)
        if isinstance(u, ContinuousField) and image.is_whole and not level.keeps_candidate:
            u = sharpened(u, level.dirichlet, partial(self._density, image=image))
        return self._gap(level, u, z)

    def _density(self, u: Expr, image: Image) -> Expr:
        return _length(ufl.grad(u)) + float(self.alpha) / 2 * (u - image.expression) ** 2

    def _gap(self, level: Level, u: Expr, z: Flux) -> Bounds:
        """The bounds for a function without jumps, or the part of them that lies inside cells."""
        alpha, image = float(self.alpha), level.remember("image", self._image)
        slope, misfit = _length(ufl.grad(u)), u - image.expression
        gap = (
            slope
            - ufl.inner(ufl.grad(u), z.field)
            + (ufl.div(z.field) - alpha * misfit) ** 2 / (2 * alpha)
        )
        upper, excess, terms = integrate_energy(level, self._density(u, image), [gap])
        unresolved = alpha / 2 * image.remainder
        indicators = (
            terms.value[0]
            + terms.error[0]
            + excess
            + unresolved
            + rounding_allowance(level, [slope])
        )
        norm = Norm("L2", lambda w: w**2, lambda gap, _: np.sqrt(2 * gap / alpha))
        return Bounds(u, z, upper + total(level.comm, unresolved), indicators, norm)
