"""The output folder of a result."""

import json
import os

from ..mesh import unpack
from .fields.functions import Outcome
from .files.folders import as_path, claim_folder, writing
from .files.paraview import write_fields
from .files.state import write_state
from .pictures.rates import plot_convergence, plot_quantities
from .text import tables


def save(outcome: Outcome, folder: str | os.PathLike) -> None:
    """Write everything into a new or empty folder."""
    _, grid, tags = unpack(outcome.domain)
    path = as_path(folder, "the folder")
    claim_folder(grid.comm, path)
    write_state(path, outcome, grid, tags)
    write_fields(path, outcome, grid, tags)
    with writing(grid.comm, path):
        if grid.comm.rank == 0:
            (path / "history.csv").write_text(tables.as_csv(tables.history_rows(outcome.history)))
            (path / "history.json").write_text(json.dumps(tables.as_dict(outcome), indent=1) + "\n")
            plot_convergence(outcome.history, grid.dim).savefig(path / "convergence.png")
            if outcome.quantities:
                plot_quantities(outcome.history).savefig(path / "quantities.png")
