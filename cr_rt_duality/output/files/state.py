"""A result on disk, in a versioned format that any number of ranks can read.

A folder holds `state.json` and one subfolder with a NumPy archive from each rank. Replacing
`state.json` is the one step that makes a new subfolder count, so no crash leaves half a state.

Version 1 is version 2 with no quantities or solids, degree 1 on all levels, and z interpolated at
that.
"""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import IO

from mpi4py import MPI

import numpy as np

from ...mesh import CellData, Grid, Shard, distribute, group_tags
from ...support import InputError, on_root
from ..fields.functions import Outcome, lives_on_facets, sample, split_parts
from ..text.summary import Record, Summary
from .folders import refusing, writing

FORMAT, VERSION = "cr-rt-duality state", 2
STATE = "state.json"
PARTS_PREFIX = "parts-"
_SCALARS = [field.name for field in fields(Summary) if field.name != "history"]


@contextmanager
def _durably(path: Path) -> Iterator[IO[bytes]]:
    with path.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def write_state(
    folder: Path, outcome: Outcome, grid: Grid, cell_data: CellData, run: dict | None = None
) -> None:
    """Store a result, with the cell data of its grid and with what resuming the run needs."""
    comm, domain = grid.comm, outcome.domain
    shard = Shard.of(grid, cell_data)
    parts = folder / comm.bcast(PARTS_PREFIX + uuid.uuid4().hex[:8])
    found = sample(outcome, grid, max(outcome.degree, 2))
    if (stress := split_parts(grid, outcome.z)) is not None:
        found["split stress"] = stress
    groups = vars(cell_data) | {"result": found}
    arrays = {"points": shard.points, "connectivity": shard.cells}
    arrays |= {f"{kind}/{name}": a for kind, group in groups.items() for name, a in group.items()}
    with writing(comm, folder):
        parts.mkdir(parents=True, exist_ok=True)
        with _durably(parts / f"{comm.rank}.npz") as file:
            np.savez(file, allow_pickle=False, **arrays)
    description = {
        "format": FORMAT,
        "version": VERSION,
        "parts": [parts.name, comm.size],
        "result": {name: getattr(outcome, name) for name in _SCALARS},
        "history": [record.as_dict() for record in outcome.history],
        "fields": list(outcome.fields),
        "polynomial fields": [
            name
            for name, function in outcome.fields.items()
            if found[name].ndim > 1 and not lives_on_facets(function)
        ],
        "regions": [[key, group_tags(domain.regions, key)] for key in domain.regions],
        "boundaries": [[key, group_tags(domain.boundaries, key)] for key in domain.boundaries],
        "approximate": domain.approximate,
        "run": run,
    }
    with writing(comm, folder):
        if comm.rank == 0:
            with _durably(parts / STATE) as file:
                file.write(json.dumps(description, indent=1).encode())
            os.replace(parts / STATE, folder / STATE)
            for old in set(folder.glob(PARTS_PREFIX + "*")) - {parts}:
                shutil.rmtree(old)


class State:
    """What a folder holds. All methods are collective.

    Attributes:
        description: The checked contents of `state.json`.
        history: The levels so far.
    """

    def __init__(self, comm: MPI.Comm, folder: Path):
        self._comm, self._folder = comm, folder
        damaged = partial("the saved state in {} is damaged ({!r})".format, folder)
        self._reading = partial(refusing, comm, Exception, damaged)
        if not on_root(comm, (folder / STATE).is_file):
            raise InputError(f"{folder} holds no saved result: it has no {STATE}")
        with self._reading():
            # Nothing can fail before this one collective call.
            self.description = description = json.loads(on_root(comm, (folder / STATE).read_bytes))
            if description.get("format") != FORMAT:
                raise InputError(f"{folder / STATE} was not written by cr-rt-duality")
            if description["version"] > VERSION:
                raise InputError(
                    f"{folder} has format version {description['version']}, and this release reads "
                    f"up to {VERSION}; upgrade cr-rt-duality"
                )
            self.history = [Record.from_dict(record) for record in description["history"]]
            if not self.history:
                raise ValueError("no levels")

    def read(self) -> tuple[Grid, CellData, dict[str, np.ndarray]]:
        """The distributed mesh, the run's arrays and the result's."""
        with self._reading():
            subfolder, count = self.description["parts"]
            # Points are numbered through the parts in order, so each rank takes a run of them.
            mine = np.array_split(np.arange(count), self._comm.size)[self._comm.rank]
            archives = []
            for number in mine if len(mine) else [0]:
                with np.load(self._folder / Path(subfolder).name / f"{number}.npz") as archive:
                    archives.append(dict(archive))
            points = np.concatenate([a.pop("points") for a in archives])
            cells = np.concatenate([a.pop("connectivity") for a in archives])
            arrays = {k: np.concatenate([a[k] for a in archives], axis=-1) for k in archives[0]}
        shard = Shard(points, cells, CellData(cells=arrays))
        grid, moved = distribute(self._comm, shard if len(mine) else shard.emptied())
        cell_data, stored = CellData(), dict[str, np.ndarray]()
        groups = vars(cell_data) | {"result": stored}
        for key, array in moved.cells.items():
            kind, _, name = key.partition("/")
            groups[kind][name] = array
        return grid, cell_data, stored
