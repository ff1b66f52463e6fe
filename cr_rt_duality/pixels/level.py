"""One level of denoising on the pixels: from any candidates to a picture and its bounds."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from ..support import SolverError, totals
from .admissible import joined, within_corners
from .bounds import PixelTerms, pixel_terms
from .channel import Channel
from .squares import by_pixel, divergence
from .tiles import Band


@dataclass(frozen=True)
class PixelLevel:
    """What a level leaves. The arrays cover the band's own rows.

    Attributes:
        upper, gap: As in a `Record`.
        pixels: The denoised picture, in the type of the given one.
        distance: A bound of the L² distance from that picture to the exact minimiser.
        gaps: Each pixel's share of the gap, up to a factor.
        flux: Through each pixel's left and lower edge.
    """

    band: Band
    upper: float
    gap: float
    pixels: np.ndarray
    distance: float
    gaps: np.ndarray
    flux: np.ndarray

    @cached_property
    def picture(self) -> np.ndarray:
        """All rows of `pixels`. Collective."""
        return self.band.whole(self.pixels)


def bound_pixels(comm: MPI.Comm, channel: Channel, v: np.ndarray, z: np.ndarray) -> PixelLevel:
    """The level of an image and a flux that nothing trusts, as `joined` takes them. Collective."""
    band, (mean, flat_energy) = Band.of(comm, *channel.pixels.shape), channel.flattened
    v, z = joined(comm, band, v, z)
    held, finer = channel.rows(band.held), max(len(v) - 1, 1)
    terms, pixels, gaps = _integrated(band, held, v, z)
    if not terms.energy <= flat_energy:
        terms, pixels, gaps = _integrated(band, held, np.broadcast_to(mean / finer, v.shape), z)
    upper, gap, distance = np.array([terms.energy, terms.gap, terms.distance()]) / channel.alpha
    if not np.isfinite([upper, gap, distance]).all():
        raise SolverError("the bounds on the pixels are not finite")
    own = z[:, band.own_rows.start * finer : band.own_rows.stop * finer, :-1]
    flux = [by_pixel(own[0], finer)[:, 0].mean(axis=0), by_pixel(own[1], finer)[0].mean(axis=0)]
    return PixelLevel(band, float(upper), float(gap), pixels, float(distance), gaps, np.array(flux))


@np.errstate(over="ignore", invalid="ignore")  # The sums show what overflows.
def _integrated(
    band: Band, held: Channel, v: np.ndarray, z: np.ndarray
) -> tuple[PixelTerms, np.ndarray, np.ndarray]:
    """The sums of the terms, and on this rank's own rows the picture and the gaps. Collective."""
    pixels, gaps = np.empty_like(held.pixels, order="C"), np.empty(held.pixels.shape, "f4")
    # This size of the energy on a pixel keeps the gaps within single precision.
    unit = min(held.contrast, held.contrast**2) or 1.0
    sums, finer = [], max(len(v) - 1, 1)
    for tile in (tile for row in band.tiles(finer) for tile in row):
        h, flux = held.in_units(held.pixels[tile.outer]), within_corners(tile.window(z, finer))
        # The picture holds the means of w = h + div z.
        shown = held.as_pixels(h + by_pixel(divergence(flux), finer).sum(axis=(0, 1)) / finer)
        terms = pixel_terms(v[:, :, *tile.outer], flux, h / finer, held.in_units(shown) / finer)
        tile.own(pixels[tile.outer])[...] = tile.own(shown)
        tile.own(gaps[tile.outer])[...] = tile.own(terms.gap) / unit
        sums.append([tile.own(term).sum() for term in terms])
    whole = PixelTerms(*totals(band.comm, np.ascontiguousarray(np.transpose(sums))))
    return whole, pixels[band.own_rows], gaps[band.own_rows]
