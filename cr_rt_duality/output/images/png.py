"""PNG images, by libpng: Pillow would cut colours of 16 bits down to 8."""

import zlib
from typing import BinaryIO

import imagecodecs
import numpy as np

from .contents import ImageContents, upright

_SIGNATURE, _HEADER = 8, 33
_INCH = 0.0254
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")


def read_png(data: bytes, orientation: object, profile: bytes | None) -> ImageContents:
    """With palettes and transparent colours expanded."""
    pixels = upright(np.atleast_3d(imagecodecs.png_decode(data)), orientation)
    if pixels.shape[2] % 2:
        return ImageContents(pixels, None, profile, _colour_chunks(data))
    return ImageContents(pixels[..., :-1], pixels[..., -1], profile, _colour_chunks(data))


def _colour_chunks(data: bytes) -> bytes:
    start, found = _SIGNATURE, b""
    while (kind := data[start + 4 : start + 8]) not in (b"IDAT", b""):
        end = start + 12 + int.from_bytes(data[start : start + 4])
        found += data[start:end] if kind in _COLOUR_CHUNKS else b""
        start = end
    return found


def write_png(file: BinaryIO, photo: ImageContents) -> None:
    """In the depth of the pixels."""
    data, added = bytes(imagecodecs.png_encode(photo.samples)), photo.png_colour
    if photo.profile:
        added += _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(photo.profile))
    if photo.dpi:
        added += _chunk(b"pHYs", b"".join(round(n / _INCH).to_bytes(4) for n in photo.dpi) + b"\1")
    file.write(data[:_HEADER] + added + data[_HEADER:])


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
