"""Total variation denoising of raster images."""

import hashlib
import inspect
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from cr_rt_duality import domains
from cr_rt_duality.adapt.loop import solve
from cr_rt_duality.data import Data, ImageTerm, LevelData, datum
from cr_rt_duality.pixels.channel import channels_of
from cr_rt_duality.pixels.denoising import Denoised, denoised
from cr_rt_duality.pixels.raster import Raster
from cr_rt_duality.support import check_comm, check_keywords, checks_arguments

from .rof import ROF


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
    channels, comm = channels_of(image, alpha), check_comm(comm)
    known = [key for key in inspect.signature(solve).parameters if key not in ("problem", "mesh")]
    check_keywords("denoise", options, ["image", "alpha", "comm", *known])
    counts = np.array(channels[0].pixels.shape[::-1])
    # Where the size allows, halving these cells again and again ends at the pixels.
    block = 2 ** max(int(np.log2(counts.max() / 32)), 0)
    domain = domains.box((0, 0), tuple(counts * channels[0].side), tuple(-(-counts // block)), comm)
    return denoised(image, channels, domain, RasterROF, options)
