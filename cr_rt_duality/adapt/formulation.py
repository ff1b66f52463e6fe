"""A problem's energies and its discrete system, handed out as UFL forms."""

from abc import abstractmethod
from contextlib import ExitStack
from dataclasses import replace

import ufl

from ..data import Field, LevelData, as_differentiable
from ..forms import Discretisation, Forms, Measures
from ..mesh import Meshlike
from ..solvers import Minimisation
from ..spaces import DualField, with_functions
from ..support import Expr, checks_arguments, deep_recursion
from .level.setting import Setting
from .model.problem import Problem


def data_of(problem: Problem, mesh: Meshlike) -> LevelData:
    """The data as the user gave them, with no stand-in for any."""
    return replace(Setting(problem, mesh).as_given, is_for_bounds=False)


class Formulated[Y: DualField](Problem[Y]):
    """A problem whose module writes it in UFL. In those methods, `self.NAME` is a datum as UFL."""

    @abstractmethod
    def _energy(self, v: Expr, on: Measures) -> ufl.Form:
        """I(v), for an admissible v; with discrete measures, I_h(v)."""

    @abstractmethod
    def _dual_energy(self, y: Expr, on: Measures) -> ufl.Form:
        """Likewise D(y)."""

    @checks_arguments
    @deep_recursion()
    def energy(self, v: Field, mesh: Meshlike) -> ufl.Form:
        """I(v) as a form. That v is admissible is not checked. Collective."""
        on = Measures(data_of(self, mesh))
        v = as_differentiable(on.grid, v, "v", on.data.shape)
        return with_functions(self._on(on)._energy(v, on))

    @checks_arguments
    @deep_recursion()
    def dual_energy(self, y: Field, mesh: Meshlike) -> ufl.Form:
        """D(y) as a form. That y is admissible is not checked. Collective."""
        on = Measures(data_of(self, mesh))
        y = as_differentiable(on.grid, y, "y", (*on.data.shape, on.grid.dim))
        return with_functions(self._on(on)._dual_energy(y, on))

    @checks_arguments
    @deep_recursion()
    def forms(self, mesh: Meshlike) -> Forms:
        """The discrete optimality system on the Crouzeix–Raviart space. Collective."""
        self._check(data := Setting(self, mesh).as_given)
        with ExitStack() as resources:
            on = Discretisation(data, Minimisation(data.u_D, data.load, resources, {}))
            return self._on(on)._system(on)
