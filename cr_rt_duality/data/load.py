"""The load and the Neumann flux: their means, and the size of what the means leave out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import ufl

from ..bounds.friedrichs import trace_factors
from ..quadrature import Extremes, Pieces, evaluate, extremes, integrate, is_polynomial
from ..spaces.fields import CellField
from ..spaces.flux import Flux
from ..support.arrays import lengths
from ..support.errors import InputError
from ..support.expressions import Expr
from ..support.parallel import anywhere, total, totals
from .means import cell_means, facet_means

if TYPE_CHECKING:
    from ..adapt.level import Level

# With no Dirichlet boundary, a net load that is proven to be below this share counts as zero.
_BALANCE = 1e-6


class Load:
    """The data f and g on one level. Either is replaced by its means if it is too singular.

    Against divergence-free functions, f and g do the same work as f − ∇q and g + q n, but for a
    term on the Dirichlet boundary. If there is such a `potential` q, all else refers to the latter.

    Attributes:
        means: f_h.
        outflow: The integral of g over each Neumann facet.
        net: The integral of f plus that of g.
        net_error: By how much quadrature and rounding may have changed `net`.
    """

    def __init__(self, level: Level):
        grid = self._grid = level.grid
        self._projected, self._contact = level.projected, level.contact
        self.f, self.g = level.data("f"), level.boundary_data("g")
        self.potential, self._held = level.setting.problem._potential(level), []
        if (q := self.potential) is not None:
            push = q * ufl.FacetNormal(grid.mesh)
            self.f, self._held = self.f - ufl.grad(q), [(level.dirichlet, push)]
            if anywhere(grid.comm, level.neumann):
                free = level.neumann & ~np.any([flags for flags, _ in self.g], axis=0)
                self.g = [*((flags, g + push) for flags, g in self.g), (free, push)]
        # Without a Dirichlet boundary, the sign of the net load decides whether a minimum exists.
        is_first = grid is level.setting.grid or "load is weighed" not in level.setting.memo
        rtol = 1e-11 if level.setting.floats and is_first else None
        is_covered = self._is_covered(level)
        self.means, self._f_error = cell_means(grid, self.f, "f", rtol, rigorous=is_covered)
        if level.setting.problem._constants() == "determined":
            rtol = 1e-10  # See `oscillation`.
        self._g_means, self._g_error = facet_means(grid, self.g, "g", rtol)
        self._neumann = level.neumann
        has_g = any(expression != 0 for _, expression in self.g)
        self._areas = grid.facet_measures if has_g else np.zeros((1, 1))
        self.outflow = self._g_means * self._areas
        if anywhere(grid.comm, np.isinf(self._g_error)):
            self.project("g")
        if anywhere(grid.comm, np.isinf(self._f_error)):
            self.project("f")
        if level.setting.floats:
            self._weigh_up(level)
        if not is_covered:
            self.project("f")

    def _is_covered(self, level: Level) -> bool:
        """Whether f is regular enough for the problem's bound, which is decided once a run."""
        memo, power = level.setting.memo, level.setting.problem._load_power()
        if "f is covered" not in memo:
            memo["f is covered"] = is_polynomial(level.grid, self.f, 12) or _is_finite(
                self.f, Pieces.of(level.grid), power
            )
        return memo["f is covered"]

    def unbounded_cells(self) -> np.ndarray:
        """Flags of the cells on which f has no finite enclosure."""
        found = extremes(
            self.f, Pieces.of(self._grid), lambda found: np.ones(found.low.shape, bool)
        )
        return ~np.isfinite(lengths(found.high - found.low))

    def rest(self, y: Flux) -> Expr:
        """What f and the divergence of y have beyond their cell means."""
        rest = self.f - CellField.constant(self._grid, self.means)
        return rest if y.higher_order is None else rest + ufl.div(y.higher_order)

    def _weigh_up(self, level: Level) -> None:
        grid, constants = level.grid, level.setting.problem._constants()
        self.net = totals(grid.comm, self.means * grid.volumes + self.outflow.sum(axis=-2))
        size = total(grid.comm, np.abs(self.means) * grid.volumes) + total(
            grid.comm, np.abs(self.outflow)
        )
        quadrature = total(grid.comm, self.uncertainty * grid.volumes)
        self.net_error = quadrature + 1e-12 * (size + self._scale(level))
        is_first = "load is weighed" not in level.setting.memo
        is_weighed = level.setting.memo.setdefault(
            "load is weighed", quadrature <= _BALANCE * (size + self._scale(level))
        )
        is_estimate = not self._is_covered(level) or {"f", "g"} & self._projected
        if constants == "free":
            if np.abs(self.net).max() > self.net_error and (is_first or not is_estimate):
                raise InputError(
                    "the Neumann data are incompatible: with no Dirichlet boundary, the "
                    "integral of f plus that of g must be 0, but it is "
                    f"{np.array2string(self.net, precision=6)}"
                )
            self.means = self.means - self.net[..., None] / grid.measure
            self._f_error = self._f_error + np.linalg.norm(self.net) / grid.measure
            if not is_weighed or "f" in self._projected:
                # The least imbalance would leave no minimum, and it cannot be ruled out.
                self.project("f")
                if anywhere(grid.comm, self._g_error):
                    self.project("g")
        elif constants == "bounded below" and quadrature > 1e-8 * size:
            # Nothing bounds the mean of the error, which an uncertain net load would multiply.
            for name, error in (("f", self._f_error), ("g", self._g_error)):
                if anywhere(grid.comm, error):
                    self.project(name)

    def _scale(self, level: Level) -> float:
        """The integral of |f| and |g|, roughly: on a coarse mesh, all their means may vanish."""
        grid, memo = self._grid, level.setting.memo
        if "size of the load" not in memo:
            parts = [(None, level.data("f")), *level.boundary_data("g")]
            sizes = (
                integrate(
                    ufl.sqrt(ufl.inner(e, e)), Pieces.of(grid, flags), 0.5, None, rigorous=False
                )
                for flags, e in parts
            )
            memo["size of the load"] = sum(total(grid.comm, size.value) for size in sizes)
        return memo["size of the load"]

    def project(self, name: str) -> None:
        """Replace f or g by its means."""
        self._projected.add(name)
        if name == "f":
            self.f = CellField.constant(self._grid, self.means)
            self._f_error = np.zeros_like(self._f_error)
        else:
            self.g = self._by_facet(self._neumann, self._g_means)
            self._g_error = np.zeros_like(self._g_error)

    def _by_facet(self, flags: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, Expr]]:
        """Facet-wise constants as boundary data, one piece for each facet number."""
        numbers = np.arange(self._grid.dim + 1)
        fields = (CellField.constant(self._grid, values[..., i, :]) for i in numbers)
        return [(flags & (numbers == i)[:, None], field) for i, field in enumerate(fields)]

    @property
    def uncertainty(self) -> np.ndarray:
        """A cell-wise constant load that covers the quadrature errors of f_h and g_h."""
        return self._f_error + (self._g_error * self._areas).sum(axis=0) / self._grid.volumes

    def oscillation(self, y: Flux, power: int, cells: np.ndarray | bool = True) -> np.ndarray:
        """Bound a field τ on each cell that makes up for f − f_h and g − g_h.

        Args:
            power: 2 for the L² norm of τ, 1 for its maximum, which is dual to L¹.
            cells: Flags of the cells on which f counts; False for g alone.
        """
        grid, result = self._grid, np.zeros(self._grid.size)
        if cells is False and total(grid.comm, self._g_error) > 1e-8 * total(
            grid.comm, np.abs(self._g_means)
        ):
            self.project("g")  # With no constraint on div y, nothing absorbs an uncertain mean.
        if (
            cells is not False
            and (sizes := self._in_cells(y, power, np.broadcast_to(cells, grid.size))).any()
        ):
            result += sizes * grid.diameters / (np.pi if power == 2 else 2)
        if (sizes := self._on_facets(y, power)).any():
            ratios = grid.facet_measures / grid.volumes * trace_factors(grid.dim)[power - 1]
            result += (sizes * ratios ** (1 / power)).sum(axis=0) * grid.diameters
        return result

    def _in_cells(self, y: Flux, power: int, cells: np.ndarray) -> np.ndarray:
        grid, result = self._grid, np.zeros(self._grid.size)
        if y.higher_order is None and is_polynomial(grid, self.f, 0):
            return result
        if (sizes := _norms(self.rest(y), Pieces.of(grid, cells), power)) is None:
            self.project("f")
            return self._in_cells(y, power, cells)
        result[cells] = sizes
        return result

    def _on_facets(self, y: Flux, power: int) -> np.ndarray:
        grid, sizes = self._grid, np.zeros(self._g_error.shape)
        pieces = [(flags, g) for flags, g in self.g if not is_polynomial(grid, g, 0)]
        if y.higher_order is not None:
            covered = np.any([flags for flags, _ in self.g], axis=0)
            others = (self._neumann | self._contact) & ~covered, ufl.zero(*self.f.ufl_shape)
            higher_order = ufl.dot(y.higher_order, ufl.FacetNormal(grid.mesh))
            pieces = [(flags, g - higher_order) for flags, g in [*self.g, others]]
        for flags, g in pieces:
            for part, mean in self._by_facet(flags, self._g_means):
                facets = Pieces.of(grid, part)
                if (norms := _norms(g - mean, facets, power)) is None:
                    self.project("g")
                    return self._on_facets(y, power)
                sizes[part] = norms + self._g_error[part] * facets.measures ** (1 - 1 / power)
        return sizes

    def boundary_work(self, v: Expr, atol: float) -> tuple[np.ndarray, np.ndarray]:
        """The work done on v through each cell's boundary facets, and its quadrature error."""
        work = np.zeros((2, self._grid.size))
        for flags, g in self.g + self._held:
            if g != 0:
                facets = Pieces.of(self._grid, flags)
                integrals = integrate(ufl.inner(g, v), facets, 0, "g", atol=atol)
                # The work of a potential may cancel to a tiny part of its size.
                error = integrals.error + 1e-15 * np.abs(integrals.value) * bool(self._held)
                np.add.at(work.T, facets.cells, np.transpose([integrals.value, error]))
        return work[0], work[1]


