"""Diffusion with a coefficient that may jump, between cells or inside them."""

from dataclasses import dataclass, replace

import numpy as np
from ufl import Form, conditional, div, dot, grad, inner, inv

from cr_rt_duality.adapt.formulation import Formulated
from cr_rt_duality.adapt.model.diffusion import LinearDiffusion
from cr_rt_duality.data import Data, Densities, LevelData, datum, derivative
from cr_rt_duality.forms import Discretisation, Forms, Measures
from cr_rt_duality.spaces import Flux
from cr_rt_duality.support import Expr


def _conjugate(t: Expr, c: Expr) -> Expr:
    """That of c/2 v². Where c vanishes, it is infinite unless t does."""
    return 0 * t if c == 0 else conditional(c > 0, t**2 / (2 * c), 0)


class DiffusionForms(Formulated[Flux], LinearDiffusion):
    """All but φ, which `Poisson` shares."""

    def _psi(self, v: Expr) -> Expr:
        return self.c / 2 * v**2

    def _psi_star(self, t: Expr) -> Expr:
        return _conjugate(t, self.c)

    def _transfer(self, excess: Expr, robin: Expr) -> Expr:
        return robin / 2 * excess**2

    def _energy(self, v: Expr, on: Measures) -> Form:
        inside = self._phi(grad(v)) + self._psi(v) - self.f * v
        outside = self._transfer(v - self.ambient, self.robin) - self.g * v
        return inside * on.dx + outside * on.ds_N

    def _dual_energy(self, y: Expr, on: Measures) -> Form:
        """For div y = −f where c vanishes, and y·n = g where robin does."""
        inside, lost = self._phi_star(y) + self._psi_star(div(y) + self.f), self.g - dot(y, on.n)
        outside = _conjugate(lost, self.robin) + lost * self.ambient
        return dot(y, on.n) * self.u_D * on.ds_D - inside * on.dx - outside * on.ds_N

    def _system(self, on: Discretisation) -> Forms:
        u, v = on.unknown()
        dphi, dpsi = derivative(self._phi, grad(u)), self.c * u - self.f
        lost = self.robin * (u - self.ambient)
        residual = (inner(dphi, grad(v)) + dpsi * v) * on.dx + (lost - self.g) * v * on.ds_N
        return on.forms(residual, dphi, dpsi)

    def _densities(self, data: LevelData, **values: Expr) -> Densities:
        c = data.reaction.c if data.reaction else data["c"]
        d = replace(super()._densities(data, **{"c": c} | values), transfer=self._transfer)
        return replace(d, psi=None, psi_star=None) if c == 0 else d


@dataclass(frozen=True, kw_only=True, eq=False)
class JumpingCoefficients(DiffusionForms):
    """Minimise ∫ ½ A∇v·∇v + c/2 v² − (f, v) − (g, v) + ∫ robin/2 (v − ambient)².

    Without c and robin, the flux is z = A_h ∇u_cr − f_h (x − x_T) / d, with A_h the cell means of
    A. The gap is ½ ‖A^½ ∇v − A^−½ y‖², with A itself.

    Attributes:
        A: A positive scalar or a symmetric positive definite matrix.
    """

    A: Data = datum(kind="tensor", above=0)

    def _phi(self, r: Expr) -> Expr:
        return inner(self.A * r, r) / 2

    def _phi_star(self, s: Expr) -> Expr:
        return inner(inv(self.A) * s, s) / 2

    def _law(self, data: LevelData) -> tuple[Expr, np.ndarray]:
        return data["A"], data.infimum("A")


Diffusion = JumpingCoefficients
