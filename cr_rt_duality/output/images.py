"""Image files as arrays of 8 or 16 bits."""

import warnings
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from ..support import InputError

_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}


def read_image(path: Path, most_pixels: int) -> np.ndarray:
    """An array (rows, columns) or (rows, columns, channels), upright; alpha comes last if any."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(path, formats=["PNG", "JPEG", "TIFF"]) as file,
        ):
            if file.width * file.height > most_pixels:
                raise Image.DecompressionBombError
            if file.format == "TIFF" and getattr(file, "n_frames", 1) > 1:
                raise InputError(f"{path} holds several images; save one by itself")
            if _is_deep_colour(file, path):  # Pillow would cut those down to 8 bits.
                decode = imagecodecs.png_decode if file.format == "PNG" else imagecodecs.tiff_decode
                array = decode(path.read_bytes())
                is_planar = array.shape[:2] != (file.height, file.width)
                return np.moveaxis(array, 0, -1) if is_planar else array
            upright = ImageOps.exif_transpose(file)
            if (mode := upright.mode) == "I":
                raise InputError(f"{path} has signed or 32-bit pixels; save it with 8 or 16 bits")
            if mode not in ("L", "LA", "RGB", "RGBA", "F") and not mode.startswith("I;16"):
                colour = "RGBA" if upright.has_transparency_data else "RGB"
                upright = upright.convert("L" if mode == "1" else colour)
            array = np.asarray(upright)
            return array.astype(array.dtype.newbyteorder("="))
    except Image.DecompressionBombError:
        raise InputError(
            f"{path} has more than the limit of {most_pixels:,} pixels; scale it down"
        ) from None
    except UnidentifiedImageError:
        raise InputError(f"{path} is not a PNG, JPEG or TIFF image") from None
    except (OSError, SyntaxError, RuntimeError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from error


def _is_deep_colour(file: Image.Image, path: Path) -> bool:
    if file.mode not in ("RGB", "RGBA", "LA") or file.format not in ("PNG", "TIFF"):
        return False
    if file.format == "TIFF":
        return 16 in file.tag_v2[258]  # type: ignore[attr-defined]  # BitsPerSample
    with path.open("rb") as stream:
        return stream.read(25)[24] == 16  # The bit depth in the header chunk.


def has_alpha(image: np.ndarray) -> bool:
    """Whether the last channel is transparency."""
    return image.shape[2:] in ((2,), (4,))


def check_format(path: Path, image: np.ndarray) -> str:
    """The format that a file name asks for, if it can hold the image."""
    if (kind := _FORMATS.get(path.suffix.lower())) is None:
        raise InputError(f"the extension of {path} must be one of {', '.join(_FORMATS)}")
    if (kind == "JPEG" and (image.itemsize > 1 or has_alpha(image))) or (
        kind == "PNG" and image.itemsize > 2
    ):
        raise InputError(f"{kind} cannot hold this image's depth or transparency; write a TIFF")
    return kind


def write_image(path: Path, image: np.ndarray) -> None:
    """Write a new file, in the depth of the array."""
    kind = check_format(path, image)
    with path.open("xb") as file:
        if image.ndim == 3 and image.itemsize > 1:
            encode = imagecodecs.png_encode if kind == "PNG" else imagecodecs.tiff_encode
            file.write(encode(np.ascontiguousarray(image)))
        else:
            Image.fromarray(image).save(file, kind, **({"quality": 95} if kind == "JPEG" else {}))
