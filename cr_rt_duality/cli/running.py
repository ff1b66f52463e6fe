"""What the commands that solve have in common: their options and their report."""

import argparse
import re
import sys

from mpi4py import MPI

from ..afem import solve
from ..errors import InputError, SolverError
from ..mesh.domain import Domain
from ..output import tables
from ..problem import Problem
from ..result import Result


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


def adapt(problem: Problem, domain: Domain, arguments: argparse.Namespace) -> Result:
    """Solve; if the solver or Ctrl-C ends the run early, give the last finished level."""
    try:
        return solve(
            problem,
            domain,
            **{
                name: getattr(arguments, name)
                for name in ("tol", "rtol", "theta", "max_dofs", "max_levels")
            },
            petsc_options=_petsc_options(arguments.petsc_options),
            progress=not arguments.quiet,
            checkpoint=getattr(arguments, "checkpoint", None),
        )
    except (SolverError, KeyboardInterrupt) as stop:
        if (result := getattr(stop, "result", None)) is None:
            raise
        return result


def report(result: Result, as_json: bool, **further: object) -> int:
    """Print the result, and return the exit status."""
    if MPI.COMM_WORLD.rank == 0:
        if as_json:
            print(tables.as_json(result, **further), flush=True)
        print(tables.verdict(result), file=sys.stderr if as_json else sys.stdout, flush=True)
    return 0 if result.converged else 1
