"""Total variation denoising of raster images."""

import hashlib
import inspect
import math
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from cr_rt_duality import domains
from cr_rt_duality.adapt.loop import check_callback, solve
from cr_rt_duality.adapt.results.result import Result
from cr_rt_duality.data import Data, ImageTerm, LevelData, datum
from cr_rt_duality.mesh import Domain, Grid
from cr_rt_duality.pixels.channel import Channel
from cr_rt_duality.pixels.loop import DenoisedChannel, PixelRun, Progress
from cr_rt_duality.pixels.raster import Raster
from cr_rt_duality.pixels.result import squared_norms
from cr_rt_duality.pixels.stopping import DEFAULT_RTOL, PixelStopping, count_dofs, fair_gap
from cr_rt_duality.spaces import CellField
from cr_rt_duality.support import (
    InputError,
    check_comm,
    check_flag,
    check_keywords,
    check_number,
    checks_arguments,
    total,
)

from .rof import ROF

MOST_PIXELS = 25_000_000
_MESH_DOFS = 400_000
# With fewer unknowns a pixel, triangles cannot follow noise.
_RESOLVING_DOFS = 24
_STOPPING = ("tol", "rtol", "max_dofs", "max_levels")


@dataclass(frozen=True, kw_only=True, eq=False)
class RasterROF(ROF):
    raster: Raster
    image: Data = datum(0)

    def _moving_data(self, data: LevelData) -> list[str]:
        return []

    def _options(self) -> dict[str, str]:
        return super()._options() | {
            "image": hashlib.sha256(self.raster.values.tobytes()).hexdigest()
        }

    def _prepare(self, data: LevelData) -> LevelData:
        linear, remainder = self.raster.project(data.grid)
        return replace(data, image=ImageTerm(linear, linear.coefficients.mean(axis=0), remainder))


