"""A `Result` for a solution on the pixels: its bounds, and its functions on a small mesh."""

import math
from collections.abc import Sequence

import numpy as np

from ..adapt.results.result import Result
from ..admissible import scaled_globally
from ..mesh import CellData, Domain, Grid, Refinement, mark_bulk, pack, unpack
from ..output.fields.functions import field_function
from ..output.text.summary import Record
from ..spaces import CellField, ContinuousField, Flux
from ..support import total
from .channel import Channel
from .level import PixelLevel
from .raster import Raster

_CELLS, _MARKED = 12_000, 0.8
# The mesh is fitted to a picture of about this many pixels a side.
_SKETCH = 256


def result_on_mesh(
    coarse: Domain,
    channel: Channel,
    level: PixelLevel,
    converged: bool,
    history: Sequence[Record],
    reason: str,
) -> Result:
    """The error bounds are those of its u, and its indicators add up to the gap. Collective."""
    picture, pixel, band = channel.raster(level.picture), channel.side, level.band
    grid, cell_data = _fitted(coarse, picture, level.distance / 2)
    comm, (u, linear, misses) = grid.comm, _continuous(picture, grid)
    error = level.distance + math.sqrt(total(comm, misses))
    size = math.sqrt(total(comm, squared_norms(u, CellField.constant(grid, 0 * misses)))) - error
    middles = (linear.coefficients.sum(axis=0) - linear.coefficients) / 2
    gaps = Raster(band.whole(level.gaps), pixel).project(grid)[0].coefficients.mean(axis=0)
    gaps *= grid.map.volumes
    return Result(
        problem="RasterROF",
        converged=converged,
        reason=reason,
        projected=(),
        history=tuple(history),
        norm="L2",
        error_bound=error,
        relative_error_bound=error / size if size > 0 else math.inf if error else 0.0,
        domain=pack(grid, cell_data, coarse),
        u_cr=grid.cr.function(grid.cr.mean(middles, grid.map.volumes), "u_cr"),
        u=u.function("u"),
        z=_flux(grid, band.whole_flux(level.flux), pixel).function(),
        indicators=field_function(grid, "indicators", gaps * level.gap / (total(comm, gaps) or 1)),
    )._kept()


def squared_norms(first: CellField, second: CellField) -> np.ndarray:
    """Of the difference of two fields of degree 1 at most, on each triangle."""
    values = first.in_degree(1) - second.in_degree(1)
    return ((values**2).sum(axis=0) + values.sum(axis=0) ** 2) * first.grid.map.volumes / 12


def _continuous(picture: Raster, grid: Grid) -> tuple[ContinuousField, CellField, np.ndarray]:
    """A function near the picture, the projection that it averages, and its squared distances."""
    linear, rest = picture.project(grid)
    u = ContinuousField(grid, grid.p1, grid.p1.mean(linear.coefficients, grid.map.volumes))
    return u, linear, rest + squared_norms(u, linear)


def _fitted(coarse: Domain, picture: Raster, distance: float) -> tuple[Grid, CellData]:
    """Small cells where a continuous function misses the picture, down to about that distance."""
    _, grid, cell_data = unpack(coarse)
    stride = -(-max(picture.values.shape) // _SKETCH)
    sketch = Raster(picture.values[::stride, ::stride], picture.pixel * stride)
    smallest = sketch.pixel * (2 if stride > 1 else 1 / 16)
    while grid.global_size < _CELLS:
        misses = _continuous(sketch, grid)[2] * (grid.map.diameters > smallest)
        if total(grid.comm, misses) <= max(distance, 1e-6 * np.abs(sketch.values).max()) ** 2:
            break
        marked = mark_bulk(grid.comm, misses, _MARKED)
        grid, cell_data = Refinement.of(grid).split(marked).carry(cell_data)
    return grid, cell_data


def _flux(grid: Grid, edges: np.ndarray, pixel: float) -> Flux:
    """An admissible field near the one with these fluxes through the pixels' edges."""
    places = grid.map.corners / pixel
    i, j = np.clip(places.astype(int), 0, np.array(edges.shape[:0:-1])[:, None, None] - 2)
    x, y = places - [i, j]
    across = (1 - x) * edges[0, j, i] + x * edges[0, j, i + 1]
    up = (1 - y) * edges[1, j, i] + y * edges[1, j + 1, i]
    return scaled_globally(Flux.of(CellField(grid, np.array([across, up]))).joined(grid.exterior))
