"""Splitting a file's elements into simplices, by the rule of mesh/domains/cuts.py."""

from dataclasses import dataclass

import numpy as np

from ..mesh import cones, halves, is_proper
from .facets import distinct
from .raw import Key, RawMesh, Selections, Shape


@dataclass(frozen=True)
class Simplices:
    """The elements of one dimension, split.

    Attributes:
        points: Those of the file, and then the centres that were added.
        children: For each block, the rows of `nodes` that each element became, filled up with −1.
    """

    points: np.ndarray
    nodes: np.ndarray
    children: dict[int, np.ndarray]

    def selected(self, selections: Selections) -> dict[Key, np.ndarray]:
        """The rows of each group that has any."""
        found = {}
        for key, entries in selections.items():
            parts = [self.children[b][rows].ravel() for b, rows in entries if b in self.children]
            if parts and ((rows := np.concatenate(parts)) >= 0).any():
                found[key] = rows[rows >= 0]
        return found


def split(raw: RawMesh, dim: int) -> Simplices:
    """Split all elements of a dimension."""
    points, parts, count = raw.points, [np.empty((0, dim + 1), np.int64)], 0
    children: dict[int, np.ndarray] = {}
    for shape in dict.fromkeys(block.shape for block in raw.blocks if block.shape.dim == dim):
        blocks = {i: block.corners for i, block in enumerate(raw.blocks) if block.shape == shape}
        corners = np.concatenate(list(blocks.values()))
        if shape.is_simplex:
            pieces = corners[:, None]
        elif shape == Shape.quadrilateral:
            pieces = halves(points, corners, 3 if raw.dim == 3 else 2)
        else:
            points, pieces = _cones(points, shape, corners)
        # Repeated nodes are how some programs write a triangle or a prism.
        is_kept = np.ones((len(pieces), 1), bool) if shape.is_simplex else is_proper(pieces)
        rows = np.where(is_kept, count + np.cumsum(is_kept).reshape(is_kept.shape) - 1, -1)
        ends = np.cumsum([len(nodes) for nodes in blocks.values()])
        children |= dict(zip(blocks, np.split(rows, ends[:-1]), strict=True))
        parts.append(pieces[is_kept])
        count += len(parts[-1])
    return Simplices(points, np.concatenate(parts), children)


def _cones(points: np.ndarray, shape: Shape, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    faces = [corners[:, face] for face in shape.faces]
    bases = np.hstack([f[:, None] if f.shape[1] == 3 else halves(points, f) for f in faces])
    found, needs_centre = cones(points, corners, bases)
    first, copies = distinct(corners[needs_centre])
    found[needs_centre, :, 0] = len(points) + copies[:, None]
    return np.vstack([points, points[corners[needs_centre][first]].mean(axis=1)]), found
