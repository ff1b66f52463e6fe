"""The loop of denoising on the pixels: iterate, bound, and cut the pixels if that is not enough."""

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..adapt.results.result import Result
from ..adapt.steering.progress import Progress
from ..mesh import Domain
from ..output.text.summary import Record
from ..support import largest
from .channel import Channel
from .level import bound_pixels
from .result import result_on_mesh
from .solvers.iteration import PixelIteration
from .stopping import PixelStopping, Stage, count_dofs
from .tiles import STEPS

_FIRST_STEPS = 32
# Below this relative gap, single precision is in the way.
_SINGLE_PRECISION = 1e-3


class DenoisedChannel(NamedTuple):
    """A picture in the type of the given one, and a bound of its L² distance to the minimiser."""

    pixels: np.ndarray
    distance: float
    result: Result


def on_pixels(
    channel: Channel, domain: Domain, stopping: PixelStopping, progress: Progress
) -> DenoisedChannel:
    """The history has the levels that improve on all before them. Collective."""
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
