"""One level of denoising on the pixels: from the iterates to the picture and its bounds."""

from dataclasses import dataclass

import numpy as np

from ..output.text.summary import Record
from ..support import totals
from .admissible import within_corners
from .bounds import PixelTerms, pixel_terms
from .channel import Channel
from .solvers.iteration import PixelIteration
from .tiles import Tile


@dataclass(frozen=True)
class PixelLevel:
    """What a level leaves. The arrays cover all pixels, on all ranks.

    Attributes:
        pixels: The denoised picture, in the type of the given one.
        distance: A bound of the L² distance from that picture to the exact minimiser.
        gaps: Each pixel's share of the gap, up to a factor.
        flux: Through each pixel's left and lower edge.
    """

    record: Record
    pixels: np.ndarray
    distance: float
    gaps: np.ndarray
    flux: np.ndarray


def bound_pixels(
    iteration: PixelIteration, constant: float | None = None
) -> tuple[PixelTerms, np.ndarray, np.ndarray]:
    """The sums of the terms, and on this rank's own rows the picture and the gaps. Collective.

    Args:
        constant: A value of h, to take the place of the iteration's image.
    """
    band, picture, finer = iteration.band, iteration.picture, iteration.finer
    pixels, gaps = np.empty_like(picture.pixels, order="C"), np.empty(picture.pixels.shape, "f4")
    sums = []
    for tile in (tile for row in band.tiles(finer) for tile in row):

        def shown(means: np.ndarray, tile: Tile = tile) -> np.ndarray:
            rounded = picture.as_pixels(means * finer)
            tile.own(pixels[tile.outer])[...] = tile.own(rounded)
            return picture.in_units(rounded) / finer

        z = within_corners(iteration.flux(tile))
        v = iteration.image(tile)
        v = v if constant is None else np.full(v.shape, constant / finer)
        terms = pixel_terms(v, z, iteration.data(tile), shown)
        tile.own(gaps[tile.outer])[...] = tile.own(terms.gap) / _unit(picture)
        sums.append([tile.own(term).sum() for term in terms])
    whole = PixelTerms(*totals(band.comm, np.ascontiguousarray(np.transpose(sums))))
    return whole, pixels[band.own_rows], gaps[band.own_rows]


def _unit(picture: Channel) -> float:
    """A size of the energy on a pixel, which keeps the gaps within single precision."""
    return min(picture.contrast, picture.contrast**2) or 1.0
