"""A script for child.py that turns VTK files into plain arrays, through PyVista.

VTK ends its process on some damaged files.
"""

from pathlib import Path

import numpy as np
import pyvista as pv


def arrays_of(path: Path) -> dict[str, np.ndarray]:
    """The mesh and its arrays. Polygons of more than four corners also come as triangles."""
    with pv.VtkErrorCatcher(send_to_logging=False) as caught:
        found = pv.get_reader(path).read()
    # VTK goes on after a fault, with whatever the memory held.
    if faults := [event.alert for event in caught.events if "version" not in event.alert]:
        raise ValueError(faults[0].replace(str(path), "it"))
    grid = found.cast_to_unstructured_grid()
    arrays = {"points": np.reshape(grid.points, (-1, 3)), "types": np.empty(0, np.uint8)}
    if grid.n_cells:
        arrays |= {"types": grid.celltypes, "offsets": grid.offset, "nodes": grid.cell_connectivity}
        arrays |= _triangulated(arrays)
    for kind, group in {
        "cell": grid.cell_data,
        "point": grid.point_data,
        "field": found.field_data,
    }.items():
        values = {f"{kind}:{name}": np.asarray(group[name]) for name in group}
        arrays |= {name: a for name, a in values.items() if a.dtype.kind in "iuf" and a.ndim == 1}
    return {name: np.asarray(values) for name, values in arrays.items()}


def _triangulated(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    widths = np.diff(arrays["offsets"])
    is_chosen = (arrays["types"] == pv.CellType.POLYGON) & (widths > 4)
    if not is_chosen.any():
        return {}
    nodes, widths = arrays["nodes"][is_chosen.repeat(widths)], widths[is_chosen]
    polygons = pv.PolyData(arrays["points"], np.insert(nodes, np.cumsum(widths) - widths, widths))
    polygons.cell_data["cell"] = np.flatnonzero(is_chosen)
    triangles = polygons.triangulate()
    if triangles.n_cells != (widths - 2).sum():
        raise ValueError("a polygon crosses itself or has no area")
    return {"triangles": triangles.regular_faces, "polygons": triangles.cell_data["cell"]}
