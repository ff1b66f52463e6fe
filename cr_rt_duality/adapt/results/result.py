"""What `solve` and `certify` return."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from ...mesh import Domain, pack
from ...output.fields import values
from ...output.fields.detached import DetachedFunctions
from ...output.fields.functions import OWN_NAMES, Outcome, field_function
from ...output.files.folders import as_path
from ...output.files.state import State
from ...output.text import tables
from ...spaces import CellField, Flux, MacroField, cr_from_cells
from ...support import check_comm
from .keeping import registry_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ON_THE_MESH = ("domain", *OWN_NAMES, "fields")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Outcome):
    """Bounds `lower <= min I <= upper` of the minimal energy, and the solution behind them.

    It has the attributes of its base classes, and the entries of `fields` are attributes as well.
    """

    def __getattr__(self, name: str) -> Any:
        state = vars(self)
        if "_detached" in state and name in (*_ON_THE_MESH, *state["_detached"].formulas):
            state |= state["_detached"].restore(state["_registry"].comm)
            del state["_detached"]
            return getattr(self._kept(), name)
        try:
            return state["fields"][name]
        except KeyError:
            raise AttributeError(f"the result has no attribute or field {name!r}") from None

    def _kept(self) -> Self:
        """The result, which may now be detached if communicators run short. Collective."""
        registry = vars(self)["_registry"] = registry_of(self.domain.mesh.comm)
        registry.keep(self, self.domain.mesh)
        return self

    def _detach(self) -> bool:
        if "_detached" in (state := vars(self)):
            return False
        state["_detached"] = DetachedFunctions(self)
        for name in _ON_THE_MESH:
            del state[name]
        return True

    def __repr__(self) -> str:
        return f"<Result of {self.problem}: {tables.verdict(self)}>"

    def _repr_html_(self) -> str:
        return tables.html(self)

    def interpolated(self, what: str = "u", degree: int | None = None) -> fem.Function:
        """A new Lagrange function of "u", "u_cr", "z", "indicators" or a field. Collective.

        Args:
            degree: By default the field's own, so that a polynomial stays exactly what it is.
        """
        return values.interpolated(self, what, degree)

    def values_at(self, points: ArrayLike, what: str = "u") -> np.ndarray:
        """A field at the same (n, dim) points on all ranks, with a row for each. Collective.

        Points outside the mesh give NaN, and points where cells meet the mean of those.
        """
        return values.values_at(self, points, what)

    def save(self, folder: str | os.PathLike) -> None:
        """Write the history, ParaView files, a plot and what `load` reads. Collective.

        Raises:
            InputError: The folder is not empty or cannot be written.
        """
        from ...output.save import save

        save(self, folder)

    def plot(
        self, what: str = "convergence", path: str | os.PathLike | None = None, **options: Any
    ) -> Figure | None:
        """Draw the history, "mesh", "u", "u_cr", "z", "indicators" or a field.

        The history's pictures are "convergence", "bounds" and "quantities".
        Collective, and needs no screen. The options are listed in docs/output.md.

        Returns:
            The figure on rank 0, which is also written to `path` if given; None on other ranks.
        """
        from ...output.pictures.plot import plot

        return plot(self, what, path, **options)


def load(folder: str | os.PathLike, comm: MPI.Comm = MPI.COMM_WORLD) -> Result:
    """Read a result that `Result.save` or a checkpoint stored, on any number of ranks.

    Its `u` is the cell-wise interpolant of the original, of the result's degree and at least 2.
    """
    path = as_path(folder, "the folder")
    state = State(check_comm(comm), path)
    (grid, cell_data, arrays), description = state.read(), state.description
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
    found: dict[str, Any] = {name: arrays[name] for name in description["fields"]}
    found |= {n: CellField(grid, arrays[n]) for n in description.get("polynomial fields", ())}
    return Result(
        **scalars,
        history=tuple(state.history),
        domain=pack(grid, cell_data, named),
        u_cr=grid.cr.function(cr_from_cells(grid, arrays["u_cr"]), "u_cr"),
        u=CellField(grid, arrays["u"]).function("u"),
        z=z.function(),
        indicators=field_function(grid, "indicators", arrays["indicators"]),
        fields={name: field_function(grid, name, array) for name, array in found.items()},
    )._kept()
