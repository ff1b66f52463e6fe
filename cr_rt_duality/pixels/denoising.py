"""An image, channel by channel: on the pixels, on adaptive triangles, or on both."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..adapt.level.setting import uses_snes
from ..adapt.loop import solve
from ..adapt.model.problem import Problem
from ..adapt.results.result import Result
from ..adapt.steering.progress import Progress
from ..mesh import Domain, Grid
from ..output.text.summary import Record
from ..spaces import CellField
from ..support import InputError, largest, total
from .channel import Channel
from .level import bound_pixels
from .result import result_on_mesh, squared_norms
from .solvers.iteration import PixelIteration
from .stopping import PixelStopping, Stage, count_dofs
from .tiles import STEPS

_FIRST_STEPS = 32
# Below this relative gap, single precision is in the way.
_SINGLE_PRECISION = 1e-3
_MESH_DOFS = 400_000
# With fewer unknowns a pixel, triangles cannot follow noise.
_RESOLVING_DOFS = 24
# A run that takes this long shows its progress even without a terminal.
_LONG_SECONDS = 10.0


class DenoisedChannel(NamedTuple):
    """A picture in the type of the given one, and a bound of its L² distance to the minimiser."""

    pixels: np.ndarray
    distance: float
    result: Result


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


def denoised(
    image: np.ndarray,
    channels: list[Channel],
    domain: Domain,
    problem_of: Callable[..., Problem],
    options: dict[str, Any],
) -> Denoised:
    """Denoise the channels of an image, with the options of `solve`. Collective.

    Args:
        domain: The rectangle, in few cells. The results' meshes are refinements of it.
        problem_of: The problem on triangles, from `raster` and `alpha`.
    """
    stoppings = [PixelStopping.for_channel(channel, options) for channel in channels]
    if options.get("checkpoint") is not None and len(channels) > 1:
        raise InputError("a checkpoint holds one channel; denoise the channels one by one")
    progress = Progress(
        domain.mesh.comm, options.get("progress"), options.get("callback"), _LONG_SECONDS
    )
    done = []
    for number, (channel, stopping) in enumerate(zip(channels, stoppings, strict=True), 1):
        if len(channels) > 1:
            progress.show(f"channel {number} of {len(channels)}")
        on_triangles = partial(_on_triangles, channel, domain, stopping, problem_of, options)
        if _needs_triangles(options, stopping):
            found = on_triangles()
        else:
            found = _on_pixels(channel, domain, stopping, progress)
            if _may_triangles_win(channel, stopping, options, found.result):
                found = _better(found, on_triangles())
        done.append(found)
    cleaned, distances, results = zip(*done, strict=True)
    picture = np.stack([pixels[::-1] for pixels in cleaned], axis=-1).reshape(image.shape)
    distance = math.hypot(*distances)
    rms = distance / math.sqrt(image.size) / channels[0].side
    return Denoised(picture.astype(image.dtype, copy=False), distance, rms, results)


def _on_pixels(
    channel: Channel, domain: Domain, stopping: PixelStopping, progress: Progress
) -> DenoisedChannel:
    """Iterate, bound, and cut the pixels. The history has the levels that improve on all before."""
    comm = domain.mesh.comm
    with progress.running() as check_interrupt:
        since, iteration = time.perf_counter(), PixelIteration(comm, channel, check_interrupt)
        stage, levels, move, best = Stage(0), 0, "step", None
        while move in ("step", "refine"):
            if move == "refine":
                iteration.refine()
                stage = Stage(iteration.cuts)
            steps = stage.steps // 2 // STEPS * STEPS or _FIRST_STEPS
            iteration.advance(steps)
            level = bound_pixels(comm, channel, *iteration.candidates())
            upper, gap = level.upper, level.gap
            stage = replace(stage, steps=stage.steps + steps, gaps=(*stage.gaps, gap))
            if best is None or gap < best.gap:
                best, dofs = level, count_dofs(stopping.shape, stage.cuts)
                seconds = largest(comm, time.perf_counter() - since)
                record = Record(dofs, upper - gap, upper, gap, steps, seconds, guaranteed=True)
                is_met = stopping.is_met(record)
                progress.add(record, partial(result_on_mesh, domain, channel, best, is_met))
                progress.call_back()
                since = time.perf_counter()
            if gap < _SINGLE_PRECISION * upper:
                iteration.use_double_precision()
            levels += 1
            move = stopping.next_move(progress.history[-1], best.distance, stage, levels)
        del iteration, level  # Their arrays make room for the result.
        assert best is not None
        return DenoisedChannel(best.picture, best.distance, progress.result(move))


def _needs_triangles(options: dict[str, Any], stopping: PixelStopping) -> bool:
    """Whether an option concerns the adaptive mesh, or allows fewer unknowns than pixels take."""
    is_limited = options.get("max_dofs") and _mesh_dofs(options) < count_dofs(stopping.shape, 0)
    given = [options.get(name) for name in ("theta", "checkpoint", "petsc_options", "quantities")]
    has_mesh_option = any(value is not None and value != {} for value in given)
    has_mesh_option |= uses_snes(options.get("solver", "auto"))
    return bool(is_limited or has_mesh_option or options.get("degree") not in (None, 1, "auto"))


def _may_triangles_win(
    channel: Channel, stopping: PixelStopping, options: dict[str, Any], result: Result
) -> bool:
    """Whether the pixels have missed a tolerance, and triangles can resolve the data.

    They win on drawings, whose few edges want cells much smaller than a pixel.
    """
    if result.converged or not stopping.has_tolerance or stopping.max_levels is not None:
        return False
    # Two triangles on a pixel take three unknowns.
    unresolved = np.sort(_finest_detail(channel), axis=None)[: -(_mesh_dofs(options) // 3)].sum()
    return unresolved < stopping.target(result.history[-1])


def _mesh_dofs(options: dict[str, Any]) -> int:
    return int(options.get("max_dofs") or _MESH_DOFS)


def _finest_detail(channel: Channel) -> np.ndarray:
    """On each pixel, the energy of what varies within three pixels, such as noise."""
    from scipy.ndimage import uniform_filter

    values = channel.raster(channel.pixels).values
    return channel.alpha / 2 * ((values - uniform_filter(values, 3)) * channel.side) ** 2


def _on_triangles(
    channel: Channel,
    domain: Domain,
    stopping: PixelStopping,
    problem_of: Callable[..., Problem],
    options: dict[str, Any],
) -> DenoisedChannel:
    """A channel by the adaptive loop, whose bounds include what the mesh does not resolve."""
    raster, tol, max_dofs = channel.raster(channel.pixels), stopping.tol, _mesh_dofs(options)
    if not stopping.has_tolerance and max_dofs < _RESOLVING_DOFS * channel.pixels.size:
        tol = max(tol, float(_finest_detail(channel).sum()))
    options = options | {"tol": tol, "rtol": stopping.rtol, "max_dofs": max_dofs}
    result = solve(problem_of(raster=raster, alpha=channel.alpha), domain, **options)
    grid = Grid(result.domain.mesh)
    u = CellField.of(grid, result.u)
    cleaned = channel.as_pixels(channel.in_units(raster.sample(grid, u) * channel.white))
    linear, rest = channel.raster(cleaned).project(grid)
    apart = math.sqrt(total(grid.comm, rest + squared_norms(u, linear)))
    return DenoisedChannel(cleaned, math.sqrt(2 * result.gap / channel.alpha) + apart, result)


def _better(first: DenoisedChannel, second: DenoisedChannel) -> DenoisedChannel:
    """The nearer picture and the closer bounds, of those on the pixels and on triangles."""
    result = min(first.result, second.result, key=lambda result: result.gap)
    if not result.converged:
        reason = f"on the pixels, {first.result.reason}; on triangles, {second.result.reason}"
        result = replace(result, reason=reason)._kept()
    return min(first, second, key=lambda found: found.distance)._replace(result=result)
