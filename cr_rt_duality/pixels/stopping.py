"""What denoising on the pixels does next: more steps, smaller cells, or nothing, and why."""

from dataclasses import dataclass, replace
from math import log, sqrt
from typing import Self

from ..adapt.steering.stopping import Stopping
from ..output.text.summary import Record
from .channel import Channel

DEFAULT_RTOL = 0.25
DEFAULT_MAX_DOFS = 20_000_000
_MOST_CUTS, _MOST_STEPS = 16, 10_000
# A level that lowers the gap by a smaller share has settled. The second is for the last cells.
_SETTLED, _STALLED = 0.08, 0.02
# With no tolerance given, a root mean square distance of this share of the contrast will do.
_FAIR_RMS = 0.02
_CHEAP_CUTS, _CHEAP_DOFS = 2, 2_000_000
_NEARLY_EXACT = 1e-3


def count_dofs(shape: tuple[int, ...], cuts: int) -> int:
    """The flux's edges and the image's nodes."""
    rows, columns = (max(cuts, 1) * size for size in shape)
    return 2 * rows * columns + rows + columns + (cuts + 1) ** 2 * shape[0] * shape[1]


def fair_gap(picture: Channel, alpha: float) -> float:
    """The gap that bounds the root mean square distance by a small share of the contrast."""
    return (_FAIR_RMS * picture.contrast) ** 2 * picture.pixels.size / (2 * alpha)


@dataclass(frozen=True)
class Stage:
    """The levels so far with one number of cells a pixel.

    Attributes:
        steps: Those taken. Each level adds about half.
    """

    cuts: int
    steps: int = 0
    gaps: tuple[float, ...] = ()

    def gain(self, levels: int = 1) -> float:
        """The share of the gap that the last levels have removed."""
        before = min(self.gaps[:-levels], default=0.0)
        return 1 - min(self.gaps[-levels:]) / before if before else 1.0


@dataclass(frozen=True)
class PixelStopping:
    """The tolerances and limits for a picture of a shape.

    Attributes:
        has_tolerance: If not, the run goes on beyond the default one while that is cheap.
        fair_distance: With a larger bound than this, such a run tries smaller cells.
    """

    limits: Stopping
    shape: tuple[int, ...]
    has_tolerance: bool
    fair_distance: float = 0.0

    @classmethod
    def of(
        cls, shape: tuple[int, ...], tol: object, rtol: object, max_dofs: object, max_levels: object
    ) -> Self:
        """Check the user's arguments and fill in the defaults."""
        has_tolerance = tol is not None or rtol is not None
        limits = Stopping.of(tol, rtol if has_tolerance else DEFAULT_RTOL, max_dofs, max_levels)
        limits = replace(limits, max_dofs=DEFAULT_MAX_DOFS) if max_dofs is None else limits
        return cls(limits, shape, has_tolerance)

    def for_picture(self, picture: Channel, alpha: float) -> Self:
        """With the defaults for a channel."""
        gap = fair_gap(picture, alpha)
        limits = self.limits if self.has_tolerance else replace(self.limits, tol=gap)
        return replace(self, limits=limits, fair_distance=sqrt(2 * gap / alpha))

    def next_move(self, best: Record, distance: float, stage: Stage, levels: int) -> str:
        """Either "step", "refine", or the reason to stop."""
        limits, finer = self.limits, max(2 * stage.cuts, 1)
        is_last = limits.max_levels is not None and levels >= limits.max_levels
        if limits.is_met(best):
            if self.has_tolerance or is_last or best.gap <= _NEARLY_EXACT * best.upper:
                return "the tolerance is met"
            if stage.gain() >= _SETTLED and stage.steps < _MOST_STEPS / 40:
                return "step"
            dofs = count_dofs(self.shape, finer)
            is_cheap = finer <= _CHEAP_CUTS and dofs <= min(_CHEAP_DOFS, limits.max_dofs)
            return (
                "refine"
                if is_cheap and distance > self.fair_distance
                else "the bounds have settled"
            )
        if is_last:
            return f"max_levels = {limits.max_levels} is reached"
        return self._towards(limits.target(best), best, stage)

    def _towards(self, target: float, best: Record, stage: Stage) -> str:
        limits, finer = self.limits, max(2 * stage.cuts, 1)
        # The gap does not fall steadily. Where steps are cheap, one poor level is forgiven.
        gain = stage.gain(2 if count_dofs(self.shape, stage.cuts) < _CHEAP_DOFS / 20 else 1)
        can_refine = finer <= self._most_cuts()
        is_near = stage.gaps[-1] * (1 - 3 * gain) <= target
        if gain >= (_SETTLED if can_refine and not is_near else _STALLED):
            if stage.steps < _MOST_STEPS and not self._is_too_slow(target, stage):
                return "step"
            if gain > 3 * _SETTLED or not can_refine:
                return f"the tolerance would take more than {_MOST_STEPS:,} steps"
        # The gap falls no faster than the size of the cells.
        is_hopeless = stage.cuts > 1 and best.gap * stage.cuts / self._most_cuts() > target
        is_cheap = count_dofs(self.shape, finer) < _CHEAP_DOFS / 4
        if can_refine and (limits.has_own_limit or is_cheap or not is_hopeless):
            return "refine"
        if self._most_cuts() == _MOST_CUTS:
            return f"the tolerance would take more than {_MOST_CUTS} × {_MOST_CUTS} cells a pixel"
        return f"the tolerance would take more unknowns than max_dofs = {limits.max_dofs:,}"

    def _most_cuts(self) -> int:
        powers = (2**k for k in range(_MOST_CUTS.bit_length()))
        fitting = (c for c in powers if count_dofs(self.shape, c) <= self.limits.max_dofs)
        return max(fitting, default=0)

    def _is_too_slow(self, target: float, stage: Stage) -> bool:
        """Whether the target is too far, even if the gap fell with the cube of the steps."""
        is_cheap = count_dofs(self.shape, stage.cuts) < _CHEAP_DOFS / 200
        if self.limits.has_own_limit or is_cheap or stage.steps < _MOST_STEPS / 20:
            return False
        return not target or log(stage.gaps[-1] / target) > 3 * log(_MOST_STEPS / stage.steps)
