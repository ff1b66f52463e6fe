"""Total variation denoising of raster images."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from cr_rt_duality import domains
from cr_rt_duality.adapt.loop import solve
from cr_rt_duality.adapt.result import Result
from cr_rt_duality.data import Data, Image, LevelData, datum
from cr_rt_duality.mesh import Grid
from cr_rt_duality.spaces import CellField, Raster
from cr_rt_duality.support import InputError, check_number

from .rof import ROF

MOST_PIXELS = 25_000_000
DEFAULT_RTOL = 0.25
DEFAULT_MAX_DOFS = 400_000


@dataclass(frozen=True, kw_only=True, eq=False)
class RasterROF(ROF):
    raster: Raster
    image: Data = datum(0)

    def _options(self) -> dict[str, str]:
        return super()._options() | {
            "image": hashlib.sha256(self.raster.values.tobytes()).hexdigest()
        }

    def _prepare(self, data: LevelData) -> LevelData:
        linear, remainder = self.raster.project(data.grid)
        return replace(data, image=Image(linear, linear.coefficients.mean(axis=0), remainder))


@dataclass(frozen=True)
class Denoised:
    """A denoised image.

    Attributes:
        image: The solution at the pixel centres, with the shape and type of the input.
        distance: A bound of the L² distance from the solution to the exact minimiser, over all
            channels, with intensities from 0 to 1 and the longer side of length 1.
        rms: The same as a root mean square over the picture and its channels.
        results: One for each channel, with the adapted mesh as its `domain`.
    """

    image: np.ndarray
    distance: float
    rms: float
    results: tuple[Result, ...]


def _channels(image: object) -> tuple[np.ndarray, float]:
    """The image as (channels, rows from the bottom, columns), and the value of white."""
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
    if not np.isfinite(image).all():
        row, column = np.argwhere(~np.isfinite(image))[0][:2]
        raise InputError(f"image is NaN or infinite in row {row}, column {column}")
    white = 1.0 if image.dtype.kind == "f" else float(np.iinfo(image.dtype).max)
    return np.moveaxis(np.atleast_3d(image)[::-1], -1, 0).astype(float) / white, white


def _finest_detail(values: np.ndarray) -> float:
    """The squared distance to the means over 3 × 3 pixels: mostly noise, and costly to resolve."""
    from scipy.ndimage import uniform_filter

    return float(((values - uniform_filter(values, 3)) ** 2).sum())


def denoise(
    image: np.ndarray, alpha: float, *, comm: MPI.Comm = MPI.COMM_WORLD, **options: Any
) -> Denoised:
    """Minimise |Dv| + alpha/2 ‖v − image‖² for each channel, with the image constant on its pixels.

    Args:
        image: The same array on all ranks; integers are scaled to the range from 0 to 1.
        alpha: Larger values keep more detail. The longer side has length 1, so a weight w per
            pixel, as scikit-image takes it, corresponds to alpha = pixels on that side / w.
        options: Those of `solve`. By default `max_dofs` is 400,000, `rtol` is 0.25, and `tol` is
            the energy of the image's detail below three pixels.
    """
    channels, white = _channels(image)
    alpha = check_number("alpha", alpha, above=0)
    rows, columns = channels.shape[1:]
    pixel = 1 / max(rows, columns)
    has_tolerance = options.get("tol") is not None or options.get("rtol") is not None
    if options.get("max_dofs") is None:
        options["max_dofs"] = DEFAULT_MAX_DOFS
    if options.get("checkpoint") is not None and len(channels) > 1:
        raise InputError("a checkpoint holds one channel; denoise the channels one by one")
    # Where the size allows, halving these cells again and again ends at the pixels.
    block = 2 ** max(int(np.log2(max(rows, columns) / 32)), 0)
    domain = domains.box(
        [0, 0], [columns * pixel, rows * pixel], [-(-columns // block), -(-rows // block)], comm
    )
    results, cleaned = [], []
    for values in channels:
        raster = Raster(np.ascontiguousarray(values), pixel)
        if not has_tolerance:
            options |= {"rtol": DEFAULT_RTOL, "tol": alpha / 2 * _finest_detail(values) * pixel**2}
        results.append(result := solve(RasterROF(raster=raster, alpha=alpha), domain, **options))
        grid = Grid(result.domain.mesh)
        cleaned.append(raster.sample(grid, CellField.of(grid, result.u)))
    picture = np.moveaxis(np.array(cleaned), 0, -1)[::-1].reshape(image.shape) * white
    picture = picture if image.dtype.kind == "f" else np.clip(np.rint(picture), 0, white)
    distance = float(np.sqrt(sum(2 * result.gap / alpha for result in results)))
    rms = distance / np.sqrt(channels.size) / pixel
    return Denoised(picture.astype(image.dtype), distance, rms, tuple(results))
