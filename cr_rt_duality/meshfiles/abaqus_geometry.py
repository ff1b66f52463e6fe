"""The nodes and elements of Abaqus: coordinate systems, placements and element types."""

import re
from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from ..support import InputError
from .abaqus_cards import Card, data_of, table
from .parsing import rows_at, whole
from .raw import Shape, remark

# Each pattern finds the number of nodes in a type's name.
_LINES = r"(?:T[23]D|DCC?1D|AC1D|R2D|RB[23]D|RAX|F[23]D(?=2)|FAX)([23])\D*"
_PLANES = r"(?:CP[ES]|CPEG|[DA]?C{1,2}G?AX|(?:DCC?|AC|EMC)2D|(?:SF)?M3D|R3D|D?S|STRI)([34689]).*"
_SOLIDS = r"(?:(?:DC?|A|EM|E)?C3D|[QF]3D|SC|CSS)(\d+).*"
_BEAMS = r"(?:B|PIPE|ELBOW|FRAME)[23]([123D]).*|(?:D?S|S?M)G?AX([12])"
_NODE_COUNTS = {
    Shape.interval: (_LINES, (2, 3)),
    Shape.triangle: (_PLANES, (3, 6)),
    Shape.quadrilateral: (_PLANES, (4, 8, 9)),
    Shape.tetrahedron: (_SOLIDS, (4, 10)),
    Shape.pyramid: (_SOLIDS, (5, 13, 14)),
    Shape.prism: (_SOLIDS, (6, 15, 18)),
    Shape.hexahedron: (_SOLIDS, (8, 20, 27)),
}
_POINTLIKE = "MASS|ROTARYI|HEATCAP"
_LINKS = "SPRING|DASHPOT|CONN|D?GAP|JOINT|DCOUP|COH|GK|CIN|ACIN|DINTER|IT[ST]|ISL|ASI|MCL"


class Frame(NamedTuple):
    """A rigid motion: x ↦ origin + x @ axes."""

    origin: np.ndarray = np.zeros(3)
    axes: np.ndarray = np.eye(3)

    def place(self, points: np.ndarray) -> np.ndarray:
        """The moved points."""
        return self.origin + points @ self.axes


def _unit(vector: np.ndarray) -> np.ndarray:
    if not (length := np.linalg.norm(vector)) > 0:
        raise ValueError("an axis of *SYSTEM or *INSTANCE has no direction")
    return vector / length


def system_of(card: Card) -> Frame:
    """*SYSTEM gives an origin, a point on the first axis, and one in the plane of the first two."""
    lines, counts = table(card.body, 6), data_of(card.body)[1]
    if not len(lines) or counts[0] <= 3:
        return Frame(*lines[:1, :3])
    origin, along = lines[0, :3], lines[0, 3:] - lines[0, :3]
    if len(lines) > 1:
        first = _unit(along)
        third = _unit(np.cross(first, lines[1, :3] - origin))
    else:
        first, third = _unit(along * (1, 1, 0)), np.eye(3)[2]
    return Frame(origin, np.array([first, np.cross(third, first), third]))


def placement_of(card: Card) -> Frame:
    """*INSTANCE gives a shift, then a turn by some degrees about the line through two points."""
    lines = table(card.body, 7)
    if len(lines) and data_of(card.body)[1][0] == 7:
        lines = np.vstack([np.zeros(7), lines])
    if len(lines) < 2 or not (angle := lines[1, 6]):
        return Frame(*lines[:1, :3])
    pivot, axis = lines[1, :3], _unit(lines[1, 3:6] - lines[1, :3])
    along = np.outer(axis, axis)
    axes = along + cosdg(angle) * (np.eye(3) - along) + sindg(angle) * np.cross(axis, np.eye(3))
    return Frame(pivot + (lines[0, :3] - pivot) @ axes, axes)


def nodes_of(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """The labels and the Cartesian coordinates."""
    values = table(card.body, 4)
    labels, (first, second, third) = whole(values[:, 0]), values[:, 1:].T
    match card.options.get("SYSTEM", "R").upper()[:1]:
        case "R":
            return labels, values[:, 1:]
        case "C":
            return labels, np.column_stack([first * cosdg(second), first * sindg(second), third])
        case "S":
            remark("spherical nodes are read with the second angle measured from the plane z = 0")
            directions = cosdg(third) * cosdg(second), cosdg(third) * sindg(second), sindg(third)
            return labels, first[:, None] * np.column_stack(directions)
    raise InputError(f"nodes in the coordinate system {card.options['SYSTEM']!r} are not read")


def _element_type(name: str) -> tuple[Shape, int] | None:
    """The shape and the number of nodes; None for what only links or weights nodes."""
    if found := re.fullmatch(_BEAMS, name):
        return Shape.interval, 3 if "2" in found.groups() else 2
    for shape, (pattern, counts) in _NODE_COUNTS.items():
        if (found := re.fullmatch(pattern, name)) and int(found[1]) in counts:
            if "AX" in name:
                remark(f"the axisymmetric elements {name} are read as plane ones")
            return shape, int(found[1])
    if re.match(_LINKS, name):
        remark(f"the elements {name} are skipped, so they join nothing")
    elif not re.match(_POINTLIKE, name):
        raise InputError(f"Abaqus's element type {name!r} is not read")
    return None


def elements_of(card: Card) -> tuple[np.ndarray, Shape, np.ndarray]:
    """The labels, the shape, and the labels of the nodes, of which skipped elements have none."""
    kind = _element_type(card.option("TYPE").upper())
    if kind is None or (kind[0].dim == 1 and "." in card.body):
        labels = np.array(re.findall(r"(?m)^ *(\d+) *,", card.body), np.int64)
        return labels, Shape.point, np.empty((len(labels), 0), np.int64)
    (shape, width), (values, counts) = kind, data_of(card.body, np.int64)
    starts = np.cumsum(counts) - counts
    if (counts <= width).any():  # Long elements take several lines.
        lines, starts = starts, np.arange(0, len(values), width + 1)
        if len(values) % (width + 1) or not np.isin(starts, lines).all():
            raise ValueError(f"an element {card.options['TYPE']} does not have {width} nodes")
    nodes = rows_at(values, starts + 1, width)
    order = [0, 2, 1] if (shape, width) == (Shape.interval, 3) else slice(None)
    return values[starts], shape, nodes[:, order]
