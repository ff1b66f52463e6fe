"""An image to denoise, on one level."""

from dataclasses import dataclass

import numpy as np

from ...support import Expr
from ..boundary.parts import Boundary
from ..measure.means import cell_means
from ..user.offset import common_offset


@dataclass(frozen=True)
class ImageTerm:
    """The image on one level.

    Attributes:
        expression: The image, or its cell-wise linear projection.
        means: Its cell means.
        remainder: The integral of the square of what `expression` leaves out.
    """

    expression: Expr
    means: np.ndarray
    remainder: np.ndarray | float = 0.0

    @property
    def is_whole(self) -> bool:
        """Whether `expression` is the image itself, against which any function can be measured."""
        return not isinstance(self.remainder, np.ndarray)


def image_of(boundary: Boundary, image: Expr) -> ImageTerm:
    """The image of a formula."""
    grid = boundary.grid
    offset = boundary.once(
        "offset", lambda: common_offset(grid, cell_means(grid, image, "image", 0.1, False)[0])
    )
    # The means only lead to candidates, and beside a curved edge are far better than their bounds.
    rtol = (1e-2 if grid.dim == 2 else 0.3) * grid.global_size ** (-1 / grid.dim)
    return ImageTerm(image, offset + cell_means(grid, image - offset, "image", rtol)[0])
