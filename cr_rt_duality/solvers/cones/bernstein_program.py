"""The Dirichlet energy at a higher degree, with constraints on Bernstein coefficients.

A polynomial lies in the convex hull of those. So v ≥ χ_h and |∇v| ≤ radius hold at every point.
"""

import numpy as np

from ...data import load_moments, trace_of
from ...mesh import lobatto_points, raised, tabulated
from ...spaces import ContinuousField, averaged, lagrange
from ..cells.metric import Metric
from ..cells.systems import SortedSystem
from ..minimisation import Minimisation
from .interior_point import Cones, ConeSolution
from .local_program import LocalProgram


class BernsteinProgram:
    """Minimises ∫ ½ |∇v|² − f v − ∫ g v. Flags and arrays of cells refer to the sorted vertices."""

    def __init__(self, task: Minimisation, metric: Metric):
        grid, degree = task.grid, task.degree
        self._task, self._stiffness, nodes = task, metric.stiffness(degree), grid.lagrange(degree)
        self._system = SortedSystem.in_bernstein(task, nodes, "barrier or penalty")
        self.trace, self.of_cells = trace_of(task.u_D, nodes), self._system.numbering.of_cells
        work = lagrange(grid.dim, degree).work(*load_moments(task.load, degree))
        self._load = tabulated(lobatto_points(grid.dim, degree), degree).T @ work

    def _start(self, level: float) -> np.ndarray:
        task, trace = self._task, self.trace
        if task.is_warm:
            earlier = task.earlier_in(lobatto_points(task.grid.dim, task.degree))
            return trace.imposed_on(earlier).nodal[self.of_cells]
        free = 0 if task.boundary.has_dirichlet else level
        start = np.where(trace.on, trace.nodal, free)[self.of_cells]
        if task.boundary.has_dirichlet and trace.size:  # A boundary layer would cost several steps.
            system, numbering = self._system.assemble(self._stiffness), self._system.numbering
            start -= numbering.local(system.solve(numbering.sum(self._stiffness.times(start))))
        return start

    def minimise(
        self, rows: np.ndarray, flags: np.ndarray, cones: Cones, level: float = 0.0
    ) -> tuple[ContinuousField, ConeSolution]:
        """The minimiser under constraints, given as for `LocalProgram`.

        Args:
            level: A value to start from if there is no Dirichlet boundary.
        """
        task, ones = self._task, np.ones(len(self.of_cells))
        program = LocalProgram(self._system, self._stiffness, self._load, ones, rows, flags, cones)
        found = program.minimise(task, self._start(level))
        return task.centred_field(averaged(task.grid, task.grid.frames.unsorted(found.u))), found

    def gradient_rows(self) -> np.ndarray:
        """The rows for cones whose first entry is free, and whose others are those of ∇v."""
        grid, degree = self._task.grid, self._task.degree
        picks = np.eye(len(self.of_cells))[raised(grid.dim, degree - 1)]
        rows = degree * np.einsum("kin,aie->nake", grid.frames.map.gradients, picks)
        return np.pad(rows, [(0, 0), (0, 0), (1, 0), (0, 0)])
