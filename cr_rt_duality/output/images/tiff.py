"""TIFF images, by tifffile."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ...support import InputError
from .contents import ImageContents, check_size, upright, upright_dpi

OTHER_COLOURS = "is a TIFF in a colour space that is not read; save it as RGB or grey"
_UNITS_AN_INCH = {2: 1.0, 3: 2.54}
_COLOURS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
}


def read_tiff(path: Path, most_pixels: int) -> ImageContents | None:
    """The image, or None if it is in a colour space, such as CMYK, that has to be converted."""
    with tifffile.TiffFile(path) as file:
        every: list[Any] = list(file.pages)
        pages = [p for p in every if not (p.keyframe.is_reduced or p.keyframe.is_mask)]
        # Some programs put a thumbnail first, and the picture into a directory below it.
        pages = pages or [p for p in every[0].pages or () if not (p.is_reduced or p.is_mask)]
        page = (pages or every)[0]
        stacked = (file.imagej_metadata or {}).get("images", 1)
        if max(len(pages), page.imagedepth, stacked) > 1:
            raise InputError(f"{path} holds several images; save one by itself")
        check_size(path, page.imagelength * page.imagewidth, most_pixels)
        is_jpeg = page.compression == COMPRESSION.JPEG and page.photometric == PHOTOMETRIC.YCBCR
        if (colours := 3 if is_jpeg else _COLOURS.get(page.photometric)) is None:
            if page is not every[0]:
                raise InputError(f"{path} {OTHER_COLOURS}")
            return None
        if page.dtype is None or page.dtype.kind not in "buf" or page.dtype.str[1:] in ("u4", "u8"):
            raise InputError(
                f"{path} has pixels of the type {page.dtype}, in which white has no agreed value; "
                "save it with unsigned 8 or 16 bits, or with floats"
            )
        if page.samplesperpixel > colours + 3:
            raise InputError(f"{path} has {page.samplesperpixel} channels; save them one by one")
        if _is_cut_off(page, file.filehandle.size):
            raise InputError(f"{path} ends before its pixels do; it was cut off")
        stored = np.moveaxis(page.asarray(squeeze=False)[:, 0], 0, -1)
        pixels = upright(stored.reshape(*stored.shape[:2], -1), page.tags.valueof("Orientation"))
        return _interpreted(page, pixels, colours)


def _is_cut_off(page: Any, size: int) -> bool:
    """tifffile would fill what is missing with zeros."""
    counts = [page.nbytes] if page.is_contiguous else page.databytecounts
    return not counts or any(at + n > size for at, n in zip(page.dataoffsets, counts, strict=False))


def _interpreted(page: Any, stored: np.ndarray, colours: int) -> ImageContents:
    pixels = _in_full_range(stored, page.bitspersample)
    white = 1.0 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    # Old files have a fourth sample without saying what it is.
    is_plain = page.photometric == PHOTOMETRIC.RGB and pixels.shape[2] == 4
    kinds = dict(enumerate(page.extrasamples or [EXTRASAMPLE.UNASSALPHA] * is_plain, colours))
    last = next((k for k, kind in kinds.items() if kind != EXTRASAMPLE.UNSPECIFIED), None)
    alpha = None if last is None else pixels[..., last]
    channels = pixels if last is None else np.delete(pixels, last, axis=2)
    if page.photometric == PHOTOMETRIC.PALETTE:
        channels = _palette(page.colormap)[stored[..., 0].astype(np.uint16)]
        if alpha is not None:
            alpha = np.rint(alpha / white * np.iinfo(channels.dtype).max).astype(channels.dtype)
    elif last is not None and alpha is not None and kinds[last] == EXTRASAMPLE.ASSOCALPHA:
        plain = channels / np.where(alpha > 0, alpha / white, 1)[..., None]
        is_whole = pixels.dtype.kind != "f"
        channels = (np.rint(np.minimum(plain, white)) if is_whole else plain).astype(pixels.dtype)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        channels = white - channels
    return ImageContents(channels, alpha, page.tags.valueof("InterColorProfile"), dpi=_dpi(page))


def _dpi(page: Any) -> tuple[float, float] | None:
    tags, factor = page.tags, _UNITS_AN_INCH.get(page.tags.valueof("ResolutionUnit", 2), 0)
    (x, per_x), (y, per_y) = (tags.valueof(f"{axis}Resolution", (0, 1)) for axis in "XY")
    across, down = factor * x / (per_x or 1), factor * y / (per_y or 1)
    return upright_dpi(across, down, tags.valueof("Orientation"))


def _in_full_range(stored: np.ndarray, bits: int | tuple[int, ...]) -> np.ndarray:
    """Samples of 1, 4 or 12 bits as ones of 8 or 16. tifffile has widened those of mixed depths."""
    if stored.dtype.kind == "f" or isinstance(bits, tuple) or bits in (8, 16):
        return stored
    kind = np.uint8 if bits < 8 else np.uint16
    return np.rint(stored * (np.iinfo(kind).max / (2**bits - 1))).astype(kind)


def _palette(table: np.ndarray) -> np.ndarray:
    """The colours. Most writers store 8 bits in the 16 of an entry, in one of three ways."""
    if table.max() < 256:
        return table.T.astype(np.uint8)
    is_shallow = not (table % 257).any() or not (table % 256).any()
    return (table.T >> 8).astype(np.uint8) if is_shallow else table.T


def write_tiff(file: BinaryIO, photo: ImageContents) -> None:
    """In the type of the pixels."""
    count = photo.channels.shape[2]
    further = ["unspecified"] * (count - (3 if count >= 3 else 1))
    tifffile.imwrite(
        file,
        photo.samples,
        photometric="rgb" if count >= 3 else "minisblack",
        planarconfig="contig" if photo.samples.ndim == 3 else None,
        extrasamples=further + ["unassalpha"] * (photo.alpha is not None),
        iccprofile=photo.profile,
        resolution=photo.dpi,
        metadata=None,
    )
