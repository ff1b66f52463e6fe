"""The load f and the Neumann flux g, with their means."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from ...mesh import Grid
from ...quadrature import Pieces, integrate, is_polynomial
from ...spaces import CellField, ContinuousField, Flux
from ...support import Expr, InputError, anywhere, total, totals
from ..boundary.parts import Boundary, BoundaryData
from ..measure.means import Piecewise, by_facet_number, cell_means, facet_means, with_means
from ..measure.norms import has_finite_norm
from ..scheme import Scheme, scheme_of

# With no Dirichlet boundary, a net load that is proven to be below this share counts as zero.
BALANCE = 1e-6


@dataclass(frozen=True)
class Load:
    """The data f and g on one level. Either is replaced by its means if it is too singular.

    Against divergence-free functions, f and g do the same work as f − ∇q and g + q n, but for a
    term on the Dirichlet boundary. If there is such a `potential` q, all else refers to the latter.

    Attributes:
        means, g_means: f_h and g_h.
        f_error, g_error: The sizes of their quadrature errors.
        degree, leeway: Those of the level.
        net: Without a Dirichlet boundary, the integral of f plus that of g.
        net_error: By how much quadrature and rounding may have changed `net`.
        projected: The names of those that were replaced.
    """

    boundary: Boundary
    f: Expr
    g: Piecewise
    means: np.ndarray
    g_means: np.ndarray
    f_error: np.ndarray
    g_error: np.ndarray
    potential: ContinuousField | None
    degree: int
    leeway: float = 0.0
    net: Any = None
    net_error: float = 0.0
    projected: frozenset[str] = frozenset()

    @property
    def grid(self) -> Grid:
        """The mesh."""
        return self.boundary.grid

    @property
    def scheme(self) -> Scheme:
        """The choices for the level."""
        return scheme_of(self.degree)

    @property
    def _areas(self) -> np.ndarray:
        has_g = any(expression != 0 for _, expression in self.g)
        return self.grid.map.facet_measures if has_g else np.zeros((1, 1))

    @cached_property
    def outflow(self) -> np.ndarray:
        """The integral of g over each Neumann facet."""
        return self.g_means * self._areas

    @property
    def uncertainty(self) -> np.ndarray:
        """A cell-wise constant load that covers the quadrature errors of f_h and g_h."""
        return self.f_error + (self.g_error * self._areas).sum(axis=0) / self.grid.map.volumes

    @property
    def doubt(self) -> float:
        """If contact forces alone bear the load, the share by which they may have to be larger."""
        if self.boundary.has_dirichlet or self.boundary.constant != "bounded below":
            return 0.0
        return self.net_error / (abs(float(self.net)) or 1)

    @cached_property
    def _pressure(self) -> Flux:
        assert self.potential is not None
        tensor = np.eye(self.grid.dim)[..., None, None] * self.potential.coefficients
        return Flux.split(CellField(self.grid, tensor))

    def plus_pressure(self, stress: Flux, sign: int) -> Flux:
        """The stress with q I added or taken off, which turns it from one load to the other."""
        return stress if self.potential is None else stress.plus(self._pressure, sign)

    def g_h(self, flags: np.ndarray) -> Piecewise:
        """The means of g on the flagged facets."""
        return by_facet_number(self.grid, flags, self.g_means[..., None, :])

    def by_means(self, *names: str) -> Load:
        """The load with f, g or both replaced."""
        load = replace(self, projected=self.projected.union(names))
        if "f" in names:
            f_h = with_means(self.grid, self.f, self.means, self.degree - 1)
            load = replace(load, f=f_h, f_error=np.zeros_like(self.f_error))
        if "g" in names:
            g_h = self.g_h(self.boundary.neumann)
            load = replace(load, g=g_h, g_error=np.zeros_like(self.g_error))
        return load

    def inexact(self, is_bad: Callable[[np.ndarray], np.ndarray] = np.abs) -> list[str]:
        """The names of those with a quadrature error somewhere, or with a bad one."""
        errors = {"f": self.f_error, "g": self.g_error}
        return [name for name, e in errors.items() if anywhere(self.grid.comm, is_bad(e))]


def discretise_load(
    f: Expr, g: BoundaryData, power: int, q: ContinuousField | None, replaced: frozenset[str]
) -> Load:
    """Take the means, and replace what the bounds cannot cover.

    Args:
        power: 2 if they cover square-integrable loads, 1 if bounded ones only.
        q: A potential to take off.
    """
    boundary, grid, pieces, given = g.boundary, g.boundary.grid, g.pieces, [(None, f), *g.pieces]
    if q is not None:
        f, push = f - ufl.grad(q), q * ufl.FacetNormal(grid.mesh)
        if anywhere(grid.comm, boundary.neumann):
            free = boundary.neumann & ~np.any([flags for flags, _ in pieces], axis=0)
            pieces = [*((flags, piece + push) for flags, piece in pieces), (free, push)]
    is_covered = boundary.once(
        "f is covered",
        lambda: is_polynomial(grid, f, 12) or has_finite_norm(f, Pieces.of(grid), power),
    )
    # Without a Dirichlet boundary, the sign of the net load decides whether a minimum exists.
    is_first = boundary.coarsest is None or "load is weighed" not in boundary.facts
    rtol = 1e-11 if is_first and not boundary.has_dirichlet else None
    means, f_error = cell_means(grid, f, "f", rtol, is_covered, g.degree if is_covered else 1)
    # With no constraint on the divergence of the flux, nothing absorbs an uncertain mean of g.
    g_means, g_error = facet_means(
        grid, pieces, "g", 1e-10 if boundary.constant == "determined" else rtol, g.degree
    )
    load = Load(boundary, f, pieces, means, g_means, f_error, g_error, q, g.degree)
    load = load.by_means(*load.inexact(np.isinf), *(replaced & {"f", "g"}))
    if not boundary.has_dirichlet:
        sizes = (rough_size(datum, Pieces.of(grid, flags)) for flags, datum in given)
        size = boundary.once("size of the load", lambda: sum(sizes))
        load = _weighed(load, size, may_refuse=is_first or (is_covered and not load.projected))
    return load if is_covered else load.by_means("f")


def balance_noise(grid: Grid, least: float) -> float:
    """The share of a load that rounding may leave as a net load, also that of the vertices."""
    return least + 2e-15 * np.abs(grid.box).max() / (grid.box[1] - grid.box[0]).min()


def rough_size(datum: Expr, pieces: Pieces) -> float:
    """The integral of |f| or |g|, roughly: on a coarse mesh, all their means may vanish."""
    found = integrate(ufl.sqrt(ufl.inner(datum, datum)), pieces, 0.5, None, rigorous=False)
    return total(pieces.grid.comm, found.value)


def _weighed(load: Load, whole_size: float, may_refuse: bool) -> Load:
    """The load with its net value, checked for what a missing Dirichlet boundary demands."""
    boundary, comm, grid = load.boundary, load.grid.comm, load.grid
    net = totals(comm, load.means * grid.map.volumes + load.outflow.sum(axis=-2))
    size = grid.integral(np.abs(load.means)) + total(comm, np.abs(load.outflow))
    error = grid.integral(load.uncertainty)
    load = replace(
        load, net=net, net_error=error + balance_noise(grid, 1e-12) * (size + whole_size)
    )
    is_weighed = boundary.once("load is weighed", lambda: error <= BALANCE * (size + whole_size))
    if boundary.constant == "bounded below" and error > 1e-8 * size:
        # The contact forces have to balance the net load, whose sign may hang on these digits.
        return load.by_means(*load.inexact())
    if boundary.constant != "free":
        return load
    if np.abs(net).max() > load.net_error and may_refuse:
        raise InputError(
            "the Neumann data are incompatible: with no Dirichlet boundary, the integral of f "
            f"plus that of g must be 0, but it is {np.array2string(net, precision=6)}"
        )
    f_error = load.f_error + np.linalg.norm(net) / grid.measure
    load = replace(load, means=load.means - net[..., None] / grid.measure, f_error=f_error)
    # The least imbalance would leave no minimum.
    return load if is_weighed and "f" not in load.projected else load.by_means("f", *load.inexact())
