"""Candidates for total variation denoising on the pixels: a flux and an image, tile by tile."""

from __future__ import annotations

from collections.abc import Callable
from math import prod, sqrt

from mpi4py import MPI

import numpy as np

from ..channel import Channel
from ..squares import divergence
from ..tiles import STEPS, Band, Tile
from .flux import FLUX_ARRAYS, finer_flux, step_flux
from .image import Parts, start_image, step_image

# Where h varies by less, the flux runs over many pixels, and is first found on larger ones.
_SMOOTH, _COARSE_STEPS = 1.5, 48
# Measured on photographs and discs.
_PENALTY, _STEP, _ACCELERATION = 0.25, 0.4, 4.0
# Outside these, the penalty goes with the spread of h; below them the step does too.
_FAINT, _STARK = 0.2, 4.0


class PixelIteration:
    """Both iterations on one rank's rows. All methods that change them are collective.

    Attributes:
        picture: The rows that the band holds.
        cuts: The image's, as in image.py. The flux has `finer` cells along a pixel.
    """

    def __init__(self, comm: MPI.Comm, picture: Channel, check_interrupt: Callable[[], None]):
        self.band = band = Band.of(comm, *picture.pixels.shape)
        self.picture, self.cuts, self._check = picture.rows(band.held), 0, check_interrupt
        sample = picture.pixels[:: -(-len(picture.pixels) // 256)]
        self._spread = float(picture.in_units(sample).std()) or picture.contrast or 1.0
        # Single precision halves the time, but has to resolve both h and a flux of size 1.
        is_moderate = self._spread > 1e-2 and picture.contrast < 1e3
        if self._spread < _SMOOTH and max(picture.pixels.shape) > 8:
            coarse = PixelIteration(comm, picture.halved(), check_interrupt)
            coarse._step_flux(_COARSE_STEPS)
            z = coarse.band.whole_flux(coarse._flux[:2, coarse.band.own_rows, :-1])
            flux = finer_flux(z, band.held, band.columns)
        else:
            flux = np.zeros((FLUX_ARRAYS, len(band.held) + 1, band.columns + 1), np.float32)
        self._flux: np.ndarray = flux.astype(np.float32 if is_moderate else np.float64, copy=False)
        self._image = np.empty(0, self._flux.dtype)
        self._flux_steps, self._size = 0, 0.0

    @property
    def finer(self) -> int:
        """The cells along a pixel."""
        return max(self.cuts, 1)

    def candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """On the held rows: the image at the pixels' nodes, divided by `finer`, and the flux."""
        return Parts.of(self._image, self.cuts).v, self._flux[:2]

    def _data(self, tile: Tile) -> np.ndarray:
        """h on the window's pixels, divided by `finer`: so cells of side 1 give the same energy."""
        return self.picture.in_units(self.picture.pixels[tile.outer]) / self.finer

    def advance(self, steps: int) -> None:
        """Take a multiple of `STEPS` steps of each iteration."""
        self._step_flux(steps)
        if not self._image.size:
            self._start_image()
        for _ in range(steps // STEPS):
            sizes = [self._size]
            for _ in range(STEPS):
                sizes.append(sizes[-1] / sqrt(1 + _ACCELERATION * sizes[-1]))
            self._size = sizes[-1]

            def step(tile: Tile, window: np.ndarray, sizes: list[float] = sizes) -> None:
                step_image(window, self.cuts, self._data(tile).astype(window.dtype), sizes)

            self.band.sweep(self._image, step, self.finer)
            self._check()

    def refine(self) -> None:
        """Go on with bilinear images, or with cells of half the size."""
        self._image = np.empty(0, self._flux.dtype)
        if self.cuts:
            rows, columns = (2 * (size - 1) for size in self._flux.shape[1:])
            self._flux, self._flux_steps = finer_flux(self._flux[:2], range(rows), columns), 0
        self.cuts = max(2 * self.cuts, 1)

    def use_double_precision(self) -> None:
        """For gaps that single precision cannot resolve."""
        self._flux, self._image = (a.astype(float, copy=False) for a in (self._flux, self._image))

    @property
    def _faintness(self) -> float:
        return min(self._spread / self.finer / _FAINT, 1.0)

    def _on_cells(self, tile: Tile) -> np.ndarray:
        h = self._data(tile).astype(self._flux.dtype)
        return h.repeat(self.finer, axis=0).repeat(self.finer, axis=1) if self.cuts > 1 else h

    def _step_flux(self, steps: int) -> None:
        penalty = _PENALTY * self._faintness * max(self._spread / self.finer / _STARK, 1.0)
        for first in range(self._flux_steps, self._flux_steps + steps, STEPS):

            def step(tile: Tile, window: np.ndarray, first: int = first) -> None:
                h = np.pad(self._on_cells(tile), (0, 1))
                step_flux(window, h, range(first, first + STEPS), penalty)

            self.band.sweep(self._flux, step, self.finer, self.finer)
            self._check()
        self._flux_steps += steps

    def _start_image(self) -> None:
        count = sum(map(prod, Parts.shapes(self.cuts)))
        shape = count, len(self.band.held) + 1, self.band.columns + 1
        self._image = np.zeros(shape, self._flux.dtype)
        self._size = _STEP * self._faintness

        def start(tile: Tile, window: np.ndarray) -> None:
            z = tile.window(self._flux[:2], self.finer)
            start_image(window, self.cuts, z, self._on_cells(tile) + divergence(z))

        self.band.sweep(self._image, start, self.finer)
