"""What the commands that solve have in common: their options and their report."""

import argparse
import json
import re
import sys
from typing import Any

from mpi4py import MPI

from ..errors import InputError


def _petsc_options(texts: list[str]) -> dict[str, object]:
    options: dict[str, object] = {}
    for word in " ".join(texts).split():
        if re.match(r"-[A-Za-z]|[A-Za-z]\w*=", word):
            key, _, value = word.lstrip("-").partition("=")
            options[key] = value or None
        elif options and options[key] is None:
            options[key] = word
        else:
            raise InputError(f'--petsc-options: write "-name value" or name=value, not {word!r}')
    return options


def solve_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `solve`."""
    plain = ("degree", "tol", "rtol", "theta", "max_dofs", "max_levels", "checkpoint")
    options = {name: getattr(arguments, name, None) for name in plain}
    petsc_options = _petsc_options(arguments.petsc_options)
    options["solver"] = getattr(arguments, "solver", "auto")
    return options | {"petsc_options": petsc_options, "progress": not arguments.quiet}


def report(verdict: str, facts: dict[str, Any], as_json: bool) -> int:
    """Print the verdict, to standard error if there is JSON to print, and give the exit status."""
    if MPI.COMM_WORLD.rank == 0:
        if as_json:
            print(json.dumps(facts, indent=1), flush=True)
        print(verdict, file=sys.stderr if as_json else sys.stdout, flush=True)
    return 0 if facts["converged"] else 1
