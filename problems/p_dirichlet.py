"""The p(x)-Dirichlet problem."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl

from cr_rt_duality.adapt.level import Level
from cr_rt_duality.adapt.problem import LoadedProblem, Solution
from cr_rt_duality.admissible.dirichlet import admissible
from cr_rt_duality.admissible.equilibrium import equilibrate
from cr_rt_duality.bounds.convex import Bounds, Norm, convex_bounds
from cr_rt_duality.data.coefficient import infimum
from cr_rt_duality.data.datum import Data, datum
from cr_rt_duality.data.densities import Densities
from cr_rt_duality.solvers.newton import SmoothEnergy
from cr_rt_duality.solvers.smooth import minimise_smooth
from cr_rt_duality.spaces.fields import ContinuousField
from cr_rt_duality.spaces.flux import Flux
from cr_rt_duality.support.expressions import Expr
from cr_rt_duality.support.parallel import largest


def _power(r: Expr, p: Expr) -> Expr:
    """|r|^p / p, whose conjugate is the same with p / (p − 1)."""
    return ufl.inner(r, r) ** (p / 2) / p


def _power_densities(p: Expr) -> Densities:
    return Densities(partial(_power, p=p), partial(_power, p=1 + 1 / (p - 1)))


def _regularised(p: Expr, h: float) -> SmoothEnergy:
    """The shifted energy with Dφ_h(r) = (δ + |r|)^(p−2) r, and δ = h² times the mean slope."""

    def derivatives(v: Expr, r: Expr, scale: Expr) -> tuple[Expr, Expr]:
        return 0 * v, (h**2 * scale + ufl.sqrt(ufl.inner(r, r))) ** (p - 2) * r

    return SmoothEnergy(derivatives, _power_densities(p).young)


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
class PDirichlet(LoadedProblem):
    """Minimise ∫ |∇v|^p / p − (f, v) − (g, v).

    The flux is z = Dφ_h(∇u_cr) − f_h (x − x_T) / d. The solver takes p at the barycentres and
    shifts the energy; the gap ∫ |∇v|^p / p − ∇v·z + |z|^p′ / p′ does neither.

    Attributes:
        p: The exponent, constant or varying, above 1.
    """

    p: Data = datum(above=1)
    _IS_QUADRATIC = False

    def _load_power(self) -> int:
        return 1

    def _check(self, level: Level) -> None:
        infimum(level, "p")

    def _densities(self, level: Level) -> Densities:
        return _power_densities(level.data("p"))

    def _smooth_energies(self, level: Level) -> list[SmoothEnergy]:
        p, h = level.data("p"), level.grid.global_size ** (-1 / level.grid.dim) / 4
        least = infimum(level, "p", slack=0.1)
        # Continuation from p = 2, in steps that change p − 1 by a factor of at most 2.5.
        count = int(np.ceil(largest(level.comm, np.abs(np.log(least - 1))) / np.log(2.5)))
        exponents = [*(1 + (p - 1) ** (k / count) for k in range(1, count)), p]
        return [_regularised(exponent, h) for exponent in exponents]

    def _solve(self, level: Level) -> Solution:
        energies = self._smooth_energies(level)
        # Far from p = 2, the small errors of the node average cost too much energy.
        return minimise_smooth(level, energies, conforming=len(energies) > 1)

    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        p, norm = level.data("p"), None
        if isinstance(p, ufl.classes.RealValue):
            norm = Norm(
                "energy",
                lambda w: p * _power(ufl.grad(w), p),
                partial(_distance, float(p)),
                float(p),
            )
        u, z = admissible(level, v), equilibrate(level, y)
        d = self._densities(level)
        assert d.phi_star is not None
        return convex_bounds(level, u, z, d.phi(ufl.grad(u)), d.phi_star, norm=norm, is_radial=True)
