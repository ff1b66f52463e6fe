"""When the adaptive loop ends, and why."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from ...data import LevelData
from ...output.text.summary import Interval, Record
from ...support import InputError, check_count, check_number, largest, smallest

DEFAULT_RTOL = 1e-3
DEFAULT_MAX_DOFS = 2_000_000
_ROUNDING = 1e-14
_EXTREME_CONTRAST = 1e9


def _least_size(ends: Interval | Record) -> float:
    return max(ends.lower, -ends.upper, 0)


@dataclass(frozen=True)
class Stopping:
    """The tolerances and limits of a run.

    Attributes:
        kinds: For the quantities that can be compared with others, the kind of each.
    """

    tol: float
    rtol: float
    max_dofs: int
    max_levels: int | None
    has_own_limit: bool
    kinds: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, tol: object, rtol: object, max_dofs: object, max_levels: object) -> Self:
        """Check the user's arguments and fill in the defaults."""
        if tol is None and rtol is None:
            rtol = DEFAULT_RTOL
        absolute = 0 if tol is None else check_number("tol", tol)
        relative = 0 if rtol is None else check_number("rtol", rtol)
        if (least := min(absolute, relative)) < 0:
            raise InputError(f"tol and rtol must not be negative, but one is {least:g}")
        return cls(
            absolute,
            relative,
            DEFAULT_MAX_DOFS if max_dofs is None else check_count("max_dofs", max_dofs),
            None if max_levels is None else check_count("max_levels", max_levels),
            max_dofs is not None or max_levels is not None,
        )

    def target(self, record: Record) -> float:
        """The gap that is good enough."""
        return max(self.tol, self.rtol * abs(record.upper))

    def aim(self, record: Record) -> float:
        """The gap that will be good enough once the upper bound has settled."""
        if record.quantities:  # Their course counts in tolerances.
            return 1.0
        return max(self.tol, self.rtol * abs(record.upper - record.gap / 2))

    def is_met(self, record: Record) -> bool:
        """Whether a level meets the tolerance."""
        if record.quantities:
            return all(self.meets(name, record.quantities) for name in record.quantities)
        return record.gap <= self.target(record)

    def meets(self, name: str, intervals: Mapping[str, Interval]) -> bool:
        """Whether a quantity does, whichever of these values it has."""
        interval = intervals[name]
        return interval.width <= max(self._own(interval), self.beside(name, intervals)[0])

    def _own(self, interval: Interval) -> float:
        return max(self.tol, self.rtol * _least_size(interval))

    def beside(self, name: str, intervals: Mapping[str, Interval]) -> tuple[float, str]:
        """If a quantity may be zero: the width allowed to the largest of its kind, and its name."""
        if name not in self.kinds or _least_size(intervals[name]):
            return 0.0, name
        peers = (other for other, kind in self.kinds.items() if kind == self.kinds[name])
        return max((self.rtol * _least_size(intervals[other]), other) for other in peers)

    def met(self, intervals: Mapping[str, Interval]) -> str:
        """The reason when the tolerance is met, with these intervals of the quantities."""
        return "the tolerance is met" + "".join(
            f"; {name} may be zero, so rtol measures it against {self.beside(name, intervals)[1]}"
            for name, interval in intervals.items()
            if interval.width > self._own(interval)
        )

    def reason(self, history: list[Record], floor: float = 0.0) -> str | None:
        """Why the run ends after the last of these levels; None if it goes on.

        Args:
            floor: A gap that the solver's rounding errors account for.
        """
        last = history[-1]
        if self.is_met(last):
            return self.met(last.quantities)
        if last.gap <= _ROUNDING * abs(last.upper) and not last.quantities:
            return (
                "the gap is down to the rounding error of the energy, and the tolerance is below it"
            )
        if last.gap <= floor and not last.quantities:
            return (
                "the gap is down to the solver's rounding error; if the energy is 0, give tol, "
                "not rtol"
            )
        if reason := self.out_of_levels(last, len(history)):
            return reason
        if last.dofs >= self.max_dofs:
            return self.out_of_unknowns(last)
        if not self.has_own_limit and self._is_below_rounding(last):
            return self._limited(last, "no mesh can help")
        return None

    @staticmethod
    def has_diverged(history: list[Record], new: Record) -> bool:
        """Whether a finer mesh and no lower degree have made the gap much wider."""
        gaps = [old.gap for old in history if 1 < old.degree <= new.degree and old.dofs < new.dofs]
        return new.guaranteed and new.gap > max(30 * min(gaps, default=new.gap), history[-1].gap)

    def out_of_levels(self, last: Record, levels: int) -> str | None:
        """The reason if no level may follow so many."""
        if self.max_levels is None or levels < self.max_levels:
            return None
        return self._limited(last, f"max_levels = {self.max_levels} is reached")

    def out_of_unknowns(self, last: Record) -> str:
        """The reason when the next mesh would be too large."""
        return self._limited(last, f"a finer mesh would exceed max_dofs = {self.max_dofs:,}")

    def _is_below_rounding(self, record: Record) -> bool:
        is_tiny = self.rtol < _ROUNDING and self.tol <= _ROUNDING * _least_size(record)
        return is_tiny and not record.quantities

    def _limited(self, last: Record, reason: str) -> str:
        if self._is_below_rounding(last):
            return (
                f"{reason}: the tolerance is below the rounding error, {_ROUNDING:g} of the energy"
            )
        for name, ends in last.quantities.items():
            may_be_zero = self.rtol and not self.tol and not _least_size(ends)
            if may_be_zero and not self.meets(name, last.quantities):
                reason += f"; the interval of {name} still holds zero, which cannot meet rtol: if "
                reason += "that is its value, give tol"
        return reason


def note_on_contrast(data: LevelData) -> str:
    """An addition to a reason; empty if no coefficient has an extreme contrast. Collective."""
    comm = data.grid.comm
    for name in (name for name, datum in data.given.items() if datum.slot.above == 0):
        sizes = data.infimum(name)
        if (ratio := largest(comm, sizes) / smallest(comm, sizes)) > _EXTREME_CONTRAST:
            return (
                f"; {name} has a contrast of {ratio:.0e}, which magnifies rounding and can keep "
                "bounds wide: try one of 1e6, or leave the softest part out of the mesh"
            )
    return ""
