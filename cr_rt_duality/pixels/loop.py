"""The loop of denoising on the pixels: iterate, bound, and cut the pixels if that is not enough."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..adapt.results.result import Result
from ..mesh import Domain
from ..output.text import tables
from ..output.text.summary import Record
from ..support import fail_together, largest
from ..support.interrupts import deferred_interrupts
from .channel import Channel
from .level import PixelLevel, bound_pixels
from .result import result_on_mesh
from .solvers.iteration import PixelIteration
from .stopping import PixelStopping, Stage, count_dofs
from .tiles import STEPS

_FIRST_STEPS = 32
# Below this relative gap, single precision is in the way.
_SINGLE_PRECISION = 1e-3
_LONG_SECONDS = 10.0


class DenoisedChannel(NamedTuple):
    """A denoised channel, as in `PixelLevel`."""

    pixels: np.ndarray
    distance: float
    result: Result


class Progress:
    """The tables of levels on standard error; by default on a terminal, or once a run is long."""

    def __init__(self, comm: MPI.Comm, wanted: bool | None):
        self._is_mine = comm.rank == 0 and wanted is not False
        self._due = time.monotonic() + (0 if wanted or sys.stderr.isatty() else _LONG_SECONDS)
        self._waiting: list[str] = []

    def show(self, line: str) -> None:
        """Print a line, after those that were held back."""
        self._waiting.append(line)
        if self._is_mine and time.monotonic() >= self._due:
            print("\n".join(self._waiting), file=sys.stderr, flush=True)
            self._waiting.clear()


@dataclass(frozen=True)
class PixelRun:
    """What the channels of an image share.

    Attributes:
        domain: The rectangle, in few cells. The results' meshes are refinements of it.
        white: The value of a pixel of intensity 1.
    """

    domain: Domain
    alpha: float
    white: float
    stopping: PixelStopping
    progress: Progress
    callback: Callable[[Result], object] | None

    def denoise(self, pixels: np.ndarray) -> DenoisedChannel:
        """For one channel, with its first row at the bottom. Collective."""
        comm, picture = self.domain.mesh.comm, Channel.of(pixels, self.white, self.alpha)
        stopping = self.stopping.for_picture(picture, self.alpha)
        history: list[Record] = []
        best: PixelLevel | None = None

        def result(reason: str) -> Result:
            assert best is not None
            converged = stopping.limits.is_met(best.record)
            return result_on_mesh(self.domain, best, self.white, history, converged, reason)

        def keep(level: PixelLevel) -> None:
            nonlocal best
            best = level
            history.append(level.record)
            self.progress.show(tables.progress_lines(len(history) - 1, level.record, False))
            if self.callback is not None:
                with fail_together(comm):
                    self.callback(result("the run was not finished"))

        with fail_together(comm), deferred_interrupts(comm) as check_interrupt:
            try:
                reason = self._iterate(picture, stopping, keep, check_interrupt)
            except KeyboardInterrupt as stop:
                stop.result = best and result("the run was interrupted")  # type: ignore[attr-defined]
                raise
            assert best is not None
            return DenoisedChannel(best.pixels, best.distance, result(reason))

    def _iterate(
        self,
        picture: Channel,
        stopping: PixelStopping,
        keep: Callable[[PixelLevel], None],
        check_interrupt: Callable[[], None],
    ) -> str:
        """Hand over each level that improves on the others, and give the reason for the end."""
        comm, since = self.domain.mesh.comm, time.perf_counter()
        iteration = PixelIteration(comm, picture, check_interrupt)
        mean, flat_energy = picture.flattened()
        stage, levels, move, best, distance = Stage(0), 0, "step", None, math.inf
        while move in ("step", "refine"):
            if move == "refine":
                iteration.refine()
                stage = Stage(iteration.cuts)
            steps = stage.steps // 2 // STEPS * STEPS or _FIRST_STEPS
            iteration.advance(steps)
            terms, pixels, gaps = bound_pixels(iteration)
            if terms.energy > flat_energy:
                terms, pixels, gaps = bound_pixels(iteration, mean)
            upper, gap = float(terms.energy / self.alpha), float(terms.gap / self.alpha)
            stage = replace(stage, steps=stage.steps + steps, gaps=(*stage.gaps, gap))
            if best is None or gap < best.gap:
                dofs, band = count_dofs(stopping.shape, iteration.cuts), iteration.band
                seconds = largest(comm, time.perf_counter() - since)
                best = Record(dofs, upper - gap, upper, gap, steps, seconds, guaranteed=True)
                distance, flux = terms.distance() / self.alpha, iteration.whole_flux()
                keep(PixelLevel(best, band.whole(pixels), distance, band.whole(gaps), flux))
                since = time.perf_counter()
            if gap < _SINGLE_PRECISION * upper:
                iteration.use_double_precision()
            levels += 1
            move = stopping.next_move(best, distance, stage, levels)
        return move
