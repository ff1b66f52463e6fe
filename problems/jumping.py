"""Diffusion with a coefficient that may jump, between cells or inside them."""

from dataclasses import dataclass

import numpy as np
import ufl

from cr_rt_duality.adapt.model.diffusion import Diffusion
from cr_rt_duality.data import Data, Densities, LevelData, datum
from cr_rt_duality.support import Expr


@dataclass(frozen=True, kw_only=True, eq=False)
class JumpingCoefficients(Diffusion):
    """Minimise ∫ ½ A∇v·∇v + c/2 v² − (f, v) − (g, v) + ∫ robin/2 (v − ambient)².

    Without c and robin, the flux is z = A_h ∇u_cr − f_h (x − x_T) / d, with A_h the cell means of
    A. The gap is ½ ‖A^½ ∇v − A^−½ y‖², with A itself.

    Attributes:
        A: A positive scalar or a symmetric positive definite matrix.
    """

    A: Data = datum(kind="tensor", above=0)

    def _law(self, data: LevelData) -> tuple[Expr, np.ndarray]:
        return data["A"], data.infimum("A")

    def _densities(self, data: LevelData) -> Densities:
        A = data["A"]
        diffusion = Densities(
            lambda r: ufl.inner(A * r, r) / 2, lambda s: ufl.inner(ufl.inv(A) * s, s) / 2
        )
        return self._with_reaction(data, diffusion)
