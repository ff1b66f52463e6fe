"""An elastic body on one level, and whether its supports and its loads agree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl

from ...quadrature import integrate
from ...spaces import CellField, rigid_motions
from ...support import InputError, format_point, lengths, total, totals
from ..boundary.parts import Boundary
from ..measure.means import nonzero_pieces
from ..terms.load import BALANCE, Load, balance_noise, rough_size
from .korn import reach
from .material import Material
from .supports import Supports


class Unbalanced(InputError):
    """The loads drive a motion that the supports leave free.

    Attributes:
        freedom: A sentence that names the motion.
    """

    freedom: str


@dataclass(frozen=True)
class Body:
    """What no load affects."""

    boundary: Boundary
    material: Material
    supports: Supports

    @cached_property
    def reach(self) -> np.ndarray:
        """For each cell, the most work that a unit force there can do on a unit energy."""
        return reach(self.boundary, self.supports, self.material.modulus)

    @property
    def projected(self) -> frozenset[str]:
        """The data that had to be replaced."""
        return self.material.projected | (set() if self.supports.is_flat else {"sliding"})


def is_balanced(load: Load, supports: Supports) -> bool:
    """Whether the load is proven to do no work on the free motions. Collective.

    Raises:
        Unbalanced: It is proven to do some.
    """
    if not len(supports.free):
        return True
    grid, work, error, size = load.grid, np.zeros(len(supports.free)), 0.0, 0.0
    motions = CellField(grid, supports.motions(grid, grid.map.corners))
    for pieces, datum in nonzero_pieces(grid, [(None, load.f), *load.g]):
        own = rough_size(datum, pieces)
        found = integrate(ufl.dot(motions, datum), pieces, 0, None, atol=1e-11 * own, effort=20)
        work, size = work + totals(grid.comm, found.value), size + own
        error += total(grid.comm, lengths(found.error))
    if np.linalg.norm(work) > (noise := error + balance_noise(grid, 1e-11) * size):
        raise _refusal(load.boundary, supports, work @ supports.free, noise)
    return error <= BALANCE * size


def _refusal(
    boundary: Boundary, supports: Supports, driven: np.ndarray, noise: float
) -> Unbalanced:
    grid, dim = boundary.grid, boundary.grid.dim

    def shown(vector: np.ndarray, size: float) -> str:
        return format_point(np.where(np.abs(vector) < 1e-9 * size, 0.0, vector))

    _, values, axes = np.linalg.svd(np.pad(supports.normals, [(0, dim), (0, 0)]))
    force = axes[values < 1e-9].T @ axes[values < 1e-9] @ driven[:dim]
    if (size := np.linalg.norm(force)) > noise:
        motion, net = f"translate along {shown(force / size, 1)}", f"force of {size:.6g}"
    else:
        centre = grid.box.mean(axis=0)
        points = centre[:, None] + grid.extent * np.eye(dim, dim + 1, 1)
        moves = np.tensordot(driven, rigid_motions(grid, points), 1)
        spin = moves[:, 1:] - moves[:, :1]
        pivot = shown(centre - grid.extent * np.linalg.pinv(spin, 1e-9) @ moves[:, 0], grid.extent)
        rate, motion = np.linalg.norm(driven[dim:]), f"rotate about {pivot}"
        if dim == 3:
            axis = np.array([spin[2, 1], spin[0, 2], spin[1, 0]]) / rate
            motion = f"rotate about the axis along {shown(axis, 1)} through {pivot}"
        net = f"moment of {grid.extent * driven @ driven / rate:.6g}"
    freedom = f"the supports leave the body free to {motion}"
    refusal = Unbalanced(f"{freedom}, and the loads have a net {net} that way")
    refusal.freedom = freedom
    return refusal
