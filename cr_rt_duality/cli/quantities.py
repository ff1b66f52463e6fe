"""The flags --mean, --flux and --direction."""

import argparse
import re
from collections.abc import Callable
from contextlib import suppress

from ..adapt.model.quantities import POINT_VALUE, Flux, Mean, Quantity
from ..errors import InputError
from ..mesh import Domain, Parts, unpack
from .formula import Formula
from .places import key_of, parts_of

_POINT = re.compile(r"[(\[]?\s*-?\d*\.?\d+\s*(,\s*-?\d*\.?\d+\s*){1,2}[)\]]?")


def quantities_of(arguments: argparse.Namespace, domain: Domain) -> dict[str, Quantity]:
    """The quantities that the flags ask for, named like "mean chip"."""
    direction = None if arguments.direction is None else _direction(arguments.direction, domain)
    if direction is not None and not (arguments.mean or arguments.flux):
        raise InputError("--direction needs --mean or --flux")
    means = {f"mean {text}": _mean(text, domain, direction) for text in arguments.mean}
    fluxes = {
        f"flux {text}": Flux(parts_of(text, "--flux", domain), direction) for text in arguments.flux
    }
    return {**means, **fluxes}


def _direction(text: str, domain: Domain) -> list[float]:
    with suppress(ValueError):
        return [float(entry) for entry in text.strip().strip("()[]").split(",")]
    with suppress(InputError):
        vector = Formula(text, "--direction").as_data([(domain.mesh.topology.dim,)])
        if isinstance(vector, tuple):
            return list(vector)
    raise InputError(f'--direction takes numbers, such as "(1, 0)", not {text!r}')


def _mean(text: str, domain: Domain, direction: list[float] | None) -> Mean:
    kind, name = "", text
    if text not in {*domain.regions, *domain.boundaries}:
        if text == "domain":
            return Mean(direction=direction)
        if _POINT.fullmatch(text) and re.search(r"[.(\[]", text):
            raise InputError(f"--mean {text}: {POINT_VALUE}")
        if prefixed := re.fullmatch("(region|boundary):(.*)", text):
            kind, name = prefixed.groups()
    regions = (
        [name] if name in domain.regions else [key_of(n, domain.regions) for n in name.split(",")]
    )
    boundaries, parts = parts_of(name, "--mean", domain), Parts(*unpack(domain))
    no_region, no_boundary = _fault(parts.region, regions), _fault(parts.boundary, boundaries)
    if not kind and no_region and no_boundary:
        if any(key in domain._skipped for key in (name, *regions)):
            raise InputError(no_boundary)
        raise InputError(f"{no_region}. {no_boundary}. For all cells, write --mean domain")
    if not (kind or no_region or no_boundary):
        raise InputError(
            f"--mean: {name!r} is both a region and a boundary; write region:{name} or "
            f"boundary:{name}"
        )
    if kind == "region" or not (kind or no_region):
        return Mean(region=regions, direction=direction)
    return Mean(boundary=boundaries, direction=direction)


def _fault(resolve: Callable, part: list) -> str | None:
    try:
        resolve(part, "--mean")
    except InputError as error:
        return str(error)
    return None
