"""What the commands that solve have in common: their options and their report."""

import argparse
import re
import sys
from typing import Any

from mpi4py import MPI

from ..adapt.loop import solve
from ..adapt.model.problem import Problem
from ..adapt.results.result import Result
from ..errors import InputError, SolverError
from ..mesh import Domain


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
    return options | {"petsc_options": petsc_options, "progress": not arguments.quiet}


def adapt(
    problem: Problem, domain: Domain, arguments: argparse.Namespace, quantities: dict
) -> Result:
    """Solve; if the solver or Ctrl-C ends the run early, give the last finished level."""
    try:
        return solve(problem, domain, quantities=quantities, **solve_options(arguments))
    except (SolverError, KeyboardInterrupt) as stop:
        if (result := getattr(stop, "result", None)) is None:
            raise
        return result


def report(verdict: str, json: str | None, converged: bool) -> int:
    """Print the verdict, to standard error if there is JSON to print, and give the exit status."""
    if MPI.COMM_WORLD.rank == 0:
        if json is not None:
            print(json, flush=True)
        print(verdict, file=sys.stdout if json is None else sys.stderr, flush=True)
    return 0 if converged else 1
