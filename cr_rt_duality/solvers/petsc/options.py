"""PETSc options that belong to one solver and vanish with it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from numbers import Real

import numpy as np
from petsc4py import PETSc

from ...support import InputError, SolverError

_serial = count()


def checked_options(options: object) -> dict[str, object]:
    """The user's options, without leading dashes."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError('petsc_options must be a dict, such as {"pc_type": "gamg"}')
    for key, value in options.items():
        if not re.fullmatch(r"-*\w[\w.-]*", str(key), re.ASCII):
            raise InputError(f"petsc_options: {key!r} is not the name of an option")
        entries = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(entry, str | Real | np.bool_ | None) for entry in entries):
            raise InputError(f"petsc_options: {key} must be a word or a number, not {value!r}")
    return {str(key).lstrip("-"): value for key, value in options.items()}


class ScopedOptions:
    """Entries of PETSc's global database under a prefix of their own."""

    def __init__(self) -> None:
        self.prefix = f"cr_rt_{next(_serial)}_"
        self._keys: set[str] = set()

    def set(self, options: Mapping[str, object]) -> None:
        """Replace all entries."""
        self.clear()
        for key, value in options.items():
            PETSc.Options(self.prefix)[key] = value
        self._keys = set(options)

    def clear(self) -> None:
        """Remove all entries."""
        for key in self._keys:
            del PETSc.Options(self.prefix)[key]
        self._keys = set()


@contextmanager
def petsc_errors(users_options: Mapping[str, object]) -> Iterator[None]:
    """Turn PETSc's errors into the package's, blaming the user's options if there are any."""
    try:
        yield
    except PETSc.Error as error:
        cause = error.__cause__ or error.__context__
        if cause is not None and not isinstance(cause, PETSc.Error):
            raise cause from None
        detail = str(error).splitlines()[-1].partition("] ")[2]
        if users_options:
            raise InputError(
                f"PETSc refuses petsc_options={dict(users_options)}: {detail}"
            ) from None
        raise SolverError(f"PETSc failed: {detail}") from error
