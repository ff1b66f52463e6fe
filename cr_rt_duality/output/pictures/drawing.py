"""A scene as a Matplotlib figure."""

import warnings

import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ...support import InputError, check_flag, check_kind, check_number
from .rates import new_axes, plain
from .rendering import can_render, render
from .scenes import ZONES, Scene


def _checked_cut(cut: object) -> tuple[str, float | None] | None:
    if cut is None:
        return None
    if not (isinstance(cut, tuple | list) and len(cut) == 2 and str(cut[0]) in ("x", "y", "z")):
        raise InputError(f'cut must be like ("z", 0.5), not {cut!r}')
    return cut[0], None if cut[1] is None else check_number("the place of cut", cut[1])


def draw(
    scene: Scene,
    *,
    cut: tuple[str, float | None] | None = None,
    spatial: bool | None = None,
    edges: bool | None = None,
    title: str = "",
) -> Figure:
    """Draw a scene flat, or rendered in space; see docs/output.md for the options."""
    spatial, edges = check_flag("spatial", spatial), check_flag("edges", edges)
    check_kind("title", title, str, "a text")
    cut = _checked_cut(cut)
    spatial = scene.dim == 3 and cut is None if spatial is None else spatial
    if spatial and not can_render():
        warnings.warn(
            "no OpenGL was found (install libosmesa6), so the picture is flat", stacklevel=4
        )
        spatial = False
    letter, position = cut or ("z" if not spatial else "y", None)
    axis, origin = "xyz".index(letter), np.array(scene.cells.center)
    # A plane along mesh faces would belong to the cells on both of its sides.
    origin[axis] = (origin[axis] if position is None else position) + 1e-7 * scene.cells.length
    if scene.magnified is not None:
        title = title or f"displacement × {scene.magnified:g}"
    figure, axes = new_axes(title=plain(title))
    if spatial:
        with pyvista.vtk_verbosity("error"):  # VTK warns when it finds no screen.
            # A deformed body is most stressed at its surface, so it is shown whole.
            knife = None if cut is None and scene.magnified is not None else letter
            axes.imshow(render(scene, knife, origin, edges), interpolation="hanning")
        axes.set_axis_off()
    else:
        _draw_flat(axes, scene, axis, origin, edges)
    if scene.name != "mesh":
        colours, ticks = scene.colours, [0, 1] if scene.name in ZONES else None
        values, (low, high) = scene.values, colours.get_clim()
        extend = ("neither", "min", "max", "both")[(values.min() < low) + 2 * (values.max() > high)]
        figure.colorbar(colours, ax=axes, label=scene.name, shrink=0.85, ticks=ticks, extend=extend)
    return figure


def _draw_flat(axes: Axes, scene: Scene, axis: int, origin: np.ndarray, edges: bool | None) -> None:
    cells, boundary, mesh_cells, kept = scene.cells, scene.boundary, scene.mesh, [0, 1]
    if scene.dim == 3:
        normal, kept = np.eye(3)[axis], [i for i in range(3) if i != axis]
        cells = cells.slice(normal, origin=origin)
        boundary = boundary and boundary.slice(normal, origin=origin)
        mesh_cells = mesh_cells and mesh_cells.slice(normal, origin=origin)
        if not cells.n_cells:
            raise InputError(f"the plane {'xyz'[axis]} = {origin[axis]:.4g} misses the mesh")
        position = round(origin[axis] / scene.cells.length, 6) * scene.cells.length
        axes.set_title(f"{axes.get_title()}, {'xyz'[axis]} = {position:.3g}".lstrip(", "))
    surface = cells.extract_surface(algorithm=None)
    triangles = surface.triangulate()
    across, up = triangles.points[:, kept].T
    mesh = Triangulation(across, up, triangles.regular_faces)
    if boundary is None and scene.name != "mesh":
        style = {"cmap": scene.colours.cmap, "norm": scene.colours.norm, "rasterized": True}
        axes.tripcolor(mesh, triangles["values"], shading="gouraud", **style)  # type: ignore[call-overload]
    if edges or (edges is None and (scene.name in ("mesh", *ZONES) or boundary is not None)):
        lines = (mesh_cells or surface).extract_all_edges()
        segments = lines.points[lines.lines.reshape(-1, 3)[:, 1:]][..., kept]
        width = float(np.clip(20 / np.sqrt((mesh_cells or surface).n_cells), 0.03, 0.6))
        # Long lines with breaks are drawn much faster than single segments.
        broken = np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        for part in np.array_split(broken, len(broken) // 10_000 + 1):
            axes.plot(
                *part.reshape(-1, 2).T, color="0.15", linewidth=width, rasterized=True, snap=False
            )
    if boundary is not None and boundary.n_cells:
        ends = boundary.cast_to_unstructured_grid().cells.reshape(-1, 3)[:, 1:]
        shades = scene.colours.to_rgba(boundary.point_data["values"][ends[:, 0]])
        facets = list(boundary.points[ends][..., kept])
        axes.add_collection(LineCollection(facets, colors=shades, linewidths=5))
    if "vectors" in surface.point_data:
        _draw_arrows(axes, triangles, kept)
    axes.set(xlabel="xyz"[kept[0]], ylabel="xyz"[kept[1]], aspect="equal")
    axes.margins(0.02)


def _draw_arrows(axes: Axes, triangles: pyvista.PolyData, kept: list[int]) -> None:
    """One arrow for each box of a coarse raster, from the cell nearest to the box's centre."""
    centres, vectors = (
        a[triangles.regular_faces].mean(axis=1)[:, kept]
        for a in (triangles.points, triangles.point_data["vectors"])
    )
    scaled = (centres - centres.min(axis=0)) / (np.ptp(centres, axis=0).max() or 1) * 21.99
    order = np.argsort(np.abs(scaled % 1 - 0.5).sum(axis=1))
    chosen = order[np.unique(scaled[order].astype(int), axis=0, return_index=True)[1]]
    if (longest := np.quantile(np.hypot(*vectors[chosen].T), 0.95)) > 0:
        arrows = *centres[chosen].T, *vectors[chosen].T
        axes.quiver(*arrows, color="white", pivot="middle", scale=26 * longest, width=0.004)
