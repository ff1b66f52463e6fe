"""A field, gathered for a picture. Every cell has points of its own, so jumps stay."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyvista
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from ...mesh import Grid, lattice, subdivision
from ...quadrature import Pieces
from ...spaces import CellField
from ...support import InputError, check_number, largest, lengths, on_first_rank
from ..fields.functions import Outcome, array_of, lives_on_facets
from ..files.paraview import as_columns

_CELL_TYPES = {2: pyvista.CellType.LINE, 3: pyvista.CellType.TRIANGLE, 4: pyvista.CellType.TETRA}
ZONES = ("contact", "plastic")
_MOST_PARTS = 200_000
_DEFORMATION = 0.08


@dataclass(frozen=True)
class Scene:
    """A field on rank 0: `cells` has the point data "values", and "vectors" for a vector field.

    Attributes:
        boundary: The boundary facets with their values, for a field that lives on those.
        mesh: The cells of the mesh, if `cells` are parts of them that show a polynomial.
        magnified: The factor on the displacement, if the cells are moved by that.
    """

    name: str
    dim: int
    cells: pyvista.UnstructuredGrid
    boundary: pyvista.UnstructuredGrid | None
    mesh: pyvista.UnstructuredGrid | None = None
    magnified: float | None = None

    @property
    def values(self) -> np.ndarray:
        """What is to be shown in colour."""
        return (self.boundary or self.cells).point_data["values"]

    @cached_property
    def colours(self) -> ScalarMappable:
        """The scale for those."""
        values = self.values
        if self.name in (*ZONES, "mesh"):
            return ScalarMappable(Normalize(0, 1), ListedColormap(["#f4f4f4", "#d95f02"]))
        if self.name == "indicators" and values.max() > 0:
            least = max(values.min(), 1e-6 * values.max())
            return ScalarMappable(LogNorm(least, values.max(), clip=True), "magma")
        ends = np.array([values.min(), values.max()])
        if self.boundary is None:
            # A singularity would otherwise take up all the colours.
            sizes = self.cells.compute_cell_sizes()["Area" if self.dim == 2 else "Volume"]
            weights = np.bincount(self.cells.cell_connectivity, np.abs(sizes).repeat(self.dim + 1))
            bulk = np.quantile(values, [0.002, 0.998], weights=weights, method="inverted_cdf")
            ends = bulk if 0 < 2 * np.ptp(bulk) < np.ptp(ends) else ends
        if np.ptp(ends) < 1e-9 * np.abs(ends).max():  # Rounding errors are no pattern.
            ends = ends + 0.05 * np.abs(ends) * [-1, 1]
        return ScalarMappable(Normalize(*ends), "viridis")


def _gathered(
    grid: Grid, corners: np.ndarray, values: np.ndarray, simplices: np.ndarray | None = None
) -> pyvista.UnstructuredGrid:
    """Cells with values at their points; `simplices` divide each, if those are not its vertices."""
    values = np.broadcast_to(values, (*values.shape[:-2], *corners.shape[1:]))
    corners, values = (on_first_rank(grid.comm, np.asarray(a, float)) for a in (corners, values))
    connectivity = np.arange(corners[0].size).reshape(-1, corners.shape[1])
    if simplices is not None:
        connectivity = connectivity[:, simplices].reshape(-1, simplices.shape[1])
    if not connectivity.size:
        return pyvista.UnstructuredGrid()
    kind = _CELL_TYPES[connectivity.shape[1]]
    cells = pyvista.UnstructuredGrid({kind: connectivity}, as_columns(corners))
    cells.point_data["values"] = as_columns(values if values.ndim == 2 else lengths(values, keep=2))
    if values.shape[:-2] == (grid.dim,):
        cells.point_data["vectors"] = as_columns(values)
    return cells


def gather(outcome: Outcome, grid: Grid, name: str, magnify: object = None) -> Scene:
    """Collect a field of a result on rank 0. Collective."""
    values = (
        np.zeros(grid.size) if name == "mesh" else array_of(outcome, grid, name, outcome.degree)
    )
    boundary = None
    if name in outcome.fields and lives_on_facets(outcome.fields[name]):
        facets = Pieces.of(grid, grid.exterior).coordinates()
        boundary, values = _gathered(grid, facets, values[grid.exterior]), np.zeros(grid.size)
    label = f"|{name}|" if values.ndim > 2 else name
    shape, factor = CellField(grid, grid.map.corners), None
    if name == "von_mises" or magnify is not None:
        shape, factor = _deformed(outcome, grid, magnify)
    field = CellField(grid, np.atleast_2d(values))
    if (highest := max(field.degree, shape.degree)) == 1 and factor is None:
        return Scene(label, grid.dim, _gathered(grid, grid.map.corners, values), boundary)
    cuts = int(np.clip((_MOST_PARTS / grid.global_size) ** (1 / grid.dim), 2, 2 * highest))
    points, simplices = lattice(grid.dim, cuts), subdivision(grid.dim, cuts)
    parts = _gathered(grid, shape.at(points), field.at(points), simplices)
    cells = _gathered(grid, shape.at(np.eye(grid.dim + 1)), np.zeros(grid.size))
    return Scene(label, grid.dim, parts, None, cells, factor)


def _deformed(outcome: Outcome, grid: Grid, magnify: object) -> tuple[CellField, float]:
    """The displaced points, and the factor; by default a round one that makes the change show."""
    if outcome.u.ufl_shape != (grid.dim,):
        raise InputError("magnify is for the displacement of an elastic body")
    u = CellField(grid, array_of(outcome, grid, "u", outcome.degree))
    if magnify is None:
        most = largest(grid.comm, lengths(u.coefficients, keep=2))
        magnify = float(f"{_DEFORMATION * grid.extent / most:.0e}") if most > 0 else 1
    factor = check_number("magnify", magnify)
    places = CellField(grid, grid.map.corners).in_degree(outcome.degree)
    return CellField(grid, places + factor * u.coefficients), factor
