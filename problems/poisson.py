"""The Poisson problem."""

from dataclasses import dataclass

from cr_rt_duality.adapt.model.diffusion import Laplace

from .jumping import DiffusionForms


@dataclass(frozen=True, kw_only=True, eq=False)
class Poisson(DiffusionForms, Laplace):
    """Minimise ∫ ½ |∇v|² + c/2 v² − (f, v) − (g, v) + ∫ robin/2 (v − ambient)².

    Without c and robin, the flux is z = ∇u_cr − f_h (x − x_T) / d, and the gap is ½ ‖∇v − z‖².
    The forms are those of `JumpingCoefficients`, with φ(r) = ½ |r|².
    """
