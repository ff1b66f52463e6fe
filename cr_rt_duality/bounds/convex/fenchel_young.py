"""Bounds for any convex densities with finite conjugates:

    I(v) − min I ≤ ∫ φ(∇v) − s·∇v + φ*(s) + ψ(v) − t·v + ψ*(t),   s = y + τ,   t = div s + f.

Of τ only a radius is known, so the terms are taken at their largest within it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import ufl

from ...admissible import Dual, Pair
from ...data import Densities, Density, Load, along_axis, derivative, unbounded_cells
from ...mesh import Grid
from ...quadrature import Evaluator, Pieces, extremes, integrate
from ...spaces import CellField, Flux, restricted
from ...support import CrRtError, Expr, anywhere, lengths, total
from ..common.energy import (
    QUADRATURE_SHARE,
    Bounds,
    Misfit,
    Norm,
    integrate_energy,
    rounding_allowance,
)
from ..common.rounding import of_energy, of_loads, widened
from ..residuals.defect import residual_radius
from ..residuals.oscillation import oscillation, unresolved
from .power import power_rise, small_lifting
from .radial import RadialConjugate


def convex_bounds(
    pair: Pair[Flux],
    load: Load,
    densities: Densities,
    norm: Norm | None = None,
    power: Expr | None = None,
) -> Bounds:
    """The bounds from an admissible pair; with a term ψ, the better of two.

    Args:
        power: The exponent q, if φ* is known to be |s|^q / q. Other formulas may lose digits
            inside, as √(1 + r²) − 1 does.
    """
    bound, comm = partial(_bounds, pair, load, densities, norm, power), pair.y.flux.grid.comm
    if densities.psi is None:
        return bound(is_balanced=True)
    found = [bound(is_balanced=False)]
    # A weak ψ has a steep conjugate, which magnifies all that div y + f has in it. But φ* may be
    # infinite within the radius that balancing needs.
    with suppress(CrRtError):
        found.append(bound(is_balanced=True))
    return min(found, key=lambda bounds: (len(bounds.projected), total(comm, bounds.indicators)))


def _radius(
    y: Dual[Flux], load: Load, in_psi: np.ndarray | None
) -> tuple[Load, np.ndarray, np.ndarray]:
    """The load that is covered, the radius of τ, and by how much t is uncertain.

    Args:
        in_psi: Flags of the cells on which τ leaves f − f_h to ψ*; None if it leaves all to it.
    """
    grid = y.flux.grid
    if in_psi is None:
        load, radius = oscillation(load, replace(y, source=None), 1, np.zeros(grid.size, bool))
        # A Raviart–Thomas field carries the errors of g_h into the cells, where ψ takes them up.
        shifts = load.uncertainty - load.f_error
        return load, radius + shifts * grid.map.diameters / grid.dim, shifts
    load, radius = oscillation(load, y, 1, ~in_psi)
    # Without a Dirichlet boundary, only ψ can take up the mean of what the balance misses.
    shift = 0.0 if load.boundary.has_free_constant else load.net_error / grid.measure
    sizes = y.defect + load.uncertainty + shift
    return load, radius + residual_radius(sizes, load.boundary, y), np.full(grid.size, shift)


def _bounds(
    pair: Pair[Flux],
    load: Load,
    d: Densities,
    norm: Norm | None,
    power: Expr | None,
    is_balanced: bool,
) -> Bounds:
    v, y, flux, grid = pair.v.function, pair.y, pair.y.flux.field, pair.y.flux.grid
    in_psi = None
    if is_balanced:  # Where f is unbounded, no bounded field can make up for it.
        in_psi = unbounded_cells(grid, load.f) if d.psi else np.zeros(grid.size, bool)
    load, radius, shift = _radius(y, load, in_psi)
    by_majorants = load.scheme.uses_majorants
    phi_star = d.phi_star or RadialConjugate(grid, d.phi, flux.ufl_shape).near(
        y.flux, np.sqrt(np.prod(flux.ufl_shape)) * radius, ufl.grad(v) if by_majorants else None
    )

    lifted = None if power is None else small_lifting(pair.v, load)
    slope = lifted.slope if lifted else ufl.grad(v)

    def dual_part(s: Expr) -> Expr:
        return phi_star(s) - ufl.inner(s, slope)

    energy = d.phi(slope)
    gap, sizes = energy + dual_part(flux), [energy, ufl.inner(flux, slope)]
    uncertain: list[tuple[Density, Expr, np.ndarray]] = [(dual_part, flux, radius)]
    if d.psi and (psi_star := d.psi_star):

        def source_part(t: Expr) -> Expr:
            return psi_star(t) - ufl.inner(t, v)

        t = ufl.div(flux) + load.f if in_psi is None else y.source
        if in_psi is not None and anywhere(grid.comm, in_psi):
            t = restricted(grid, in_psi, t + unresolved(load, y), t)
        energy, gap = energy + d.psi(v), gap + d.psi(v) + source_part(t)
        uncertain.append((source_part, t, shift))
        sizes += [d.psi(v), ufl.inner(t, v)]
    # φ(r + t) is φ(r) + y·t, plus the rise of the gap from r to r + t.
    carried = ufl.inner(flux, lifted.rest) if lifted else 0
    found = integrate_energy(grid, v, energy, [gap], load, True, carried)
    upper, own, noise = found.upper, found.terms[0], rounding_allowance(grid, sizes)
    gaps = own + noise
    accuracy = QUADRATURE_SHARE * abs(total(grid.comm, gaps))
    if power is not None and by_majorants:
        rise, uncertain = power_rise(power, flux, radius, gaps), []
        if lifted:
            more = power_rise(1 + 1 / (power - 1), lifted.polynomial, lifted.radius, gaps)
            upper += total(grid.comm, more)
            rise += more + radius * lifted.radius * grid.map.volumes
        gaps = gaps + rise
    elif power is not None and anywhere(grid.comm, radius):
        rough = _radial_rise(grid, phi_star, v, flux, radius)
        if total(grid.comm, rough) <= accuracy:
            gaps, uncertain = gaps + rough, uncertain[1:]
    # A step of about the size of the error keeps the rise at the order of the gap.
    step = np.clip(np.sqrt(accuracy / (total(grid.comm, found.sizes) or 1)), 1e-7, 1e-3)
    step = step if by_majorants else 1e-3
    gaps += sum(_rise(grid, *term, accuracy, step) for term in uncertain)
    rest = gaps - own - noise
    if power is None:
        lost = Evaluator(grid, ufl.as_vector([energy, gap])).rounding_errors()
        lost = 2 * np.nan_to_num(lost, posinf=0) * grid.map.volumes
        upper, gaps = upper + total(grid.comm, lost[0]), gaps + 2 * lost[0] + lost[1]
        noise = noise + 2 * lost[0] + lost[1]
    bounds = Bounds(v, y.flux, upper, gaps + found.errors, norm, load.projected)
    held = grid.exterior & ~load.boundary.neumann
    rounding = of_energy(pair, held, energy, found.sizes) + of_loads(load, v)[0]
    if power is not None and norm is not None and not lifted:
        least, most = (norm.power * np.maximum(found.stored, 0)) ** (1 / norm.power)
        bounds = replace(bounds, size=(least, most))
    if not load.scheme.gives_misfit:
        return widened(bounds, found, rounding, noise)
    stress = derivative(d.phi, slope)
    misfit = Misfit(stress - flux, flux, np.abs(own - found.term_errors[0]), np.maximum(rest, 0))
    return widened(bounds, found, rounding, noise, misfit)


def _radial_rise(
    grid: Grid, phi_star: Density, v: Expr, flux: CellField, radius: np.ndarray
) -> np.ndarray:
    """A cheap bound of the rise of φ*(s) − s·∇v, from its largest slope."""
    most = CellField.constant(grid, lengths(flux.coefficients, keep=2).max(axis=0) + radius)
    slope = derivative(partial(along_axis, phi_star, flux.ufl_shape), most)
    slope += ufl.sqrt(ufl.inner(ufl.grad(v), ufl.grad(v)))
    found = extremes(slope, Pieces.of(grid))
    return np.where(radius > 0, found.high, 0) * radius * grid.map.volumes


def _rise(
    grid: Grid,
    function: Callable[[Expr], Expr],
    centre: Expr,
    radius: np.ndarray,
    accuracy: float,
    least_step: float,
) -> np.ndarray:
    """On each cell, by how much a convex function's integral can grow within a radius of a field.

    The ball lies in a cross-polytope, where a convex function is largest at a corner. A very small
    rise is bounded by its share of a larger one, which enclosures can resolve.
    """
    rises, shape = np.zeros(grid.size), centre.ufl_shape
    if not anywhere(grid.comm, radius):
        return rises
    count, size = int(np.prod(shape)), np.nan_to_num(lengths(Evaluator(grid, centre)()), posinf=0)
    longer = np.maximum(radius, least_step * size) + 1e-300
    step, share = (CellField.constant(grid, a) for a in (np.sqrt(count) * longer, radius / longer))
    units = [ufl.as_tensor(e.tolist()) if shape else 1 for e in np.eye(count).reshape(-1, *shape)]
    corners = [centre + sign * step * e for e in units for sign in (1, -1)]
    # In the user's units, the square of a density might overflow or vanish.
    unit = accuracy / grid.measure or 1.0
    squares = sum((share / unit * (function(one) - function(centre))) ** 2 for one in corners)
    cells = Pieces.of(grid, radius > 0)
    found = integrate(squares, cells, 0.05, "the conjugate", atol=grid.measure * (accuracy > 0))
    rises[radius > 0] = unit * np.sqrt(found.value + found.error) * np.sqrt(cells.measures)
    return rises
