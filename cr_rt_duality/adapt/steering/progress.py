"""How a run reports its levels, on meshes and on pixels alike."""

import inspect
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from mpi4py import MPI

import ufl

from ...output.text import tables
from ...output.text.summary import Record
from ...support import InputError, SolverError, check_flag, deferred_interrupts, fail_together
from ..results.result import Result


def _takes_one_argument(callback: object) -> bool:
    if not callable(callback) or isinstance(callback, ufl.core.expr.Expr | ufl.Form):
        return False
    try:
        inspect.signature(callback).bind(None)
    except TypeError:
        return False
    except ValueError:  # Some built-in functions do not tell.
        pass
    return True


class Progress:
    """The levels of a run: their history and their table, the callback, and the last result.

    Args:
        shown: Whether to print the table; by default on a terminal, or after `delay` seconds.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        shown: object,
        callback: Callable[[Result], object] | None,
        delay: float = math.inf,
    ):
        with fail_together(comm, is_local=True):
            if callback is not None and not _takes_one_argument(callback):
                raise InputError("callback must be a function that takes a result")
            shown = check_flag("progress", shown)
        self._comm, self._callback = comm, callback
        self._is_shown, self.shows_degree = comm.rank == 0 and shown is not False, False
        is_prompt = self._is_shown and (shown or sys.stderr.isatty())
        self._due, self._waiting = time.monotonic() + (0 if is_prompt else delay), list[str]()
        self.history: list[Record] = []
        self._result_of: Callable[..., Result] | None = None
        self._result: Result | None = None

    @contextmanager
    def running(self) -> Iterator[Callable[[], None]]:
        """One run, with its check for Ctrl-C. That and a solver's failure carry the last result."""
        with fail_together(self._comm), deferred_interrupts(self._comm) as check_interrupt:
            try:
                yield check_interrupt
            except (SolverError, KeyboardInterrupt) as stop:
                reason = "the run was interrupted"
                if isinstance(stop, SolverError):
                    stop.level = len(self.history)
                    reason = f"the solver failed on {stop}"
                stop.result = self._result_of and self.result(reason)  # type: ignore[union-attr]
                raise
            finally:
                self.history, self._result_of, self._result = [], None, None

    def show(self, line: str) -> None:
        """Print a line on standard error, after those that were held back."""
        self._waiting.append(line)
        if self._is_shown and time.monotonic() >= self._due:
            print("\n".join(self._waiting), file=sys.stderr, flush=True)
            self._waiting.clear()

    def add(self, record: Record, result_of: Callable[..., Result] | None = None) -> None:
        """A finished level, and what makes its result from a `history` and a `reason`."""
        self.show(tables.progress_lines(len(self.history), record, self.shows_degree))
        self.history.append(record)
        self._result_of, self._result = result_of, None

    def result(self, reason: str | None) -> Result:
        """That of the last level, made only once. No reason means that more follow. Collective."""
        assert self._result_of is not None
        reason = reason or "the run was not finished"
        if self._result is None:
            self._result = self._result_of(history=self.history, reason=reason)
        elif self._result.reason != reason:
            self._result = replace(self._result, reason=reason)._kept()
        return self._result

    def call_back(self, reason: str | None = None) -> None:
        """Give that result to the callback, if there is one. Collective."""
        if self._callback is not None:
            result = self.result(reason)
            with fail_together(self._comm):
                self._callback(result)
