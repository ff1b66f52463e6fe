"""The channels of a raster image, in units that leave total variation denoising no parameter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..support import InputError, check_number
from .raster import Raster

MOST_PIXELS = 25_000_000
# Squares and sums of such numbers are still far from overflow and underflow.
_LEAST, _MOST = 1e-100, 1e100


@dataclass(frozen=True)
class Channel:
    """The function h = (pixels − offset) · scale, constant on unit squares.

    The energy |Dv| + ½ ‖v − h‖² is α times the user's, and so are L² distances.

    Attributes:
        pixels: As the user gave them, but with the first row at the bottom.
        white: The value of a pixel of intensity 1.
        darkest, brightest: Their range.
    """

    pixels: np.ndarray
    white: float
    alpha: float
    darkest: float
    brightest: float
    scale: float

    @classmethod
    def of(cls, pixels: np.ndarray, white: float, alpha: float) -> Channel:
        """For intensities pixels / white, on a rectangle whose longer side has length 1."""
        scale = alpha / max(pixels.shape) / white
        picture = cls(pixels, white, alpha, float(pixels.min()), float(pixels.max()), scale)
        if picture.darkest < picture.brightest and not _LEAST < picture.contrast < _MOST:
            raise InputError(
                f"alpha times the image's contrast is too far from 1 to compute with: alpha is "
                f"{alpha:g}, and the pixels run from {picture.darkest:g} to {picture.brightest:g}"
            )
        return picture

    @property
    def side(self) -> float:
        """That of a pixel, in the user's units."""
        return 1 / max(self.pixels.shape)

    def raster(self, pixels: np.ndarray) -> Raster:
        """The user's function for these values of the pixels."""
        return Raster(np.ascontiguousarray(pixels, float) / self.white, self.side)

    @property
    def offset(self) -> float:
        """The middle of the range."""
        return self.darkest / 2 + self.brightest / 2

    @property
    def contrast(self) -> float:
        """The range of h."""
        return (self.brightest - self.darkest) * self.scale

    @cached_property
    def flattened(self) -> tuple[float, float]:
        """The mean of h, and its energy: the minimiser for a small α."""
        h = self.in_units(self.pixels)
        return float(h.mean()), float(h.var()) * h.size / 2

    def rows(self, held: range) -> Channel:
        """A part, in the same units."""
        return replace(self, pixels=self.pixels[held.start : held.stop])

    def in_units(self, pixels: np.ndarray) -> np.ndarray:
        """Values of h for values of pixels."""
        return (pixels.astype(np.float64) - self.offset) * self.scale

    def as_pixels(self, values: np.ndarray) -> np.ndarray:
        """The nearest values of the pixels' type within their range, where the minimiser lies."""
        pixels = np.clip(values / self.scale + self.offset, self.darkest, self.brightest)
        is_whole = self.pixels.dtype.kind != "f"
        return (np.rint(pixels) if is_whole else pixels).astype(self.pixels.dtype)

    def halved(self) -> Channel:
        """The means of 2 × 2 pixels, as unit squares. An odd side is filled up with the mean."""
        rows, columns = self.pixels.shape
        filling = self.pixels.mean(dtype=np.float64)
        means = np.full((-(-rows // 2), -(-columns // 2)), filling)
        for j, i in np.ndindex(2, 2):
            quarter = self.pixels[j::2, i::2]
            means[: len(quarter), : quarter.shape[1]] += (quarter.astype(np.float64) - filling) / 4
        return replace(self, pixels=means, scale=2 * self.scale)


def channels_of(image: object, alpha: object) -> list[Channel]:
    """Check the user's arguments, and take the image apart."""
    shape = image.shape if isinstance(image, np.ndarray) and image.size else ()
    if not isinstance(image, np.ndarray) or len(shape) not in (2, 3) or shape[2:] > (4,):
        raise InputError(
            "image must be a NumPy array of the shape (rows, columns) or (rows, columns, up to "
            "4 channels)"
        )
    if image.shape[0] * image.shape[1] > MOST_PIXELS:
        raise InputError(
            f"the image has more than the limit of {MOST_PIXELS:,} pixels; scale it down"
        )
    if image.dtype.kind != "f" and image.dtype.kind + str(image.itemsize) not in ("u1", "u2"):
        raise InputError(f"image must hold floats, uint8 or uint16, not {image.dtype}")
    is_masked, image = np.ma.getmask(image), np.asarray(image)
    if (is_missing := is_masked | ~np.isfinite(image)).any():
        row, column = np.argwhere(is_missing)[0][:2]
        raise InputError(f"image is NaN, infinite or masked in row {row}, column {column}")
    white = 1.0 if image.dtype.kind == "f" else float(np.iinfo(image.dtype).max)
    weight, layers = check_number("alpha", alpha, above=0), np.atleast_3d(image)[::-1]
    return [Channel.of(pixels, white, weight) for pixels in np.moveaxis(layers, -1, 0)]
