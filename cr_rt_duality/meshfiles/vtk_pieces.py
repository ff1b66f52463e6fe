"""Joining the pieces of a VTK data set, each of which has its own copy of the points it shares."""

from collections.abc import Mapping

import numpy as np

from .facets import distinct, linked
from .raw import Block, RawMesh, remark

_NUMBERINGS = ("GlobalNodeId", "GlobalPointIds", "vtkGlobalPointIds", "vtkOriginalPointIds")


def join_pieces(raw: RawMesh, sizes: list[int], arrays: Mapping[str, np.ndarray]) -> None:
    """Merge points by the file's own numbers for them, or else where the pieces' facets coincide.

    Args:
        sizes: The number of points in each piece.
        arrays: Those with a value for each point.
    """
    numberings = (_by_number(raw.points, arrays[name]) for name in _NUMBERINGS if name in arrays)
    same = next((found for found in numberings if found is not None), None)
    if same is None and len(sizes) > 1 and raw.dim > 1:
        same = _by_place(raw, np.repeat(np.arange(len(sizes)), sizes))
    if same is not None:
        raw.blocks = [Block(shape, same[nodes]) for shape, nodes in raw.blocks]


def _first_of(classes: np.ndarray) -> np.ndarray:
    _, first, copies = np.unique(classes, return_index=True, return_inverse=True)
    return first[copies]


def _by_number(points: np.ndarray, numbers: np.ndarray) -> np.ndarray | None:
    """The first point with each one's number; None if a number is not that of one place."""
    if numbers.ndim > 1 or numbers.dtype.kind not in "iuf":
        return None
    same = np.where(numbers >= 0, _first_of(numbers), np.arange(len(numbers)))
    return same if np.array_equal(points[same], points) else None


def _by_place(raw: RawMesh, pieces: np.ndarray) -> np.ndarray | None:
    """Only whole faces of different pieces are joined, so a slit inside a piece stays open."""
    places = np.unique(raw.points + 0.0, axis=0, return_inverse=True)[1].ravel()
    links = [np.empty((0, 2), np.int64)]
    for faces in filter(len, map(raw.faces, (2, 3, 4))):
        first, copies = distinct(faces)
        outer = faces[first[np.bincount(copies) == 1]]
        outer = np.take_along_axis(outer, places[outer].argsort(axis=1), axis=1)
        first, copies = distinct(places[outer])
        twins = outer[first[copies]]
        is_joined = pieces[twins[:, 0]] != pieces[outer[:, 0]]
        links.append(np.column_stack([outer[is_joined].ravel(), twins[is_joined].ravel()]))
    if not len(pairs := np.concatenate(links)):
        return None
    remark(
        "the file's pieces were joined where their faces coincide, as it does not number its "
        "points; a slit that runs between two pieces would be closed"
    )
    return _first_of(linked(pairs, len(places)))
