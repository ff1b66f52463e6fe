"""A script for child.py that turns parts of HDF5 files into plain arrays.

HDF5 crashes or hangs on some damaged files, depending on its version.
"""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

# Links can form circles.
_DEEPEST = 8


def arrays_of(path: Path, places: list[str], wanted: list[str] | None) -> dict[str, np.ndarray]:
    """The datasets at some places; or all that is wanted below them, if they exist.

    Args:
        wanted: Names of datasets, and of attributes after an "@". The keys are then paths, which
            end in such a name, or in "/" for a group.
    """
    # Many file systems of clusters have no locks.
    with h5py.File(path, "r", locking=False) as file:
        if wanted is None:
            return {place: np.asarray(file[place][()]) for place in places}
        present = [place for place in places if place in file]
        return dict(pair for place in present for pair in _below(file[place], place, wanted))


def _below(node: h5py.HLObject, place: str, wanted: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(node, h5py.Group):
        if place.count("/") > _DEEPEST:
            raise ValueError("its groups are nested too deeply")
        yield f"{place}/", np.empty(0)
        for name in node:
            if isinstance(member := node[name], h5py.Group) or name in wanted:
                yield from _below(member, f"{place}/{name}", wanted)
    else:
        yield place, np.asarray(node[()])
    for name in wanted:
        if name.startswith("@") and name[1:] in node.attrs:
            yield f"{place}/{name}", np.asarray(node.attrs[name[1:]])
