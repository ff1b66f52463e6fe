"""`cr-rt solve`."""

import argparse
import dataclasses
import re
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .. import domains, problems
from ..adapt.loop import solve
from ..adapt.model.problem import Problem
from ..data import Slot
from ..errors import InputError, SolverError
from ..mesh import Domain
from ..meshfiles.read import read_mesh
from ..output.files.folders import as_path, claim_folder
from ..output.text import tables
from .arguments import DATA, PARTS, PROBLEMS, flag, problems_with
from .formula import Formula
from .places import parts_of, place_of
from .quantities import quantities_of
from .running import report, solve_options


def run(arguments: argparse.Namespace) -> int:
    """Solve the problem that the arguments describe."""
    domain = _domain(arguments)
    problem = _problem(arguments, domain)
    quantities = quantities_of(arguments, domain)
    if arguments.out is not None:
        out = as_path(arguments.out, "--out")
        if arguments.checkpoint and Path(arguments.checkpoint).resolve().is_relative_to(
            out.resolve()
        ):
            raise InputError("--checkpoint must lie outside --out, which has to be empty")
        claim_folder(MPI.COMM_WORLD, out)
    try:
        result = solve(problem, domain, quantities=quantities, **solve_options(arguments))
    except (SolverError, KeyboardInterrupt) as stop:
        if (finished := getattr(stop, "result", None)) is None:
            raise
        result = finished  # The bounds of the last level still hold.
    try:
        if arguments.out is not None:
            result.save(arguments.out)
    finally:  # A full disk should not cost the bounds as well.
        status = report(tables.verdict(result), tables.as_dict(result), arguments.json)
    return status


def _domain(arguments: argparse.Namespace) -> Domain:
    if arguments.mesh is not None:
        return read_mesh(arguments.mesh, facets=arguments.facets)
    if arguments.facets is not None:
        raise InputError("--facets belongs to a file that --mesh gives, not to a --domain")
    if dim := {"square": 2, "cube": 3}.get(arguments.domain):
        return domains.box([0] * dim, [1] * dim, 8 if dim == 2 else 4)
    return getattr(domains, arguments.domain)()


def _problem(arguments: argparse.Namespace, domain: Domain) -> Problem:
    entry, dim = PROBLEMS[arguments.problem], domain.mesh.topology.dim
    kind = getattr(problems, entry.name)
    fields = {field.name: field for field in dataclasses.fields(kind)}
    flags = {key: getattr(arguments, key) for key in [*DATA, *PARTS, "plane"]}
    given = {key: texts for key, texts in flags.items() if texts is not None}
    if strays := given.keys() - fields.keys():
        lacking = " and no ".join(
            flag(key) + f" (it is for {', '.join(problems_with(key))})" * bool(problems_with(key))
            for key in sorted(strays)
        )
        own = ", ".join(flag(key) for key in flags if key in fields)
        raise InputError(f"{arguments.problem} takes no {lacking}; it takes {own}")
    required = [key for key, field in fields.items() if field.default is dataclasses.MISSING]
    if missing := [key for key in required if key not in given]:
        raise InputError(f"{arguments.problem} needs {' and '.join(map(flag, missing))}")
    keywords: dict[str, Any] = {}
    if "plane" in fields and dim == 2 and "plane" not in given:
        raise InputError(
            "in 2D, give --plane stress for a thin plate or --plane strain for a long body"
        )
    for key, texts in given.items():
        if key == "plane":
            keywords[key] = texts
        elif key in PARTS:
            keywords[key] = [part for text in texts for part in parts_of(text, flag(key), domain)]
        else:
            slot = fields[key].metadata.get("slot", Slot())
            unknown = (dim,) if entry.is_vector else ()
            keywords[key] = _data(texts, flag(key), slot, slot.shapes(dim, unknown), domain)
    return kind(**keywords)


def _data(
    texts: list[str], role: str, slot: Slot, shapes: list[tuple[int, ...]], domain: Domain
) -> Any:
    normal = ", ".join(("nx", "ny", "nz")[: domain.mesh.topology.dim])
    advice = f'; for a pressure p, write "-p*({normal})"' * (slot.on == "neumann")
    entries = [entry for text in texts for entry in text.split(";") if entry.strip()] or [""]
    named = [re.fullmatch(r"(.*[^<>=!])=([^=].*)", entry, re.DOTALL) for entry in entries]
    if len(entries) == 1 and not named[0]:
        return Formula(entries[0], role).as_data(shapes, advice)
    values = {}
    for found in filter(None, named):
        place = place_of(found[1], role, domain, slot.on is not None)
        values[place] = Formula(found[2], role).as_data(shapes, advice)
    if len(values) < len(entries):
        raise InputError(f'{role} is given more than once; for values by part, write "a=1; b=2"')
    return values
