"""What denoising on the pixels does next: more steps, smaller cells, or nothing, and why."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import log, sqrt
from typing import Self

from ..adapt.steering.stopping import Stopping
from ..output.text.summary import Record
from .channel import Channel

_DEFAULT_RTOL, _DEFAULT_MAX_DOFS = 0.25, 20_000_000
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
class PixelStopping(Stopping):
    """The tolerances and limits for a picture of a shape.

    Attributes:
        has_tolerance: If not, the run goes on beyond the default one while that is cheap.
        fair_distance: With a larger bound than this, such a run tries smaller cells.
    """

    shape: tuple[int, ...] = ()
    has_tolerance: bool = True
    fair_distance: float = 0.0

    @classmethod
    def for_channel(cls, channel: Channel, options: Mapping[str, object]) -> Self:
        """Check the user's options and fill in the defaults."""
        tol, rtol, max_dofs = (options.get(name) for name in ("tol", "rtol", "max_dofs"))
        # This gap bounds the root mean square distance by a small share of the contrast.
        fair_gap = (_FAIR_RMS * channel.contrast) ** 2 * channel.pixels.size / (2 * channel.alpha)
        has_tolerance = tol is not None or rtol is not None
        rtol = rtol if has_tolerance else _DEFAULT_RTOL
        given = cls.of(tol, rtol, max_dofs, options.get("max_levels"))
        return replace(
            given,
            tol=given.tol if has_tolerance else fair_gap,
            max_dofs=_DEFAULT_MAX_DOFS if max_dofs is None else given.max_dofs,
            shape=channel.pixels.shape,
            has_tolerance=has_tolerance,
            fair_distance=sqrt(2 * fair_gap / channel.alpha),
        )

    def next_move(self, best: Record, distance: float, stage: Stage, levels: int) -> str:
        """Either "step", "refine", or the reason to stop."""
        finer = max(2 * stage.cuts, 1)
        cut_off = self.out_of_levels(best, levels)
        if self.is_met(best):
            if self.has_tolerance or cut_off or best.gap <= _NEARLY_EXACT * best.upper:
                return self.met(best.quantities)
            if stage.gain() >= _SETTLED and stage.steps < _MOST_STEPS / 40:
                return "step"
            dofs = count_dofs(self.shape, finer)
            is_cheap = finer <= _CHEAP_CUTS and dofs <= min(_CHEAP_DOFS, self.max_dofs)
            is_worth_it = is_cheap and distance > self.fair_distance
            return "refine" if is_worth_it else "the bounds have settled"
        return cut_off or self._towards(self.target(best), best, stage)

    def _towards(self, target: float, best: Record, stage: Stage) -> str:
        finer = max(2 * stage.cuts, 1)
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
        if can_refine and (self.has_own_limit or is_cheap or not is_hopeless):
            return "refine"
        if self._most_cuts() == _MOST_CUTS:
            return f"the tolerance would take more than {_MOST_CUTS} × {_MOST_CUTS} cells a pixel"
        if not can_refine:
            return self.out_of_unknowns(best)
        return f"the tolerance would take more unknowns than max_dofs = {self.max_dofs:,}"

    def _most_cuts(self) -> int:
        powers = (2**k for k in range(_MOST_CUTS.bit_length()))
        fitting = (c for c in powers if count_dofs(self.shape, c) <= self.max_dofs)
        return max(fitting, default=0)

    def _is_too_slow(self, target: float, stage: Stage) -> bool:
        """Whether the target is too far, even if the gap fell with the cube of the steps."""
        is_cheap = count_dofs(self.shape, stage.cuts) < _CHEAP_DOFS / 200
        if self.has_own_limit or is_cheap or stage.steps < _MOST_STEPS / 20:
            return False
        return not target or log(stage.gaps[-1] / target) > 3 * log(_MOST_STEPS / stage.steps)
