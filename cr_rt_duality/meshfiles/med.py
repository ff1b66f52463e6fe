"""Salome's MED files: HDF5, in which each element has a family, and each family its groups."""

from pathlib import Path

import numpy as np

from ..support import InputError
from .apart import read_apart
from .parsing import decode
from .raw import RawMesh, Shape, grouped, listing

_BY_SHAPE = {
    Shape.point: "PO1 BAL",
    Shape.interval: "SE2 SE3 SE4",
    Shape.triangle: "TR3 TR6 TR7",
    Shape.quadrilateral: "QU4 QU8 QU9",
    Shape.tetrahedron: "TE4 T10",
    Shape.pyramid: "PY5 P13",
    Shape.prism: "PE6 P15 P18",
    Shape.hexahedron: "HE8 H20 H27",
}
_SHAPES = {name: shape for shape, names in _BY_SHAPE.items() for name in names.split()}
_NAME_BYTES = 80
# The datasets and attributes that are read.
_WANTED = ["COO", "NOD", "FAM", "NOM", "@NBR", "@TYP", "@REP", "@NUM"]


class _Node(dict[str, "_Node"]):
    """A group with its members, or a dataset with its `array`."""

    def __init__(self) -> None:
        self.attrs: dict[str, np.ndarray] = {}
        self.array = np.empty(0)


def read_med(path: Path) -> RawMesh:
    """The one unstructured mesh of a file, at its first time step."""
    file = _tree(path)
    names = list(file.get("ENS_MAA", ()))
    if len(names) != 1:
        raise InputError(
            f"the file holds {len(names)} meshes instead of one"
            + f": {listing(names)}; export one by itself" * bool(names)
        )
    mesh = file["ENS_MAA"][names[0]]
    if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
        raise InputError("MED's structured grids and curvilinear coordinates are not read")
    step = mesh if "NOE" in mesh else mesh[min(mesh)]
    families = mesh["FAS"] if "FAS" in mesh else file.get("FAS", _Node()).get(names[0], _Node())
    raw = RawMesh(_by_entity(step["NOE"]["COO"]))
    for name, rows in _groups(step["NOE"], families.get("NOEUD", _Node())):
        raw.node_sets[name] = np.append(raw.node_sets.get(name, rows[:0]), rows)
    for kind, elements in step.get("MAI", _Node()).items():
        if kind not in _SHAPES or "NOD" not in elements:
            raise InputError(f"MED's elements {kind!r}, such as polyhedra, are not read")
        block = raw.add(_SHAPES[kind], _by_entity(elements["NOD"]) - 1)
        for name, rows in _groups(elements, families.get("ELEME", _Node())):
            raw.members[name].append((block, rows))
    return raw


def _tree(path: Path) -> _Node:
    """The root, with what is wanted of the meshes and the families."""
    (arrays,) = read_apart("HDF5", [(path, ["ENS_MAA", "FAS"], _WANTED)])
    root = _Node()
    for key, array in arrays.items():
        node, (*above, name) = root, key.split("/")
        for group in above:
            node = node.setdefault(group, _Node())
        if name.startswith("@"):
            node.attrs[name[1:]] = array
        elif name:
            node.setdefault(name, _Node()).array = array
    return root


def _by_entity(dataset: _Node) -> np.ndarray:
    count = int(dataset.attrs["NBR"])
    return dataset.array.reshape(-1, count).T


def _groups(entities: _Node, families: _Node) -> list[tuple[str, np.ndarray]]:
    """Pairs of a group's name and the entities that one of its families has."""
    names = {}
    for family in families.values():
        if "GRO" in family:
            data = family["GRO"]["NOM"].array.tobytes()
            entries = (data[i : i + _NAME_BYTES] for i in range(0, len(data), _NAME_BYTES))
            texts = (decode(entry.partition(b"\0")[0]).strip() for entry in entries)
            names[int(family.attrs["NUM"])] = list(filter(None, texts))
    numbers = grouped(entities["FAM"].array) if "FAM" in entities else ()
    return [(name, rows) for number, rows in numbers for name in names.get(number, ())]