@dataclass(frozen=True)
class Denoised:
    """A denoised image.

    Attributes:
        image: The picture, with the shape and type of the input.
        distance: A bound of the L² distance from that picture to the exact minimiser, over all
            channels, with intensities from 0 to 1 and the longer side of length 1.
        rms: The same as a root mean square over the picture and its channels.
        results: One for each channel, with its bounds of the energy and an adapted mesh.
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
    is_masked, image = np.ma.getmask(image), np.asarray(image)
    if (is_missing := is_masked | ~np.isfinite(image)).any():
        row, column = np.argwhere(is_missing)[0][:2]
        raise InputError(f"image is NaN, infinite or masked in row {row}, column {column}")
    white = 1.0 if image.dtype.kind == "f" else float(np.iinfo(image.dtype).max)
    return np.moveaxis(np.atleast_3d(image)[::-1], -1, 0), white


def _finest_detail(pixels: np.ndarray, white: float, alpha: float) -> np.ndarray:
    """On each pixel, the energy of what varies within three pixels, such as noise."""
    from scipy.ndimage import uniform_filter

    values = pixels.astype(float) / white
    return alpha / 2 * ((values - uniform_filter(values, 3)) / max(pixels.shape)) ** 2


def _needs_triangles(options: dict[str, Any], stopping: PixelStopping) -> bool:
    """Whether an option concerns the adaptive mesh, or allows fewer unknowns than pixels take."""
    is_limited = options.get("max_dofs") and stopping.limits.max_dofs < count_dofs(
        stopping.shape, 0
    )
    given = [options.get(name) for name in ("theta", "checkpoint", "petsc_options", "quantities")]
    has_mesh_option = any(value is not None and value != {} for value in given)
    return bool(is_limited or has_mesh_option or options.get("degree") not in (None, 1, "auto"))


def _on_triangles(
    pixels: np.ndarray, white: float, alpha: float, domain: Domain, options: dict[str, Any]
) -> DenoisedChannel:
    """A channel by the adaptive loop, whose bounds include what the mesh does not resolve."""
    picture, pixel = Channel.of(pixels, white, alpha), 1 / max(pixels.shape)
    raster = Raster(np.ascontiguousarray(pixels, float) / white, pixel)
    options = options | {"max_dofs": options.get("max_dofs") or _MESH_DOFS}
    if options.get("tol") is None and options.get("rtol") is None:
        tol = fair_gap(picture, alpha)
        if options["max_dofs"] < _RESOLVING_DOFS * pixels.size:
            tol = max(tol, float(_finest_detail(pixels, white, alpha).sum()))
        options |= {"rtol": DEFAULT_RTOL, "tol": tol}
    result = solve(RasterROF(raster=raster, alpha=alpha), domain, **options)
    grid = Grid(result.domain.mesh)
    u = CellField.of(grid, result.u)
    cleaned = picture.as_pixels(picture.in_units(raster.sample(grid, u) * white))
    linear, rest = Raster(cleaned.astype(float) / white, pixel).project(grid)
    apart = math.sqrt(total(grid.comm, rest + squared_norms(u, linear)))
    return DenoisedChannel(cleaned, math.sqrt(2 * result.gap / alpha) + apart, result)


def _on_pixels(pixels: np.ndarray, run: PixelRun, options: dict[str, Any]) -> DenoisedChannel:
    """A channel. Where that misses a tolerance, triangles take over if they can resolve the data.

    They win on drawings, whose few edges want cells much smaller than a pixel.
    """
    first, limits = run.denoise(pixels), run.stopping.limits
    if first.result.converged or not run.stopping.has_tolerance or limits.max_levels is not None:
        return first
    detail = np.sort(_finest_detail(pixels, run.white, run.alpha), axis=None)
    # Two triangles on a pixel take three unknowns.
    unresolved = detail[: -(int(options.get("max_dofs") or _MESH_DOFS) // 3)].sum()
    if unresolved >= limits.target(first.result.history[-1]):
        return first
    second = _on_triangles(pixels, run.white, run.alpha, run.domain, options)
    nearer = min(first, second, key=lambda channel: channel.distance)
    result = min(first.result, second.result, key=lambda result: result.gap)
    if not result.converged:
        reason = f"on the pixels, {first.result.reason}; on triangles, {second.result.reason}"
        result = replace(result, reason=reason)._kept()
    return nearer._replace(result=result)


@checks_arguments
def denoise(
    image: np.ndarray, alpha: float, *, comm: MPI.Comm = MPI.COMM_WORLD, **options: Any
) -> Denoised:
    """Minimise |Dv| + alpha/2 ‖v − image‖² for each channel, with the image constant on its pixels.

    Args:
        image: The same array on all ranks; integers are scaled to the range from 0 to 1.
        alpha: Larger values keep more detail. The longer side has length 1, so a weight w per
            pixel, as scikit-image takes it, corresponds to alpha = pixels on that side / w.
        options: Those of `solve`. With no tolerance, the run ends when the bounds have settled.
            The options that concern meshes, such as `theta`, select adaptive triangles.
    """
    channels, white = _channels(image)
    alpha, comm = check_number("alpha", alpha, above=0), check_comm(comm)
    rows, columns = shape = channels.shape[1:]
    known = [key for key in inspect.signature(solve).parameters if key not in ("problem", "mesh")]
    check_keywords("denoise", options, ["image", "alpha", "comm", *known])
    stopping = PixelStopping.of(shape, *map(options.get, _STOPPING))
    pixel, needs_triangles = 1 / max(shape), _needs_triangles(options, stopping)
    if options.get("checkpoint") is not None and len(channels) > 1:
        raise InputError("a checkpoint holds one channel; denoise the channels one by one")
    # Where the size allows, halving these cells again and again ends at the pixels.
    block = 2 ** max(int(np.log2(max(shape) / 32)), 0)
    domain = domains.box(
        [0, 0], [columns * pixel, rows * pixel], [-(-columns // block), -(-rows // block)], comm
    )
    progress = Progress(comm, check_flag("progress", options.get("progress")))
    run = PixelRun(
        domain, alpha, white, stopping, progress, check_callback(options.get("callback"))
    )
    done = []
    for number, pixels in enumerate(channels, 1):
        if len(channels) > 1:
            progress.show(f"channel {number} of {len(channels)}")
        done.append(
            _on_triangles(pixels, white, alpha, domain, options)
            if needs_triangles
            else _on_pixels(pixels, run, options)
        )
    cleaned, distances, results = zip(*done, strict=True)
    picture = np.stack([pixels[::-1] for pixels in cleaned], axis=-1).reshape(image.shape)
    distance = math.hypot(*distances)
    rms = distance / math.sqrt(channels.size) / pixel
    return Denoised(picture.astype(image.dtype, copy=False), distance, rms, results)
