"""A scene in space, by VTK."""

import os
import subprocess
import sys
from functools import cache
from typing import Any

import numpy as np
import pyvista

from .scenes import Scene

_MOST_EDGES = 30_000


@cache
def can_render() -> bool:
    """Whether VTK finds an OpenGL. If it does not, it crashes, so another process has to try."""
    trial = (
        "import pyvista; p = pyvista.Plotter(off_screen=True); p.add_mesh(pyvista.Cube()); "
        "p.screenshot()"
    )
    # Without X11's libraries, VTK also crashes on its way to OSMesa unless it is sent there.
    for setting in ({}, {"VTK_DEFAULT_OPENGL_WINDOW": "vtkOSOpenGLRenderWindow"}):
        command = [sys.executable, "-c", trial]
        if subprocess.run(command, env=os.environ | setting, capture_output=True).returncode == 0:
            os.environ.update(setting)
            return True
    return False


def render(scene: Scene, letter: str | None, origin: np.ndarray, edges: bool | None) -> np.ndarray:
    """The pixels of a graph in 2D, or of a body that is clipped across the axis `letter`."""
    shown = scene.boundary or scene.cells
    if scene.dim == 2 and (span := np.ptp(shown.point_data["values"])) > 0:
        shown = shown.warp_by_scalar("values", factor=0.35 * shown.length / span, normal=(0, 0, 1))
    elif scene.dim == 3 and scene.boundary is None and letter:
        shown = shown.clip(letter, origin=origin, invert=False)
    shown.point_data["colours"] = scene.colours.to_rgba(shown["values"], bytes=True)[:, :3]
    view = np.array([0.55, -1, 0.6 if scene.dim == 3 else 0.9])
    plotter = pyvista.Plotter(off_screen=True, window_size=(1200, 1000))
    is_coarse = (scene.mesh or shown).n_cells <= _MOST_EDGES
    is_coarse &= scene.magnified is None  # Straight edges would cut through the bent faces.
    with_edges = is_coarse or scene.name == "mesh" if edges is None else edges
    if with_edges and scene.mesh is not None:
        with_edges = False
        lines = shown.extract_feature_edges(feature_edges=False, manifold_edges=False)
        if scene.dim == 3:
            clipped = scene.mesh.clip(letter, origin=origin, invert=False) if letter else scene.mesh
            lines = clipped.extract_surface(algorithm=None).extract_all_edges()
        # Within the faces, rounding would decide which of the two is in front.
        lines = lines.translate(2e-3 * shown.length * view)
        plotter.add_mesh(lines, color="black", opacity=0.4)
    light: dict[str, Any] = {"edge_opacity": 0.4, "ambient": 0.35, "diffuse": 0.7}
    plotter.add_mesh(shown, scalars="colours", rgb=True, show_edges=with_edges, **light)
    plotter.view_vector(view, viewup=(0, 0, 1))

    image = plotter.screenshot(return_img=True)
    plotter.close()
    return image
