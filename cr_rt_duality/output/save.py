"""The output folder of a result."""

import json
import os

from ..mesh import unpack
from .fields.functions import Functions, lives_on_facets, sample
from .files.folders import as_path, claim_folder, writing
from .files.paraview import write_fields
from .files.state import write_state
from .pictures.rates import plot_convergence, plot_quantities
from .text import tables
from .text.summary import Summary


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
            (path / "history.json").write_text(json.dumps(tables.as_dict(summary), indent=1) + "\n")
            plot_convergence(summary.history, grid.dim).savefig(path / "convergence.png")
            if summary.quantities:
                plot_quantities(summary.history).savefig(path / "quantities.png")
