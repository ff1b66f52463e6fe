"""What `solve` and `certify` return."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from dolfinx import fem

from ..mesh import Domain, pack
from ..output import tables
from ..output.functions import Functions, field_function
from ..output.state import read_description, read_state
from ..output.summary import Summary
from ..spaces import CellField, Flux, MacroField, cr_from_cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Summary, Functions):
    """Bounds `lower <= min I <= upper` of the minimal energy, and the solution behind them.

    It has the attributes of both base classes, and the entries of `fields` are attributes as well.
    """

    def __getattr__(self, name: str) -> fem.Function:
        try:
            return self.__dict__["fields"][name]
        except KeyError:
            raise AttributeError(f"the result has no attribute or field {name!r}") from None

    def __repr__(self) -> str:
        return f"<Result of {self.problem}: {tables.verdict(self)}>"

    def _repr_html_(self) -> str:
        return tables.html(self)

    def save(self, folder: str | os.PathLike) -> None:
        """Write the history, ParaView files, a plot and what `load` reads. Collective.

        Raises:
            InputError: The folder is not empty or cannot be written.
        """
        from ..output.save import save

        save(self, self, folder)

    def plot(
        self, what: str = "convergence", path: str | os.PathLike | None = None, **options: Any
    ) -> Figure | None:
        """Draw the history, "mesh", "u", "u_cr", "z", "indicators" or a field.

        The history's pictures are "convergence", "bounds" and "quantities".
        Collective, and needs no screen. The options are listed in docs/output.md.

        Returns:
            The figure on rank 0, which is also written to `path` if given; None on other ranks.
        """
        from ..output.plot import plot

        return plot(self, self.history, what, path, **options)


def load(folder: str | os.PathLike, comm: MPI.Comm = MPI.COMM_WORLD) -> Result:
    """Read a result that `Result.save` or a checkpoint stored, on any number of ranks.

    Its `u` is the cell-wise interpolant of the original, of the result's degree and at least 2.
    """
    state = read_state(comm, Path(folder), read_description(comm, Path(folder)))
    grid, arrays, description = state.grid, state.arrays, state.description
    names = {
        kind: {key: tuple(tags) for key, tags in description[kind]}
        for kind in ("regions", "boundaries")
    }
    scalars: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in description["result"].items()
    }
    named = Domain(grid.mesh, approximate=description["approximate"], **names)
    z: MacroField | Flux
    if "split stress" in arrays:
        z = MacroField.broken(grid, arrays["split stress"])
    else:
        z = Flux.split(CellField(grid, arrays["z"]))
        z = replace(z, is_raviart_thomas=description["version"] > 1)
    fields: dict[str, Any] = {name: arrays[name] for name in description["fields"]}
    fields |= {n: CellField(grid, arrays[n]) for n in description.get("polynomial fields", ())}
    return Result(
        **scalars,
        history=tuple(state.history),
        domain=pack(grid, state.cell_data, named),
        u_cr=grid.cr.function(cr_from_cells(grid, arrays["u_cr"]), "u_cr"),
        u=CellField(grid, arrays["u"]).function("u"),
        z=z.function(),
        indicators=field_function(grid, "indicators", arrays["indicators"]),
        fields={name: field_function(grid, name, values) for name, values in fields.items()},
    )
