"""The adaptive loop: solve, estimate, mark, refine."""

import inspect
import os
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import ufl

from ..data import LevelData
from ..mesh import CellData, Grid, Meshlike, as_domain
from ..output.text import tables
from ..output.text.summary import Record
from ..support import (
    InputError,
    SolverError,
    check_flag,
    check_number,
    checks_arguments,
    deep_recursion,
    fail_together,
    stage,
)
from ..support.interrupts import deferred_interrupts
from .checkpoint import Checkpoint
from .level.magnitudes import numerical_faults
from .level.run import Accuracy, Level, count_dofs, result_of, run_level
from .level.setting import Degree, Setting
from .model.problem import Problem
from .model.quantities import Quantity
from .results.result import Result
from .steering.assessment import Assessment
from .steering.contrast import note_on_contrast
from .steering.stopping import Stopping
from .steering.strategy import Strategy

# The share of the expected gap that an iterative minimisation may leave.
_SOLVER_SHARE = 0.01
# The share of the tolerance that a costly quadrature may use up.
_LEEWAY = 0.1
_DIVERGED = (
    "a finer mesh made the gap much wider, as the solver's rounding errors do on very thin cells "
    "or at an extreme contrast; a lower degree suffers less"
)


@checks_arguments
@deep_recursion()
def solve(
    problem: Problem,
    mesh: Meshlike,
    *,
    quantities: Mapping[str, Quantity] | None = None,
    degree: Degree | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    theta: float | None = None,
    max_dofs: int | None = None,
    max_levels: int | None = None,
    petsc_options: Mapping[str, object] | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike | None = None,
) -> Result:
    """Refine the mesh until the bounds of the minimal energy are close enough. Collective.

    Args:
        problem: One of `cr_rt_duality.problems`.
        mesh: The mesh to start from. It is not changed.
        quantities: Numbers to enclose, by name. The tolerances then apply to each one's width,
            and `rtol` to the least size in its interval.
        degree: That of the conforming function and of the flux. With "auto", each level takes the
            one that promises to meet the tolerance soonest. That is the default with quantities
            and for elasticity, and 1 otherwise.
        tol: Stop at `gap <= tol`.
        rtol: Stop at `gap <= rtol * abs(upper)`. With neither tolerance given, it is 1e-3.
        theta: Refine once a solve, marking a smallest set that holds `theta**2` of the gap; 1 is
            uniform. With None, refine several times a solve and aim at the tolerance.
        max_dofs: Solve on no refined mesh with more unknowns; by default 2,000,000.
        max_levels: Solve at most this often.
        petsc_options: Options for PETSc's solvers that override the defaults.
        callback: Called on all ranks with the result of each level.
        progress: Whether to print a table of levels on standard error; by default, if that is a
            terminal.
        checkpoint: A folder to save each level in, and to resume from if it holds one.

    Raises:
        InputError: The problem, the mesh or an argument cannot be used.
        SolverError: A level could not be solved. Its `result` is that of the level before.
        KeyboardInterrupt: After Ctrl-C. Its `result` is that of the last finished level.
    """
    domain = as_domain(mesh)
    comm = domain.mesh.comm
    with fail_together(comm), deferred_interrupts(comm) as check_interrupt:
        stopping = Stopping.of(tol, rtol, max_dofs, max_levels)
        theta = None if theta is None else check_number("theta", theta, above=0, at_most=1)
        callback, progress = check_callback(callback), check_flag("progress", progress)
        started = time.perf_counter()
        with stage("prepare"):
            setting = Setting(problem, domain, petsc_options, quantities)
        stopping = replace(stopping, kinds={g.name: g.kind for g in setting.goals if g.kind})
        if degree is None:
            degree = "auto" if setting.goals or problem._LOWEST_DEGREE > 1 else 1
        degrees = setting.degrees(degree)
        store = None if checkpoint is None else Checkpoint(checkpoint, setting)
        shown = comm.rank == 0 and (sys.stderr.isatty() if progress is None else progress)
        run = _Run(
            setting,
            stopping,
            Strategy(theta, stopping, degrees, setting.first, problem),
            store,
            callback,
            shown,
            check_interrupt,
        )
        try:
            with numerical_faults():
                return run.adapt(started)
        except (SolverError, KeyboardInterrupt) as stop:
            run.attach_last_result(stop)
            raise


def check_callback[T](callback: T) -> T:
    """The argument, if it is None or can be called with a result."""
    if callback is not None and not _takes_one_argument(callback):
        raise InputError("callback must be a function that takes a result")
    return callback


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


