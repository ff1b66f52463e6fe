"""The output folder of a result."""

import os

from ..adapt.result import Result
from ..mesh.domain import unpack
from . import tables
from .folders import as_path, claim_folder
from .paraview import write_fields
from .rates import plot_convergence
from .sampling import sample
from .state import write_state, writing


def save(result: Result, folder: str | os.PathLike) -> None:
    """Write everything into a new or empty folder."""
    _, grid, tags = unpack(result.domain)
    path = as_path(folder, "the folder")
    claim_folder(grid.comm, path)
    write_state(path, result, grid, tags)
    arrays = sample(result, grid, degree=1)
    on_facets = [name for name in result.fields if arrays[name].ndim == 2]
    regions = {"region": tags.cells["tags"]} if tags.cells else {}
    write_fields(path, grid, arrays | regions, on_facets)
    with writing(grid.comm, path):
        if grid.comm.rank == 0:
            (path / "history.csv").write_text(tables.as_csv(tables.history_rows(result.history)))
            (path / "history.json").write_text(tables.as_json(result) + "\n")
            plot_convergence(result.history, grid.dim).savefig(path / "convergence.png")
