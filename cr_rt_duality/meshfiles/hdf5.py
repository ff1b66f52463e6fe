"""HDF5 files, which are never opened in this process."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .apart import read_apart

_SCRIPT = "hdf5_process.py"


class Node(dict[str, "Node"]):
    """A group with its members, or a dataset with its `array`."""

    def __init__(self) -> None:
        self.attrs: dict[str, np.ndarray] = {}
        self.array = np.empty(0)


def read_tree(path: Path, groups: list[str], wanted: list[str]) -> Node:
    """The root with those of the groups that exist, and in them what hdf5_process.py is to take."""
    root = Node()
    for key, array in read_apart("HDF5", _SCRIPT, [(path, groups, wanted)])[0].items():
        node, (*above, name) = root, key.split("/")
        for group in above:
            node = node.setdefault(group, Node())
        if name.startswith("@"):
            node.attrs[name[1:]] = array
        elif name:
            node.setdefault(name, Node()).array = array
    return root


def read_datasets(places: Iterable[tuple[Path, str]]) -> dict[tuple[Path, str], np.ndarray]:
    """The arrays for pairs of a file and the path of a dataset in it."""
    places = list(dict.fromkeys(places))
    found = read_apart("HDF5", _SCRIPT, [(file, [dataset], None) for file, dataset in places])
    return {place: arrays[place[1]] for place, arrays in zip(places, found, strict=True)}
