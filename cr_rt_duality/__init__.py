"""Guaranteed, adaptive error bounds for convex variational problems.

Public are the names in `__all__` here and in `problems`, `quantities`, `domains`, `toolbox` and
`plotting`. Every other module is private and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import CrRtError, InputError, SolverError

if TYPE_CHECKING:
    from . import domains, plotting, problems, quantities, toolbox
    from .adapt.certify import certify
    from .adapt.loop import solve
    from .adapt.results.result import Result, load
    from .mesh import Domain
    from .meshfiles.read import read_mesh

__version__ = "0.1.0"
__all__ = [
    "CrRtError",
    "Domain",
    "InputError",
    "Result",
    "SolverError",
    "certify",
    "domains",
    "load",
    "plotting",
    "problems",
    "quantities",
    "read_mesh",
    "solve",
    "toolbox",
]

# Imported on first use, so that the command line's help does not wait for DOLFINx.
_HOMES = {
    "Domain": "mesh.domains.domain",
    "Result": "adapt.results.result",
    "certify": "adapt.certify",
    "load": "adapt.results.result",
    "read_mesh": "meshfiles.read",
    "solve": "adapt.loop",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    importlib.import_module(f"{__name__}.support")
    module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return __all__