class _Run:
    def __init__(
        self,
        setting: Setting,
        stopping: Stopping,
        strategy: Strategy,
        store: Checkpoint | None,
        callback: Callable[[Result], object] | None,
        shown: bool,
        check_interrupt: Callable[[], None],
    ):
        self.setting, self.stopping, self.strategy = setting, stopping, strategy
        self.store, self.callback, self.shown = store, callback, shown
        self.check_interrupt = check_interrupt
        self.history: list[Record] = []
        self.last: Level | None = None
        # The history as the strategy sees it.
        self.steered: list[Record] = []

    def adapt(self, started: float) -> Result:
        data, expected = self._first_data()
        assessment: Assessment | None = None
        while True:
            level = self._solve(data, expected, assessment, started)
            if self.last and self.stopping.has_diverged(self.history, level.record):
                return self._result(self.last, _DIVERGED + note_on_contrast(data))
            self.last, assessment = level, Assessment(level, self.stopping)
            reason, result = self._report(assessment)
            started = time.perf_counter()
            if reason is None:
                self.check_interrupt()
                following = self._refine(data.grid, assessment.cell_data)
                if isinstance(following, LevelData):
                    data, expected = following, self.strategy.expected
                    self.check_interrupt()
                    continue
                reason = following
            is_cut_off = len(self.history) == self.stopping.max_levels
            if not (self.stopping.is_met(level.record) or is_cut_off):
                reason += note_on_contrast(data)
            if result is None:
                return self._result(level, reason)
            return replace(result, reason=reason)._kept()

    def _solve(
        self, data: LevelData, expected: float, last: Assessment | None, since: float
    ) -> Level:
        stopping, goals = self.stopping, self.setting.goals
        aim = stopping.aim(self.steered[-1]) if self.steered else stopping.tol
        effort = Accuracy(_SOLVER_SHARE * expected, (stopping.tol, stopping.rtol))
        if goals:  # The tolerances are not those of the energy.
            aim = last.unit if last else 0.0
            hints = {goal: e.hint for goal, e in last.level.enclosed.items()} if last else {}
            tolerances = aim, 0.0 if last else stopping.rtol**2
            effort = Accuracy(effort.accuracy * aim, tolerances, hints, stopping.tol)
        if data.degree > 1:
            data = replace(data, leeway=_LEEWAY * aim)
        return run_level(self.setting, data, effort, since, goals)

    def _first_data(self) -> tuple[LevelData, float]:
        """The data to begin with, and the gap that is expected there."""
        start = self.setting.first
        self.setting.problem._check(start)
        if self.store is None or (saved := self.store.read()) is None:
            degree = self.strategy.first_degree()
            return start if degree == 1 else replace(start, degree=degree), 0.0
        grid, cell_data, self.history, self.strategy.expected = saved
        following = None
        # The marking for quantities depends on the tolerances, which may have changed.
        if not self.setting.goals:
            self.steered = list(self.history)
            following = self.stopping.reason(self.history) or self._refine(grid, cell_data)
        if isinstance(following, LevelData):
            first = following, self.strategy.expected
        else:  # Solving the last level again gives the fields.
            last, self.steered = self.history.pop(), self.steered[:-1]
            first = self.setting.data_on(grid, cell_data, last.degree), last.gap
        for index, record in enumerate(self.history):
            self._show(index, record)
        return first

    @stage("refine")
    def _refine(self, grid: Grid, cell_data: CellData) -> LevelData | str:
        """The data on the next mesh, or the reason why there is none."""
        refined = self.strategy.next_level(grid, cell_data, self.steered)
        if isinstance(refined, str):
            return refined
        if count_dofs(following := self.setting.data_on(*refined)) > self.stopping.max_dofs:
            return self.stopping.out_of_unknowns(self.history[-1])
        return following

    def _result(self, level: Level, reason: str) -> Result:
        converged = self.stopping.is_met(level.record)
        return result_of(self.setting, level, self.history, converged, reason)

    def _report(self, assessment: Assessment) -> tuple[str | None, Result | None]:
        level, grid = assessment.level, assessment.level.solved.data.grid
        self.history.append(level.record)
        self.steered.append(assessment.record)
        self._show(len(self.history) - 1, level.record)
        reason, result = assessment.reason(self.history), None
        if self.store is not None or self.callback is not None:
            result = self._result(level, reason or "the run was not finished")
            if self.store is not None:
                self.store.write(result, grid, assessment.cell_data, self.strategy.expected)
            if self.callback is not None:
                with fail_together(grid.comm):
                    self.callback(result)
        return reason, result

    def _show(self, index: int, record: Record) -> None:
        if self.shown:
            print(
                tables.progress_lines(index, record, bool(self.strategy.higher_degrees)),
                file=sys.stderr,
                flush=True,
            )

    def attach_last_result(self, stop: SolverError | KeyboardInterrupt) -> None:
        reason = "the run was interrupted"
        if isinstance(stop, SolverError):
            stop.level = len(self.history)
            stop.reason += note_on_contrast(self.setting.first)
            reason = f"the solver failed on {stop}"
        stop.result = self.last and self._result(self.last, reason)  # type: ignore[union-attr]
