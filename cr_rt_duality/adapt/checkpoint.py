"""Saving a run after each level, and resuming it."""

import os
from math import prod

import numpy as np

from ..mesh import CellData, Grid
from ..output.files.folders import as_path, claim_folder
from ..output.files.state import PARTS_PREFIX, STATE, VERSION, State, write_state
from ..output.text.summary import Record
from ..quadrature import fingerprint
from ..support import InputError, largest, on_root, smallest, stage, totals
from .level.setting import Setting
from .results.result import Result


class Checkpoint:
    """The folder of one problem on one starting mesh."""

    def __init__(self, folder: str | os.PathLike, setting: Setting):
        self._folder, comm = as_path(folder, "checkpoint"), setting.grid.comm
        self._identity, self._details = _identity(setting, VERSION), _details(setting)
        self._saved = None
        if on_root(comm, (self._folder / STATE).exists):
            self._saved = State(comm, self._folder)
            description = self._saved.description
            self._check_identity(description["run"], _identity(setting, description["version"]))
        claim_folder(comm, self._folder, ours=None if self._saved else PARTS_PREFIX + "*")

    def _check_identity(self, run: dict | None, ours: dict) -> None:
        if run is None:
            raise InputError(f"{self._folder} holds a saved result, not a checkpoint")
        theirs = run["identity"]
        differing = [key for key in {**ours, **theirs} if not _same(ours.get(key), theirs.get(key))]
        for key, moments in run.get("details", {}).items():  # The first folders have none.
            own, noise = self._details.get(key, (moments, 0.0))
            differing += [key] * (not np.allclose(own, moments, rtol=0, atol=noise))
        if differing:
            names = ", ".join(dict.fromkeys(key.partition(":")[0] for key in differing))
            raise InputError(
                f"the checkpoint in {self._folder} belongs to a different problem "
                f"(it differs in: {names}); choose another folder"
            )

    def read(self) -> tuple[Grid, CellData, list[Record], float] | None:
        """The last level's grid and cell data, the history, and the gap expected there."""
        if (state := self._saved) is None:
            return None
        return *state.read()[:2], state.history, state.description["run"]["expected_gap"]

    @stage("checkpoint")
    def write(self, result: Result, grid: Grid, cell_data: CellData, expected: float) -> None:
        """Replace the saved level."""
        details = {key: moments for key, (moments, _) in self._details.items()}
        run = {"identity": self._identity, "details": details, "expected_gap": expected}
        write_state(self._folder, result, grid, cell_data, run)


def _identity(setting: Setting, version: int) -> dict[str, str | list[float]]:
    """Hashes of the formulas, and moments of the arrays, that no partition changes."""
    grid, problem = setting.grid, setting.problem
    identity: dict[str, str | list[float]] = {"problem": type(problem).__name__}
    formulas = {name: datum.templates for name, datum in setting.given.items()}
    optional = {name for name, datum in setting.given.items() if datum.slot.is_optional}
    formulas = {n: t for n, t in formulas.items() if n not in optional or any(e != 0 for e in t)}
    for name, expressions in (formulas | problem._formulas(setting.first)).items():
        identity[name] = " ".join(fingerprint(grid, one, version) for one in expressions)
    identity |= problem._options()
    identity |= {f"quantities:{i}": goal.identity for i, goal in enumerate(setting.goals)}

    weights = _weights(grid)
    moments = totals(grid.comm, weights.prod(axis=1))
    identity["mesh"] = [grid.global_size, *grid.box.ravel(), *moments]
    for kind, group in vars(setting.cell_data).items():
        for name in sorted(group.keys() - {"tags"}):
            values = group[name].astype(float)
            if kind == "facets":
                values = (values * weights[0]).sum(axis=0)
            elif kind == "fields":
                components = values.mean(axis=-2).reshape(prod(values.shape[:-2]), -1)
                values = np.sqrt(np.arange(2, len(components) + 2)) @ components
            label = "boundary parts" if name == "boundary" else name.split()[0]
            identity[f"{label}:{name}"] = totals(grid.comm, values * weights.prod(axis=1)).tolist()
    return identity


def _weights(grid: Grid) -> np.ndarray:
    """Two waves that tell places apart: (2, vertices, cells)."""
    position = (grid.map.corners - grid.box[0][:, None, None]) / grid.extent
    waves = np.array([[3.7, 9.1, 5.3], [41.3, 23.9, 67.1]])[:, : grid.dim]
    return 2 + np.sin(np.einsum("wk,kvn->wvn", waves, position) + 1)


def _details(setting: Setting) -> dict[str, tuple[list[float], float]]:
    """Moments of the fields that neither an offset nor a large value drowns, and their noise."""
    grid, details = setting.grid, {}
    weights = _weights(grid).prod(axis=1)
    weights /= totals(grid.comm, weights)[:, None]

    def means(values: np.ndarray) -> list[float]:
        return totals(grid.comm, values[:, None] * weights).ravel().tolist()

    for name, field in sorted(setting.cell_data.fields.items()):
        components = field.reshape(prod(field.shape[:-2]), *field.shape[-2:])
        for number, values in enumerate(components):
            key, sizes = f"{name.split()[0]}:{name} {number}", np.abs(values).max(axis=0)
            sizes = np.where(sizes > 0, sizes, 1)
            by_cell = np.array([np.log(sizes), values.mean(0) / sizes])
            details[f"{key} by cell"] = means(by_cell), 1e-10
            low, high = smallest(grid.comm, values), largest(grid.comm, values)
            noise = 1e-11 * (high - low) + 4e-15 * max(high, -low)
            details[f"{key} less its offset"] = means((values - low).mean(axis=0)[None]), noise
    return details


def _same(ours: object, theirs: object) -> bool:
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        return bool(np.allclose(ours, theirs, rtol=1e-11, atol=0))
    return ours == theirs
