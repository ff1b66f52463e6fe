"""What an image file holds, whatever its format."""

from dataclasses import dataclass

import numpy as np

from ...support import InputError


@dataclass(frozen=True, eq=False)
class ImageContents:
    """Upright pixels, with black at 0.

    Attributes:
        channels: Of the shape (rows, columns, channels): uint8, uint16 or floats.
        alpha: The opacity, of the shape (rows, columns) and of the same type.
        profile: An ICC profile.
        png_colour: The chunks by which a PNG describes its colours without a profile.
        dpi: The pixels an inch, across and down.
    """

    channels: np.ndarray
    alpha: np.ndarray | None = None
    profile: bytes | None = None
    png_colour: bytes = b""
    dpi: tuple[float, float] | None = None

    @property
    def samples(self) -> np.ndarray:
        """With alpha last, and without a last axis of length 1."""
        both = self.channels if self.alpha is None else np.dstack([self.channels, self.alpha])
        return (both[..., 0] if both.shape[2] == 1 else both).copy()


def upright(pixels: np.ndarray, orientation: object) -> np.ndarray:
    """The stored pixels as they are shown, for a TIFF or Exif orientation from 1 to 8."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels


def upright_dpi(across: float, down: float, orientation: object) -> tuple[float, float] | None:
    """Likewise the resolution, if it is one that all formats can hold."""
    if not (1 <= across < 65_535 and 1 <= down < 65_535):
        return None
    return (down, across) if orientation in (5, 6, 7, 8) else (across, down)


def check_size(path: object, pixels: float, most: int) -> None:
    """Refuse a large image before it is decoded."""
    if pixels > most:
        raise InputError(f"{path} has more than the limit of {most:,} pixels; scale it down")
