"""The model problems. Each holds data only, and `solve` takes it with any mesh."""

from cr_rt_duality.support import backend

# isort: split
from cr_rt_duality.data import datum

from .convex import ConvexEnergy, ConvexProblem
from .denoising import denoise
from .elasticity import Elasticity
from .jumping import Diffusion, JumpingCoefficients
from .obstacle import Obstacle
from .p_dirichlet import PDirichlet
from .poisson import Poisson
from .rof import ROF
from .rof_regularised import RegularisedROF
from .signorini import Signorini
from .stokes import Stokes
from .torsion import Torsion

__all__ = [
    "ROF",
    "ConvexEnergy",
    "ConvexProblem",
    "Diffusion",
    "Elasticity",
    "JumpingCoefficients",
    "Obstacle",
    "PDirichlet",
    "Poisson",
    "RegularisedROF",
    "Signorini",
    "Stokes",
    "Torsion",
    "datum",
    "denoise",
]
