"""The p(x)-Dirichlet problem."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl

from cr_rt_duality.adapt.model.problem import LoadedProblem
from cr_rt_duality.admissible import Candidates, Pair, equilibrate, with_dirichlet_values
from cr_rt_duality.bounds import Bounds, Norm, convex_bounds
from cr_rt_duality.data import Data, Densities, LevelData, datum
from cr_rt_duality.solvers import Minimisation, SmoothEnergy, minimise_smooth
from cr_rt_duality.spaces import Flux
from cr_rt_duality.support import Expr, largest


def _power(r: Expr, p: Expr) -> Expr:
    """|r|^p / p, whose conjugate is the same with p / (p − 1)."""
    return ufl.inner(r, r) ** (p / 2) / p


def _power_densities(p: Expr) -> Densities:
    return Densities(partial(_power, p=p), partial(_power, p=1 + 1 / (p - 1)))


def _regularised(p: Expr, h: float, order: int) -> SmoothEnergy:
    """The shifted energy with Dφ_h(r) = (δ + |r|)^(p−2) r, and δ = h² times the mean slope.

    With the order 2 the sum is one of squares, which shifts large gradients by δ² only.
    """

    def derivatives(v: Expr, r: Expr, scale: Expr) -> tuple[Expr, Expr]:
        size = ufl.sqrt(ufl.inner(r, r)) if order == 1 else ufl.inner(r, r)
        return 0 * v, ((h**2 * scale) ** order + size) ** ((p - 2) / order) * r

    return SmoothEnergy(derivatives, _power_densities(p).young, is_power=True)


def _distance(p: float, gap: float, size: float) -> float:
    """A bound of ‖∇(v − u)‖_p by the uniform convexity of L^p, given that ‖∇v‖_p ≤ size."""
    if p >= 2:
        return 2 * (p * gap / 2) ** (1 / p)
    # The distance e obeys e² ≤ c (size + e)^(2−p), so iterating from above stays above.
    c = 2 * gap / (p - 1)
    distance = max(size, (2 * c) ** (1 / p))
    for _ in range(40):
        distance = np.sqrt(c * (size + distance) ** (2 - p))
    return distance


@dataclass(frozen=True, kw_only=True, eq=False)
class PDirichlet(LoadedProblem[Flux]):
    """Minimise ∫ |∇v|^p / p − (f, v) − (g, v).

    The flux is z = Dφ_h(∇u_cr) − f_h (x − x_T) / d. The solver takes p at the barycentres and
    shifts the energy; the gap ∫ |∇v|^p / p − ∇v·z + |z|^p′ / p′ does neither.

    Attributes:
        p: The exponent, constant or varying, above 1.
    """

    p: Data = datum(above=1, slack=0.1)
    _IS_QUADRATIC = False
    _LOAD_POWER = 1

    def _densities(self, data: LevelData) -> Densities:
        return _power_densities(data["p"])

    def _smooth_energies(self, data: LevelData) -> list[SmoothEnergy]:
        grid, p = data.grid, data["p"]
        # Continuation from p = 2, in steps that change p − 1 by a factor of at most 2.5.
        steps = int(
            np.ceil(largest(grid.comm, np.abs(np.log(data.infimum("p") - 1))) / np.log(2.5))
        )
        exponents = [*(1 + (p - 1) ** (k / steps) for k in range(1, steps)), p]
        h = grid.global_size ** (-data.degree / grid.dim) / 4
        return [_regularised(q, h, min(data.degree, 2)) for q in exponents]

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        energies = self._smooth_energies(data)
        # Far from p = 2, the small errors of the node average cost too much energy.
        return minimise_smooth(task, energies, conforming=len(energies) > 1)

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        v = with_dirichlet_values(found.v, data.u_D)
        return Pair(v, equilibrate(found.y, data.load, found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        p, norm = data["p"], None
        if isinstance(p, ufl.classes.RealValue):
            distance = partial(_distance, float(p))
            norm = Norm("energy", lambda w: p * _power(ufl.grad(w), p), distance, float(p))
        return convex_bounds(pair, data.load, self._densities(data), norm, power=1 + 1 / (p - 1))
