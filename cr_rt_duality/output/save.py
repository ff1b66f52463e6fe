"""The output folder of a result."""

import os

from ..mesh import unpack
from . import tables
from .folders import as_path, claim_folder, writing
from .functions import Functions, lives_on_facets, sample
from .paraview import write_fields
from .rates import plot_convergence, plot_quantities
from .state import write_state
from .summary import Summary


def save(summary: Summary, functions: Functions, folder: str | os.PathLike) -> None:
    """Write everything into a new or empty folder."""
    _, grid, tags = unpack(functions.domain)
    path = as_path(folder, "the folder")
    claim_folder(grid.comm, path)
    write_state(path, summary, functions, grid, tags)
    arrays = sample(functions, grid, summary.degree)
    on_facets = [name for name, field in functions.fields.items() if lives_on_facets(field)]
    regions = {"region": tags.cells["tags"]} if tags.cells else {}
    write_fields(path, grid, arrays | regions, on_facets, summary.degree)
    with writing(grid.comm, path):
        if grid.comm.rank == 0:
            (path / "history.csv").write_text(tables.as_csv(tables.history_rows(summary.history)))
            (path / "history.json").write_text(tables.as_json(summary) + "\n")
            plot_convergence(summary.history, grid.dim).savefig(path / "convergence.png")
            if summary.quantities:
                plot_quantities(summary.history).savefig(path / "quantities.png")
