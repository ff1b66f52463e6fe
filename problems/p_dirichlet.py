"""The p(x)-Dirichlet problem."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from ufl import Form, dot, grad, inner, sqrt

from cr_rt_duality.admissible import Candidates, Pair
from cr_rt_duality.bounds import Bounds, Norm, convex_bounds
from cr_rt_duality.data import Data, Densities, LevelData, Sampler, datum
from cr_rt_duality.errors import InputError
from cr_rt_duality.forms import Discretisation, Forms, Measures, descending
from cr_rt_duality.solvers import Minimisation, SmoothEnergy, minimise_smooth, smooth_start
from cr_rt_duality.spaces import Flux
from cr_rt_duality.support import Expr, largest

from .convex import DENSITIES, ConvexProblem


def _power(r: Expr, p: Expr) -> Expr:
    return inner(r, r) ** (p / 2) / p


@dataclass(frozen=True, kw_only=True, eq=False)
class PDirichlet(ConvexProblem):
    """Minimise ∫ |∇v|^p / p − (f, v) − (g, v).

    The flux is z = Dφ_h(∇u_cr) − f_h (x − x_T) / d. The solver takes p at the barycentres and
    shifts the energy; the gap ∫ |∇v|^p / p − ∇v·z + |z|^p′ / p′ does neither.

    Attributes:
        p: The exponent, constant or varying, above 1.
    """

    p: Data = datum(above=1, slack=0.1)

    def phi(self, x: Expr, r: Expr) -> Expr:
        """|r|^p / p."""
        return _power(r, self.p)

    def phi_star(self, x: Expr, s: Expr) -> Expr:
        """The same with the exponent p / (p − 1)."""
        return _power(s, 1 + 1 / (self.p - 1))

    def _energy(self, v: Expr, on: Measures) -> Form:
        return (self.phi(on.x, grad(v)) - self.f * v) * on.dx - self.g * v * on.ds_N

    def _dual_energy(self, y: Expr, on: Measures) -> Form:
        """For div y = −f, and y·n = g on the Neumann boundary."""
        return dot(y, on.n) * self.u_D * on.ds_D - self.phi_star(on.x, y) * on.dx

    def _system(self, on: Discretisation) -> Forms:
        """With Dφ_h(r) = (δ + |r|)^(p−2) r, where δ is h² times the mean slope."""
        start, slope = smooth_start(on.task, self._smooth_energies(on.data)[-1])
        u, v = on.unknown(start)
        last = _cell_size(on.data) ** 2 * slope
        delta = on.regularisation(descending(last if on.task.is_warm else slope, last))

        def factor(r: Expr) -> Expr:
            size = sqrt(inner(r, r) + (1e-20 * delta) ** 2)  # Differentiable at zero.
            return (delta + size) ** (self.p - 2)

        dphi, dpsi = factor(grad(u)) * grad(u), -self.f
        residual = (inner(dphi, grad(v)) + dpsi * v) * on.dx - self.g * v * on.ds_N
        return on.forms(residual, dphi, dpsi, factor=factor)

    # The steps of a level. They know the densities, and so sample none.

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in (*DENSITIES, "shape"):
            if getattr(cls, name) is not getattr(PDirichlet, name):
                raise InputError(
                    f"the bounds of PDirichlet rely on its {name}; to change it, derive from "
                    "ConvexProblem, with p: float = datum(above=1)"
                )

    def _formulas(self, data: LevelData) -> dict[str, list[Expr]]:
        return {}

    def _samplers(self, data: LevelData) -> list[Sampler]:
        return []

    def _smooth_energies(self, data: LevelData) -> list[SmoothEnergy]:
        grid, p = data.grid, data["p"]
        # Continuation from p = 2, in steps that change p − 1 by a factor of at most 2.5.
        distance = largest(grid.comm, np.abs(np.log(data.infimum("p") - 1)))
        steps, h = int(np.ceil(distance / np.log(2.5))), _cell_size(data)
        exponents = [*(1 + (p - 1) ** (k / steps) for k in range(1, steps)), p]
        return [_shifted(q, self._densities(data, p=q), h, min(data.degree, 2)) for q in exponents]

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        energies = self._smooth_energies(data)
        # Far from p = 2, the small errors of the node average cost too much energy.
        return minimise_smooth(task, energies, conforming=len(energies) > 1)

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        p, densities, norm = data["p"], self._densities(data), None
        if isinstance(p, ufl.classes.RealValue):
            distance = partial(_distance, float(p))
            norm = Norm("energy", lambda w: p * densities.phi(grad(w)), distance, float(p))
        return convex_bounds(pair, data.load, densities, norm, power=1 + 1 / (p - 1))


def _cell_size(data: LevelData) -> float:
    """A share of the domain's size, whose square the shift is proportional to."""
    return data.grid.global_size ** (-data.degree / data.grid.dim) / 4


def _shifted(p: Expr, densities: Densities, h: float, order: int) -> SmoothEnergy:
    """The energy of the discrete system, for the default solver.

    With the order 2 the sum δ + |r| is one of squares, which shifts large gradients by δ² only.
    """

    def derivatives(v: Expr, r: Expr, scale: Expr) -> tuple[Expr, Expr]:
        size = sqrt(inner(r, r)) if order == 1 else inner(r, r)
        return 0 * v, ((h**2 * scale) ** order + size) ** ((p - 2) / order) * r

    return SmoothEnergy(derivatives, densities.young, is_power=True)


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
