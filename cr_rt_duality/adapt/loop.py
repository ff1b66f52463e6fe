"""The adaptive loop: solve, estimate, mark, refine."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from ..data import LevelData
from ..mesh import CellData, Grid, Meshlike, as_domain
from ..output.text.summary import Record
from ..support import SolverError, check_number, checks_arguments, deep_recursion, stage
from .checkpoint import Checkpoint
from .level.magnitudes import numerical_faults
from .level.run import Accuracy, Level, count_dofs, result_of, run_level
from .level.setting import Degree, Setting, Solver
from .model.problem import Problem
from .model.quantities import Quantity
from .results.result import Result
from .steering.assessment import Assessment
from .steering.progress import Progress
from .steering.stopping import Stopping, note_on_contrast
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
    solver: Solver = "auto",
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
        solver: With "snes", PETSc's SNES solves the problem's `forms`, at degree 1. The default is
            faster.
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
    levels = Progress(domain.mesh.comm, progress, callback)
    with levels.running() as check_interrupt:
        stopping = Stopping.of(tol, rtol, max_dofs, max_levels)
        theta = None if theta is None else check_number("theta", theta, above=0, at_most=1)
        started = time.perf_counter()
        with stage("prepare"):
            setting = Setting(problem, domain, petsc_options, quantities, solver)
        stopping = replace(stopping, kinds={g.name: g.kind for g in setting.goals if g.kind})
        strategy = Strategy(setting, stopping, theta, degree)
        store = None if checkpoint is None else Checkpoint(checkpoint, setting)
        levels.shows_degree = bool(strategy.higher_degrees)
        run = _Run(setting, stopping, strategy, levels, store, check_interrupt)
        try:
            with numerical_faults():
                return run.adapt(started)
        except SolverError as failure:
            failure.reason += note_on_contrast(setting.first)
            raise


@dataclass
class _Run:
    setting: Setting
    stopping: Stopping
    strategy: Strategy
    progress: Progress
    store: Checkpoint | None
    check_interrupt: Callable[[], None]
    # The history as the strategy sees it.
    steered: list[Record] = field(default_factory=list)

    def adapt(self, started: float) -> Result:
        (data, expected), history = self._first_data(), self.progress.history
        assessment: Assessment | None = None
        while True:
            level = self._solve(data, expected, assessment, started)
            if assessment and self.stopping.has_diverged(history, level.record):
                return self.progress.result(_DIVERGED + note_on_contrast(data))
            assessment = Assessment(level, self.stopping)
            following: LevelData | str | None = self._report(assessment)
            started = time.perf_counter()
            if following is None:
                self.check_interrupt()
                following = self._refine(data.grid, assessment.cell_data)
            if isinstance(following, str):
                break
            data, expected = following, self.strategy.expected
            self.check_interrupt()
        is_as_asked = self.stopping.is_met(level.record) or len(history) == self.stopping.max_levels
        return self.progress.result(following + ("" if is_as_asked else note_on_contrast(data)))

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
        if data is not self.setting.first:  # That keeps what its checks have computed.
            data = replace(data, leeway=_LEEWAY * aim)
        return run_level(self.setting, data, effort, since, goals)

    def _first_data(self) -> tuple[LevelData, float]:
        """The data to begin with, and the gap that is expected there."""
        start = self.setting.first
        self.setting.problem._check(start)
        if self.store is None or (saved := self.store.read()) is None:
            degree = self.strategy.first_degree()
            return start if degree == start.degree else replace(start, degree=degree), 0.0
        grid, cell_data, history, self.strategy.expected = saved
        following = None
        # The marking for quantities depends on the tolerances, which may have changed.
        if not self.setting.goals:
            self.steered = list(history)
            following = self.stopping.reason(history) or self._refine(grid, cell_data)
        if isinstance(following, LevelData):
            first = following, self.strategy.expected
        else:  # Solving the last level again gives the fields.
            last, self.steered = history.pop(), self.steered[:-1]
            first = self.setting.data_on(grid, cell_data, last.degree), last.gap
        for record in history:
            self.progress.add(record)
        return first

    @stage("refine")
    def _refine(self, grid: Grid, cell_data: CellData) -> LevelData | str:
        """The data on the next mesh, or the reason why there is none."""
        refined = self.strategy.next_level(grid, cell_data, self.steered)
        if isinstance(refined, str):
            return refined
        if count_dofs(following := self.setting.data_on(*refined)) > self.stopping.max_dofs:
            return self.stopping.out_of_unknowns(self.steered[-1])
        return following

    def _report(self, assessment: Assessment) -> str | None:
        """Record, store and hand over a level. Gives the reason if the run ends with it."""
        level, grid = assessment.level, assessment.level.solved.data.grid
        is_met = self.stopping.is_met(level.record)
        self.progress.add(level.record, partial(result_of, self.setting, level, converged=is_met))
        self.steered.append(assessment.record)
        reason = assessment.reason(self.progress.history)
        if self.store is not None:
            result = self.progress.result(reason)
            self.store.write(result, grid, assessment.cell_data, self.strategy.expected)
        self.progress.call_back(reason)
        return reason
