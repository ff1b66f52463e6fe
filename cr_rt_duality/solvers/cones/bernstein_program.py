"""The Dirichlet energy at a higher degree, with constraints on Bernstein coefficients.

A polynomial lies in the convex hull of those. So v ≥ χ_h and |∇v| ≤ radius hold at every point.
"""

import numpy as np

from ...data import load_moments, trace_of
from ...mesh import interpolating, lattice, lobatto_points, raised, tabulated
from ...spaces import CellField, ContinuousField, bernstein_gradients, lagrange
from ..cells.choice import system_for
from ..cells.metric import Metric
from ..minimisation import Minimisation
from ..petsc.assembly import LocalMatrices, Numbering
from .interior_point import Cones, ConeSolution, InteriorPoint
from .local_program import LocalProgram

# A barrier spoils the iterative solver, which pays only beyond this size.
DIRECT_UP_TO = {2: 4_000_000, 3: 60_000}


class BernsteinProgram:
    """Minimises ∫ ½ |∇v|² − f v − ∫ g v. Flags and arrays of cells refer to the sorted vertices."""

    def __init__(self, task: Minimisation, metric: Metric):
        grid, frames, degree = task.grid, metric.frames, task.degree
        self._task, self._frames, self.nodes = task, frames, grid.lagrange(degree)
        self.trace = trace_of(task.u_D, self.nodes)
        self.of_cells = frames.sorted_nodes(self.nodes.of_cells)
        numbering = Numbering(self.nodes, self.of_cells, self.trace.on)
        is_small = numbering.size <= DIRECT_UP_TO[grid.dim]
        self._system = system_for(task, frames, numbering, lattice(grid.dim, degree), is_small)
        distinct = np.concatenate(list(metric.gram_matrices(bernstein_gradients(grid.dim, degree))))
        self._stiffness = LocalMatrices(distinct, metric.kinds, metric.scales)
        work = lagrange(grid.dim, degree).work(*load_moments(frames, task.load, degree))
        self._load = tabulated(lobatto_points(grid.dim, degree), degree).T @ work

    def _start(self, level: float) -> np.ndarray:
        task, nodes, trace = self._task, self.nodes, self.trace
        if task.previous is not None:
            values = CellField(task.grid, task.previous).at(
                lobatto_points(task.grid.dim, task.degree)
            )
            free = nodes.mean(interpolating(values, task.grid.dim), np.ones(1))
            return np.where(trace.on, trace.nodal, free)[self.of_cells]
        start = np.where(trace.on, trace.nodal, 0 if task.boundary.has_dirichlet else level)[
            self.of_cells
        ]
        if task.boundary.has_dirichlet and trace.size:  # A boundary layer would cost several steps.
            system = self._system.assemble(self._stiffness)
            start -= system.solve(system.numbering.sum(self._stiffness.times(start)))[
                0, self.of_cells
            ]
        return start

    def minimise(
        self, rows: np.ndarray, flags: np.ndarray, cones: Cones, level: float = 0.0
    ) -> tuple[ContinuousField, ConeSolution]:
        """The minimiser under constraints, given as for `LocalProgram`.

        Args:
            level: A value to start from if there is no Dirichlet boundary.
        """
        task, ones = self._task, np.ones(len(self.of_cells))
        program = LocalProgram(
            self._system, task.grid, self._stiffness, self._load, ones, rows, flags, cones.weights
        )
        found = InteriorPoint(program, cones, self._start(level)).run(
            task.enough_in_cones, len(cones.offset) > 1
        )
        nodal = self.nodes.mean(self._frames.unsorted(found.u), np.ones(1))
        return task.centred_field(ContinuousField(task.grid, self.nodes, nodal)), found

    def gradient_rows(self) -> np.ndarray:
        """The rows for cones whose first entry is free, and whose others are those of ∇v."""
        grid, degree = self._task.grid, self._task.degree
        picks = np.eye(len(self.of_cells))[raised(grid.dim, degree - 1)]
        rows = degree * np.einsum("kin,aie->nake", self._frames.map.gradients, picks)
        return np.pad(rows, [(0, 0), (0, 0), (1, 0), (0, 0)])
