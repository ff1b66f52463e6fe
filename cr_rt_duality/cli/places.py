"""Names, tags and conditions in the command line's text."""

import re
from collections.abc import Callable, Container

import numpy as np

from ..errors import InputError
from ..mesh import Domain, Grid
from .formula import Formula

_IS_CONDITION = re.compile("[<>=]")


def _condition(text: str, role: str, domain: Domain) -> Callable:
    """A predicate that messages show as it was typed."""
    box = Grid(domain.mesh).box.T
    holds = Formula(text, role).as_predicate(np.pad(box, [(0, 3 - len(box)), (0, 0)]))
    holds.__name__ = text.strip()
    return holds


def key_of(text: str, names: Container) -> str | int:
    """A name, or a tag if it is a whole number and no name."""
    name = text.strip()
    return int(name) if name not in names and re.fullmatch(r"-?\d{1,10}", name) else name


def _entries(text: str) -> list[str]:
    """What stands between the commas of a list. In a condition, "0,5" stays, to be refused."""
    if not _IS_CONDITION.search(text):
        return text.split(",")
    entries, depth = [""], 0
    for piece in re.split(r"([()\[\]]|(?<!\d),|,(?!\d))", text):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += piece
    return entries


def _listed(text: str, role: str, domain: Domain, names: Container) -> list:
    return [
        _condition(entry, role, domain)
        if _IS_CONDITION.search(entry) and entry.strip() not in names
        else key_of(entry, names)
        for entry in _entries(text)
    ]


def parts_of(text: str, role: str, domain: Domain) -> list:
    """The boundary parts that a text lists or describes."""
    if text in domain.boundaries:
        return [text]
    if text.strip() in ("", "none"):
        return []
    names = {*domain.boundaries, *domain._skipped}
    return [text] if text in names else _listed(text, role, domain, names)


def place_of(text: str, role: str, domain: Domain, is_on_boundary: bool) -> object:
    """Where a value holds, as the key of a dict."""
    if text.strip() in (names := {*domain.regions, *domain.boundaries, *domain._skipped}):
        return text.strip()
    if _IS_CONDITION.search(text) and not is_on_boundary:
        raise InputError(
            f"{role}: a region is a name or a tag, not a condition; "
            f'write "where({text.strip()}, a, b)"'
        )
    parts = _listed(text, role, domain, names)
    return parts[0] if len(parts) == 1 else tuple(parts)
