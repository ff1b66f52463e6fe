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
    by_file: dict[Path, list[str]] = {}
    for file, dataset in dict.fromkeys(places):
        by_file.setdefault(file, []).append(dataset)
    found = read_apart("HDF5", _SCRIPT, [(*request, None) for request in by_file.items()])
    return {
        (file, dataset): array
        for file, arrays in zip(by_file, found, strict=True)
        for dataset, array in arrays.items()
    }
