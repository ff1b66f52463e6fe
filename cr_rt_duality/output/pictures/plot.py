"""The pictures of one result."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ...mesh import Grid
from ...support import InputError, fail_together
from ..fields.functions import Outcome, by_name
from ..files.folders import as_path, writing
from . import rates

_OPTIONS = {"bounds": ("exact",), "field": ("cut", "spatial", "edges", "magnify", "title")}


def plot(outcome: Outcome, what: str, path: object, **options: Any) -> Figure | None:
    """Draw on rank 0, and let all ranks know if that fails."""
    grid, history = Grid(outcome.domain.mesh), outcome.history
    of_history: dict[str, Callable] = {
        "convergence": partial(rates.plot_convergence, history, grid.dim),
        "bounds": partial(rates.plot_bounds, {"": history}),
    }
    if outcome.quantities:
        of_history["quantities"] = partial(rates.plot_quantities, history)
    known = [*of_history, "mesh", *by_name(outcome)]
    if not isinstance(what, str) or what not in known:
        raise InputError(f"cannot plot {what!r}; choose one of {', '.join(known)}")
    target = None if path is None else as_path(path, "path")
    offered = _OPTIONS.get(what, ()) if what in of_history else _OPTIONS["field"]
    if unknown := sorted(options.keys() - offered):
        choice = f"it takes {', '.join(offered)}" if offered else "it takes none"
        raise InputError(f"the picture {what!r} has no option {unknown[0]}; {choice}")
    if (draw := of_history.get(what)) is None:
        from . import drawing, scenes

        scene = scenes.gather(outcome, grid, what, options.pop("magnify", None))
        draw = partial(drawing.draw, scene)
    with fail_together(grid.comm, is_local=True):
        figure = draw(**options) if grid.comm.rank == 0 else None
    if target is not None:
        with writing(grid.comm, target):
            if figure is not None:
                _write(figure, target)
    return figure


def _write(figure: Figure, path: Path) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix and path.suffix[1:].lower() not in formats:
        raise InputError(f"cannot write {path}: its extension must be one of {', '.join(formats)}")
    figure.savefig(path)