def _is_finite(expression: Expr, pieces: Pieces, power: int) -> bool:
    """Whether `_norms` gives numbers, without the work of making them sharp."""
    if power == 2:
        return _norms(expression, pieces, power) is not None
    if _blows_up(expression, pieces):
        return False
    found = extremes(expression, pieces, lambda found: np.isfinite(found.high - found.low))
    return not anywhere(pieces.grid.comm, ~np.isfinite([found.low, found.high]))


def _blows_up(expression: Expr, pieces: Pieces) -> bool:
    """Whether values keep growing towards a vertex, which spares a long search for a bound."""
    corners = np.eye(pieces.dim + 1)
    steps = (corners + step * (corners.mean() - corners) for step in (1e-3, 1e-5, 1e-7, 1e-9))
    sizes = np.array([lengths(evaluate(expression, pieces, points), keep=2) for points in steps])
    return anywhere(pieces.grid.comm, (sizes[1:] > 1.2 * sizes[:-1]).all(axis=0))


def _norms(expression: Expr, pieces: Pieces, power: int) -> np.ndarray | None:
    """Upper bounds of the L² norms (power 2) or the maxima (power 1); None if one is infinite."""
    if power == 2:
        squares = integrate(ufl.inner(expression, expression), pieces, 0.02, None)
        return np.sqrt(squares.value + squares.error) if squares.is_bounded else None

    def is_sharp(found: Extremes) -> np.ndarray:
        return np.isfinite(found.high - found.low) & (
            (found.high - found.low <= 8 * np.maximum(found.most, -found.least))
            | (found.most == found.least)
        )

    found = extremes(expression, pieces, is_sharp)
    sizes = lengths(np.maximum(found.high, -found.low))
    return None if anywhere(pieces.grid.comm, ~np.isfinite(sizes)) else sizes
