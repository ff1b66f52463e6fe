"""Image files: which format one has, and whether a format can hold a picture."""

import io
import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageCms, ImageOps, UnidentifiedImageError

from ...support import InputError
from .contents import ImageContents, check_size, upright_dpi
from .png import read_png, write_png
from .tiff import OTHER_COLOURS, read_tiff, write_tiff

_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_image(path: Path, most_pixels: int) -> ImageContents:
    """A PNG, JPEG or TIFF image, whatever its name."""
    try:
        with path.open("rb") as stream:
            is_tiff = stream.read(4) in _TIFF_STARTS
        with warnings.catch_warnings(action="ignore"):
            photo = read_tiff(path, most_pixels) if is_tiff else None
            return photo or _by_pillow(path, most_pixels)
    except InputError:
        raise
    except UnidentifiedImageError:
        cause = OTHER_COLOURS if is_tiff else "is not a PNG, JPEG or TIFF image"
        raise InputError(f"{path} {cause}") from None
    except Exception as error:  # The decoders raise many kinds for a damaged file.
        if isinstance(error, Image.DecompressionBombError):
            check_size(path, math.inf, most_pixels)
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"cannot read {path}: {cause}") from error


def _by_pillow(path: Path, most_pixels: int) -> ImageContents:
    # Given a name, Pillow maps an uncompressed TIFF into memory, and scrambles it if it is turned.
    with path.open("rb") as stream, Image.open(stream, formats=["PNG", "JPEG", "TIFF"]) as file:
        check_size(path, file.width * file.height, most_pixels)
        profile = file.info.get("icc_profile")
        orientation = file.getexif().get(ExifTags.Base.Orientation)
        across, down = map(float, file.info.get("dpi", (0, 0)))
        dpi = upright_dpi(across, down, orientation)
        if file.format == "PNG":
            if getattr(file, "n_frames", 1) > 1:
                raise InputError(f"{path} holds several images; save one by itself")
            return replace(read_png(path.read_bytes(), orientation, profile), dpi=dpi)
        shown = ImageOps.exif_transpose(file)
    if shown.mode not in ("L", "RGB"):
        kept = profile if shown.mode == "YCbCr" else None
        if shown.mode == "CMYK" and profile and profile[16:20] == b"CMYK":
            profiles = io.BytesIO(profile), ImageCms.createProfile("sRGB")
            shown = ImageCms.profileToProfile(shown, *profiles, outputMode="RGB") or shown
        shown, profile = shown.convert("RGB"), kept
    return ImageContents(np.atleast_3d(np.asarray(shown)), None, profile, dpi=dpi)


def check_format(path: Path, photo: ImageContents) -> str:
    """The format that a file name asks for, if it can hold the image."""
    if (kind := _FORMATS.get(path.suffix.lower())) is None:
        raise InputError(f"the extension of {path} must be one of {', '.join(_FORMATS)}")
    pixels = photo.channels
    fits = {
        "PNG": pixels.dtype.kind == "u" and pixels.shape[2] in (1, 3),
        "JPEG": pixels.itemsize == 1 and pixels.shape[2] in (1, 3) and photo.alpha is None,
    }
    if not fits.get(kind, True):
        raise InputError(
            f"{kind} cannot hold this image's depth, channels or transparency; write a TIFF"
        )
    return kind


def write_image(path: Path, photo: ImageContents) -> None:
    """Write a new file, in the depth of the pixels and with their colour profile."""
    kind = check_format(path, photo)
    if kind != "PNG" and photo.png_colour and not (photo.profile or b"sRGB" in photo.png_colour):
        warnings.warn(f"{kind} has no place for the PNG's gamma or primaries", stacklevel=2)
    with path.open("xb") as file:
        if kind == "JPEG":
            options = {"quality": 95, "icc_profile": photo.profile, "dpi": photo.dpi or (0, 0)}
            Image.fromarray(photo.samples).save(file, kind, **options)
        else:
            (write_png if kind == "PNG" else write_tiff)(file, photo)
