"""Numbers of the solution that `solve` and `certify` can enclose; see docs/quantities.md."""

from .adapt.model.quantities import Flux, Integral, Mean

__all__ = ["Flux", "Integral", "Mean"]
