"""The pictures of one result."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from ..mesh.grid import Grid
from ..support.errors import InputError
from ..support.parallel import fail_together
from . import rates
from .folders import as_path
from .state import writing

if TYPE_CHECKING:
    from ..adapt.result import Result


def plot(
    result: Result, what: str, path: str | os.PathLike | None, **options: Any
) -> Figure | None:
    """Draw on rank 0, and let all ranks know if that fails."""
    grid, figure = Grid(result.domain.mesh), None
    known = ["convergence", "bounds", "mesh", "u", "u_cr", "z", "indicators", *result.fields]
    if what not in known:
        raise InputError(f"cannot plot {what!r}; choose one of {', '.join(known)}")
    target = None if path is None else as_path(path, "path")
    if what not in ("convergence", "bounds"):
        from . import scenes

        scene = scenes.gather(result, grid, what)
    with fail_together(grid.comm):
        if grid.comm.rank == 0:
            if what == "convergence":
                figure = rates.plot_convergence(result.history, grid.dim, **options)
            elif what == "bounds":
                figure = rates.plot_bounds({"": result.history}, **options)
            else:
                figure = scenes.draw(scene, **options)
    if target is not None:
        with writing(grid.comm, target):
            if figure is not None:
                figure.savefig(target)
    return figure
