"""The keywords of an Abaqus input file, with their options and data lines."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support import InputError
from .parsing import decode, numbers, words_by_line

# A keyword's line goes on after a final comma, but some writers put one before the data too.
_CONTINUED = re.compile(r",\s*\n(?= *(?:[a-z][\w ]*=|(?:generate|internal|unsorted) *[,\n]))", re.I)
_FIELD = re.compile(r'(?:"[^"]*"|[^,"\n])+')
_MOST_INCLUDES = 10_000


class Card(NamedTuple):
    """A keyword and its options, in capitals and without spaces, and the lines that follow."""

    keyword: str
    options: dict[str, str]
    body: str

    def option(self, name: str) -> str:
        """An option that the keyword needs."""
        if not self.options.get(name):
            raise ValueError(f"*{self.keyword} has no {name}=")
        return self.options[name]


def fields(text: str) -> list[str]:
    """What stands between commas, without quotes."""
    return [word for found in _FIELD.findall(text) if (word := found.replace('"', "").strip())]


def data_of(body: str, kind: type = np.float64) -> tuple[np.ndarray, np.ndarray]:
    """All numbers, and how many each line has. A blank between two commas is 0."""
    if "<" in body:
        raise InputError("Abaqus's *PARAMETER values are not evaluated; write out the numbers")
    text = re.sub(r",(?= *,[ ,]*[^ ,\n])", ",0", body).replace(",", " ")
    return numbers(text, kind), words_by_line(text)


def table(body: str, width: int) -> np.ndarray:
    """The first numbers of each line, filled up with zeros."""
    values, counts = data_of(body)
    places = (np.cumsum(counts) - counts)[:, None] + np.arange(width)
    return np.where(np.arange(width) < counts[:, None], values.take(places, mode="clip"), 0)


def read_cards(path: Path) -> list[Card]:
    """The cards of a file, with the included files in their places."""
    cards, bodies = list[Card](), list[list[str]]()
    for card in _expanded(path, path.parent, [], []):
        if card.keyword:
            cards.append(card)
            bodies.append([])
        if bodies:
            bodies[-1].append(card.body)
    return [card._replace(body="\n".join(b)) for card, b in zip(cards, bodies, strict=True)]


def _expanded(path: Path, folder: Path, open_files: list[Path], seen: list[Path]) -> Iterator[Card]:
    """Cards, of which those without a keyword continue the one before."""
    if path.resolve() in open_files or len(seen) > _MOST_INCLUDES:
        raise InputError(f"{path.name} includes itself")
    seen.append(path)
    first, *chunks = re.split(r"\n *\*", "\n" + decode(path.read_bytes()))
    yield Card("", {}, first)
    for chunk in chunks:
        if chunk.startswith("*"):
            yield Card("", {}, chunk.partition("\n")[2])
            continue
        card = _card(chunk + "\n")
        if card.keyword != "INCLUDE":
            yield card._replace(body="")
        if "INPUT" in card.options and card.keyword in ("INCLUDE", "NODE", "ELEMENT"):
            name = card.option("INPUT").replace("\\", "/")
            places = folder / name, path.parent / name, folder / Path(name).name
            if (source := next((place for place in places if place.is_file()), None)) is None:
                raise InputError(f"the file {name!r} that it includes is missing")
            yield from _expanded(source, folder, [*open_files, path.resolve()], seen)
        yield Card("", {}, card.body)


def _card(chunk: str) -> Card:
    end = chunk.index("\n")
    while going_on := _CONTINUED.match(chunk, len(chunk[:end].rstrip()) - 1):
        end = chunk.index("\n", going_on.end())
    keyword, *pairs = fields(chunk[:end]) or ["?"]
    options = {_plain(name): value.strip() for name, _, value in (p.partition("=") for p in pairs)}
    return Card(_plain(keyword), options, chunk[end + 1 :])


def _plain(word: str) -> str:
    return word.replace(" ", "").upper()
