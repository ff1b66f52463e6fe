"""From an admissible pair to bounds of the minimum, and to the gap of each cell.

The derivations are in docs/guarantees.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import ufl

from ..admissible.dirichlet import restricted
from ..admissible.equilibrium import BalancedFlux
from ..data.densities import Density, along_axis, derivative
from ..quadrature import Evaluator, Integrals, Pieces, extremes, integrate
from ..spaces.fields import CellField
from ..spaces.flux import Flux
from ..support.arrays import lengths
from ..support.expressions import Expr
from ..support.parallel import anywhere, largest, total
from .energy import integrate_cells
from .friedrichs import carried, friedrichs
from .radial import RadialConjugate

if TYPE_CHECKING:
    from ..adapt.level import Level

QUADRATURE_SHARE = 5e-3
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Norm:
    """A norm in which the gap controls the error.

    Attributes:
        density: Of a function w, the integrand of ‖w‖^power.
        distance: Of a gap and of ‖v‖, a bound of ‖v − minimiser‖.
    """

    name: str
    density: Callable[[Expr], Expr]
    distance: Callable[[float, float], float]
    power: float = 2

    def of(self, level: Level, w: Expr) -> tuple[float, float]:
        """A lower and an upper bound of the norm of w."""
        found = integrate_cells(level.grid, self.density(w), 1e-3, None)
        value, error = total(level.comm, found.value), total(level.comm, found.error)
        return max(value - error, 0) ** (1 / self.power), (value + error) ** (1 / self.power)


@dataclass(frozen=True)
class Bounds:
    """upper − Σ indicators ≤ min I ≤ upper, from the admissible pair v and y.

    Attributes:
        fields: Further results, as in `Solution`.
        marking: What to refine by, if not by the indicators.
    """

    v: Expr
    y: Flux
    upper: float
    indicators: np.ndarray
    norm: Norm | None
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    marking: np.ndarray | None = None


def integrate_energy(
    level: Level, energy: Expr, gaps: list[Expr]
) -> tuple[float, np.ndarray, Integrals]:
    """Integrate the energy density and the terms of the gap together.

    Returns:
        An upper bound of the energy; by how much each cell's part of that may be too large; and
        the integrals of the terms.
    """
    found = integrate_cells(
        level.grid,
        ufl.as_vector([energy, *gaps]),
        QUADRATURE_SHARE,
        "the energy of the solution",
        relative_to=slice(1, None),
    )
    terms = Integrals(found.value[1:], found.error[1:], found.is_bounded)
    return total(level.comm, found.value[0] + found.error[0]), 2 * found.error[0], terms


def _loaded_energy(
    level: Level, v: Expr, density: Expr, gaps: list[Expr]
) -> tuple[float, np.ndarray, np.ndarray]:
    load = level.load
    upper, excess, terms = integrate_energy(level, density - ufl.inner(load.f, v), gaps)
    work, error = load.boundary_work(v, QUADRATURE_SHARE * total(level.comm, terms.value))
    return upper + total(level.comm, error - work), excess + 2 * error, terms.value + terms.error


def quadratic_bounds(
    level: Level,
    v: Expr,
    y: BalancedFlux,
    density: Callable[[Expr], Expr],
    gap: Expr,
    modulus: np.ndarray | float = 1.0,
    slack: Expr = 0,
    boundary_slack: np.ndarray | float = 0.0,
) -> Bounds:
    """Bounds for a quadratic density φ, with or without constraints.

    Args:
        density: φ, as a function of the gradient.
        gap: φ(∇v) − ∇v·y + φ*(y), in a form that is visibly non-negative.
        modulus: A lower bound of the eigenvalues of D²φ on each cell.
        slack: The integrand of a complementarity term.
        boundary_slack: The integral of such a term over each cell's facets.
    """
    grid, load = level.grid, level.load
    oscillation = load.oscillation(y.flux, power=2)
    upper, excess, (squares, slacks) = _loaded_energy(level, v, density(ufl.grad(v)), [gap, slack])
    if oscillation.any():
        squares = (np.sqrt(squares) + oscillation / np.sqrt(2 * modulus)) ** 2

    # What is left of the cell means of div y + f is global, and needs the Friedrichs constant.
    if anywhere(level.comm, sizes := y.defect + load.uncertainty):
        local, shares = np.sqrt(total(level.comm, squares)), sizes**2 * grid.volumes
        remote = _remote_error(level, sizes, modulus, local)
        shares *= remote / (total(level.comm, shares) or 1)
        squares = (local + remote) * (squares / (local or 1) + shares)

    norm = Norm("energy", lambda w: 2 * density(ufl.grad(w)), lambda gap, _: np.sqrt(2 * gap))
    return Bounds(v, y.flux, upper, squares + slacks + boundary_slack + excess, norm)


def _remote_error(
    level: Level, sizes: np.ndarray, modulus: np.ndarray | float, local: float
) -> float:
    """What a load of these sizes can add to the root of the gap, which is `local` without it."""
    comm, volumes = level.comm, level.grid.volumes
    weight = friedrichs(level)[1] ** 2 / 2 * largest(comm, 1 / np.asarray(modulus))
    error = np.sqrt(weight * total(comm, sizes**2 * volumes))
    if error < 0.02 * local or level.setting.floats:
        return error
    sigma, rest = carried(level, sizes)
    # The square of an affine field is convex, so the mean at the vertices is an upper bound.
    squares = (sigma.coefficients**2).sum(axis=0).mean(axis=0) * volumes / (2 * modulus)
    return min(
        error, np.sqrt(total(comm, squares)) + np.sqrt(weight * total(comm, rest**2 * volumes))
    )


def _remote_reach(level: Level, sizes: np.ndarray, flux: CellField) -> np.ndarray | float:
    """On each cell, the length of a field that makes up for a load of these sizes."""
    if not (most := largest(level.comm, sizes)) > 0:
        return 0.0
    reach = friedrichs(level)[0] * most
    if reach < 1e-5 * largest(level.comm, np.abs(flux.coefficients)) or level.setting.floats:
        return reach
    sigma, rest = carried(level, sizes)
    along = lengths(sigma.coefficients, keep=2).max(axis=0)
    return along + friedrichs(level)[0] * largest(level.comm, rest)


class LowerOrder(NamedTuple):
    """A term ψ of the value, with which the divergence of the flux is free.

    Attributes:
        value: ψ(v).
        source: The cell-wise constant that div y + f is to be, if f is to stay out of ψ*. The flux
            then has to be balanced with it.
    """

    value: Expr
    conjugate: Callable[[Expr], Expr]
    source: np.ndarray | None = None


def convex_bounds(
    level: Level,
    v: Expr,
    y: BalancedFlux,
    density: Expr,
    conjugate: Callable[[Expr], Expr] | RadialConjugate,
    psi: LowerOrder | None = None,
    norm: Norm | None = None,
    may_cancel: bool = False,
    is_radial: bool = False,
) -> Bounds:
    """Bounds for any convex density with a finite conjugate.

    Args:
        density: φ(∇v).
        conjugate: φ*.
        may_cancel: Whether the formulas may lose digits inside, as √(1 + r²) − 1 does.
        is_radial: Whether φ* is known to depend on the length of its argument alone.
    """
    grid, load, flux = level.grid, level.load, y.flux.field
    is_balanced = psi is None or psi.source is not None
    # Where f is unbounded, no bounded field can make up for it, and it has to stay in ψ*.
    in_psi = load.unbounded_cells() if psi and is_balanced else np.full(grid.size, not is_balanced)
    reach = load.oscillation(y.flux, power=1, cells=~in_psi if is_balanced else False)
    # Without a Dirichlet boundary, only ψ can take up the mean of what the balance misses.
    shift = load.net_error / grid.measure if psi and is_balanced and level.setting.floats else 0.0
    if is_balanced:
        reach = reach + _remote_reach(level, y.defect + load.uncertainty + shift, flux)

    phi_star = (
        conjugate.near(y.flux, np.sqrt(np.prod(flux.ufl_shape)) * reach)
        if isinstance(conjugate, RadialConjugate)
        else conjugate
    )

    def dual_part(s: Expr) -> Expr:
        return phi_star(s) - ufl.inner(s, ufl.grad(v))

    energy, gap = density, density + dual_part(flux)
    uncertain: list[tuple[Density, Expr, np.ndarray]] = [(dual_part, flux, reach)]
    sizes = [density, ufl.inner(flux, ufl.grad(v))]
    if psi is not None:

        def source_part(t: Expr) -> Expr:
            return psi.conjugate(t) - ufl.inner(t, v)

        t = ufl.div(flux) + load.f
        if psi.source is not None:
            source = CellField.constant(grid, psi.source)
            t = (
                restricted(grid, in_psi, source + load.rest(y.flux), source)
                if anywhere(level.comm, in_psi)
                else source
            )
        energy, gap = energy + psi.value, gap + psi.value + source_part(t)
        uncertain.append((source_part, t, np.full(grid.size, shift)))
        sizes += [psi.value, ufl.inner(t, v)]
    upper, excess, (gaps,) = _loaded_energy(level, v, energy, [gap])
    gaps = gaps + rounding_allowance(level, sizes)
    accuracy = QUADRATURE_SHARE * abs(total(level.comm, gaps))
    if is_radial and anywhere(level.comm, reach):
        rough = _radial_rise(level, phi_star, v, flux, reach)
        if total(level.comm, rough) <= accuracy:
            gaps, uncertain = gaps + rough, uncertain[1:]
    gaps += sum(_rise(level, *term, accuracy) for term in uncertain)
    if may_cancel:
        lost = Evaluator(grid, ufl.as_vector([energy, gap])).rounding_errors()
        lost = 2 * np.nan_to_num(lost, posinf=0) * grid.volumes
        upper, gaps = upper + total(level.comm, lost[0]), gaps + 2 * lost[0] + lost[1]
    return Bounds(v, y.flux, upper, gaps + excess, norm)


def _radial_rise(
    level: Level, phi_star: Density, v: Expr, flux: CellField, reach: np.ndarray
) -> np.ndarray:
    """A cheap bound of the rise of φ*(s) − s·∇v, from its largest slope."""
    grid = level.grid
    most = CellField.constant(grid, lengths(flux.coefficients, keep=2).max(axis=0) + reach)
    slope = derivative(partial(along_axis, phi_star, flux.ufl_shape), most)
    slope += ufl.sqrt(ufl.inner(ufl.grad(v), ufl.grad(v)))
    found = extremes(slope, Pieces.of(grid), lambda found: np.ones(found.high.shape, bool))
    return np.where(reach > 0, found.high, 0) * reach * grid.volumes


def _rise(
    level: Level, function: Callable[[Expr], Expr], centre: Expr, reach: np.ndarray, accuracy: float
) -> np.ndarray:
    """On each cell, by how much a convex function's integral can grow within reach of a field.

    The ball lies in a cross-polytope, where a convex function is largest at a corner. A very small
    rise is bounded by its share of a larger one, which enclosures can resolve.
    """
    grid, rises, shape = level.grid, np.zeros(level.grid.size), centre.ufl_shape
    if not anywhere(level.comm, reach):
        return rises
    count, size = int(np.prod(shape)), np.nan_to_num(lengths(Evaluator(grid, centre)()), posinf=0)
    longer = np.maximum(reach, 1e-3 * size) + 1e-300
    step, share = (CellField.constant(grid, a) for a in (np.sqrt(count) * longer, reach / longer))
    units = [ufl.as_tensor(e.tolist()) if shape else 1 for e in np.eye(count).reshape(-1, *shape)]
    corners = [centre + sign * step * e for e in units for sign in (1, -1)]
    squares = share**2 * sum((function(corner) - function(centre)) ** 2 for corner in corners)
    cells, atol = Pieces.of(grid, reach > 0), accuracy**2 / grid.measure
    found = integrate(squares, cells, 0.05, "the conjugate", atol=atol)
    rises[reach > 0] = np.sqrt((found.value + found.error) * cells.measures)
    return rises


def rounding_allowance(level: Level, terms: list[Expr]) -> np.ndarray:
    """What rounding can take off each cell's integral of a sum of terms that nearly cancel."""
    sizes = np.abs(Evaluator(level.grid, ufl.as_vector(terms))())
    return _ROUNDING * np.nan_to_num(sizes, posinf=0).sum(axis=0) * level.grid.volumes
