"""The exceptions of the package. Under MPI they are raised on every rank."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

# What textbooks and other programs call our keywords, in lower case and without underscores.
_ALIASES = {
    "young": "e youngs youngsmodulus youngmodulus modulus elasticmodulus stiffness",
    "poisson": "nu ν poissonratio poissonsratio ratio",
    "viscosity": "nu mu eta ν μ",
    "A": "k kappa κ d lambda conductivity diffusivity diffusion permeability coefficient",
    "f": "load source rhs force bodyforce gravity",
    "g": "neumann traction flux pressure",
    "u_D": "u0 ubc uboundary displacement temperature velocity",
    "dirichlet": "bc bcs fixed clamped support supports wall walls noslip",
    "sliding": "slip symmetry roller",
    "c": "reaction",
    "robin": "h htc alpha convection",
    "ambient": "tinf uinf tamb text",
    "chi": "obstacle psi χ",
    "p": "exponent power",
    "alpha": "weight lambda fidelity",
    "weight": "w f",
    "region": "domain subdomain cells where on",
    "boundary": "part surface face where on",
    "direction": "component axis normal",
    "degree": "order k p",
    "tol": "atol eps tolerance",
    "max_levels": "levels maxiter maxit iterations steps",
    "max_dofs": "dofs",
    "progress": "verbose",
    "mesh": "domain",
    "domain": "mesh",
    "path": "file filename",
    "out": "o output",
}


class CrRtError(Exception):
    """Base class of all errors of the package."""


class InputError(CrRtError, ValueError):
    """The problem, the mesh or an option cannot be used; the message says what to change."""


class ArgumentError(InputError, TypeError):
    """A call has an unknown keyword or lacks an argument, for which Python raises a TypeError."""


class SolverError(CrRtError):
    """A discrete problem could not be solved.

    Attributes:
        reason: What went wrong.
        level: The level that failed, counted from 0.
        result: The result of the level before, whose bounds are valid; None on level 0.
    """

    def __init__(self, reason: str, level: int | None = None, result: Any = None):
        super().__init__(reason)
        self.reason, self.level, self.result = reason, level, result

    def __str__(self) -> str:
        return self.reason if self.level is None else f"level {self.level}: {self.reason}"

    def __reduce__(self) -> tuple:
        # A result belongs to its rank and cannot be sent to another.
        return type(self), (self.reason, self.level)


def format_point(point: Iterable[float]) -> str:
    """Coordinates as they appear in messages."""
    return "(" + ", ".join(f"{coordinate + 0.0:.6g}" for coordinate in point) + ")"


def _plain(word: str) -> str:
    return word.lower().replace("_", "").replace("-", "")


def meant_by(word: str, known: Sequence[str], likeness: float = 0.65) -> str | None:
    """The known keyword or flag that an unknown one is another name or a misspelling of."""
    plain, spellings = _plain(word), {_plain(one): one for one in known}
    aliased = [_plain(key) for key, aliases in _ALIASES.items() if plain in aliases.split()]
    longer = [one for one in spellings if len(plain) > 2 and one.startswith(plain)]
    found = (spellings[one] for one in (plain, *aliased, *longer) if one in spellings)
    return next(found, None) or closest_spelling(word, known, likeness)


def closest_spelling(word: str, known: Sequence[str], likeness: float = 0.01) -> str | None:
    """The known word that shares the most with another, if that share is at least `likeness`."""
    spellings = {_plain(one): one for one in known}
    found = get_close_matches(_plain(word), spellings, 1, likeness)
    return spellings[found[0]] if found else None
