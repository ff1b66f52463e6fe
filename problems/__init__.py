"""The model problems. Each holds data only, and `solve` takes it with any mesh."""

from cr_rt_duality import backend  # noqa: F401

from .jumping import JumpingCoefficients
from .poisson import Poisson

__all__ = ["JumpingCoefficients", "Poisson"]
