"""The balanced flux of a higher degree that is nearest to a field, in a weighted norm."""

import numpy as np

from ...spaces import (
    CellField,
    ContinuousField,
    PointJets,
    from_modes,
    moment_rule,
    raviart_thomas,
    rule,
)
from ..cells.hybrid import first_trace
from ..cells.metric import Metric, inverses
from ..cells.systems import SortedSystem
from ..diffusion.hybrid import Hybrid
from ..minimisation import Minimisation


class FluxAtPoints:
    """Raviart–Thomas fields of the task's degree at the points of some jets."""

    def __init__(self, task: Minimisation, jets: PointJets, v: ContinuousField):
        self._task, self._jets, self.trace = task, jets, first_trace(task, v)
        self._basis = raviart_thomas(task.grid.dim, task.degree)
        self._table = self._basis.at(jets.points).swapaxes(0, 1)
        self._system: SortedSystem | None = None

    def weighted_by(self, stiffness: np.ndarray) -> Hybrid:
        """The system for the norm of the inverses of some matrices: (dim, dim, sites)."""
        jets = self._jets
        metric = Metric.at_points(jets.grid, jets.by_point(stiffness), jets.exactness)
        hybrid = Hybrid(self._task, metric, self._system)
        self._system = hybrid.system
        return hybrid

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """A flux at the sites: (dim, sites)."""
        geometry = self._jets.frames.map
        values = geometry.push_vectors(self._table @ coefficients, 0) / geometry.volumes
        return self._jets.as_sites(values)

    def pull(self, field: np.ndarray) -> np.ndarray:
        """The integrals of a field at the sites against the divergence-free basis."""
        jets, weights = self._jets, rule(self._task.grid.dim, self._jets.exactness)[1]
        pulled = jets.frames.map.pull_gradients(jets.by_point(field) * weights[:, None], 0)
        return np.concatenate(self._table[..., : self._basis.solenoidal]).T @ np.concatenate(pulled)


def projected(jets: PointJets, values: np.ndarray) -> tuple[np.ndarray, CellField]:
    """Values at the sites, projected on one degree less: their moments, and as a field."""
    dim, degree = jets.grid.dim, jets.basis.degree - 1
    means = moment_rule(dim, degree, jets.exactness)[1] @ jets.by_point(values)
    coefficients = from_modes(dim, degree) @ means
    return means * jets.grid.map.volumes, CellField(jets.grid, jets.frames.unsorted(coefficients))


def solved(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The solutions of small systems, with the shapes (dim, dim, sites) and (dim, sites)."""
    return np.einsum("nij,jn->in", inverses(np.ascontiguousarray(matrices.T)), vectors)
