"""Medit files, as text or binary. meshio refuses keywords that it does not know."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..support import InputError
from .parsing import Cursor, decode, numbers, whole
from .raw import RawMesh, Shape, listing, remark

# The keywords of text files, and the codes of binary ones with their numbers of nodes.
_ELEMENTS = {
    Shape.interval: ("edges", {5: 2, 25: 3, 92: 4, 93: 5}),
    Shape.triangle: ("triangles", {6: 3, 24: 6, 90: 10, 91: 15}),
    Shape.quadrilateral: ("quadrilaterals|quadrangles", {7: 4, 27: 9, 88: 16, 89: 25}),
    Shape.tetrahedron: ("tetrah?edra|tetrahedrons", {8: 4, 30: 10, 96: 20, 97: 35}),
    Shape.pyramid: ("pyramids", {49: 5, 87: 14, 100: 30, 101: 55}),
    Shape.prism: ("prisms|pentah?edra", {9: 6, 86: 18, 102: 40, 103: 75}),
    Shape.hexahedron: ("hexah?edra", {10: 8, 33: 27, 98: 64, 99: 125}),
}
_DIMENSION, _VERTICES, _END = 3, 4, 54
# Hints for mesh generators, and values on the mesh.
_HARMLESS = re.compile(
    "meshversion|required|parallel|corner|ridge|normal|tangent|subdomain|identifier|geometry|"
    "angleof|hvert|metric|boundingbox|meshsupport|identity|.*(on|at)(geom|support|vert|edg|tri)|"
    "(i|d|ho)?sol|time|iterations|comments|end"
)
_WORD = re.compile(r"(?<!\S)(?!nan\b|inf\b)([a-z]\w*)")


def read_medit(path: Path) -> RawMesh:
    """A Medit file as text."""
    text = re.sub(r'"[^"]*"|#.*', " ", decode(path.read_bytes())).lower()
    dim, points, blocks, skipped = 0, None, [], []
    for word, body in _sections(text):
        if word == "dimension":
            dim = int(body)
        elif word == "vertices":
            table = _table(word, numbers(body))
            if dim not in (2, 3) or table.shape[1] not in (dim, dim + 1):
                raise ValueError(f"its vertices do not fit its dimension {dim}")
            points = table[:, :dim]
        elif kind := _element_kind(word):
            blocks.append((kind[0], _table(word, numbers(body, np.int64), kind[1] + 1)))
        elif re.match("poly(gon|hedra)", word):
            raise InputError("polygons and polyhedra are not read")
        elif not _HARMLESS.match(word):
            skipped.append(word)
    raw = _mesh(points, blocks)
    if skipped:
        remark(f"the keywords {listing(skipped)} are skipped")
    return raw


def _sections(text: str) -> list[tuple[str, str]]:
    """Each keyword and what follows it. Trying the pattern at every digit would be slow."""
    codes = np.frombuffer(f" {text}".encode("ascii", "replace"), np.uint8)
    starts = np.flatnonzero((codes[:-1] <= ord(" ")) & (codes[1:] >= ord("a"))).tolist()
    words = [word for start in starts if (word := _WORD.match(text, start))]
    ends = [word.start() for word in words[1:]] + [len(text)]
    return [(word[1], text[word.end() : end]) for word, end in zip(words, ends, strict=False)]


def _element_kind(word: str) -> tuple[Shape, int] | None:
    for shape, (pattern, codes) in _ELEMENTS.items():
        if found := re.fullmatch(f"(?:{pattern})(?:[pq]([1-4]))?", word):
            return shape, list(codes.values())[int(found[1] or 1) - 1]
    return None


def _table(word: str, values: np.ndarray, width: int = 1) -> np.ndarray:
    """The rows after their count. Some writers list cells of a higher order as plain ones."""
    count, rest = int(whole(values[:1])[0]), values[1:]
    if count < 0 or len(rest) < count * width or len(rest) % max(count, 1):
        raise ValueError(f"{word} announces {count} entries, and holds {len(rest)} numbers")
    return rest.reshape(count, len(rest) // count if count else width)


def read_binary_medit(path: Path) -> RawMesh:
    """A binary Medit file, in which each keyword says where the next one is."""
    data = path.read_bytes()
    order = "<" if data[:4] == b"\1\0\0\0" else ">"
    magic, version = np.frombuffer(data, f"{order}i4", 2)
    if magic != 1 or not 1 <= version <= 4:
        raise ValueError("it does not start like a binary Medit file")
    head = {"i": f"{order}i4", "n": f"{order}i{8 if version > 2 else 4}"}
    integer, real = f"{order}i{8 if version > 3 else 4}", f"{order}f{8 if version > 1 else 4}"
    kinds = {code: (s, n) for s, (_, codes) in _ELEMENTS.items() for code, n in codes.items()}
    position, dim, points, blocks = 8, 0, None, []
    while position < len(data):
        cursor = Cursor(memoryview(data)[position:], head | {"d": real, "k": integer})
        if (code := cursor.take("i")[0]) == _END:
            break
        (following,) = cursor.take("n")
        if code == _DIMENSION:
            (dim,) = cursor.take("i")
        elif code == _VERTICES:
            points = cursor.table(*cursor.take("k"), d=dim, k=1)[0]
        elif code in kinds:
            shape, width = kinds[code]
            blocks.append((shape, cursor.table(*cursor.take("k"), k=width + 1)[0]))
        if not following:
            break
        if not position < following <= len(data):
            raise ValueError("a keyword points outside the file")
        position = following
    return _mesh(points, blocks)


def _mesh(points: np.ndarray | None, blocks: Iterable[tuple[Shape, np.ndarray]]) -> RawMesh:
    if points is None:
        raise InputError("the file has no Vertices, so it is not a Medit mesh")
    raw = RawMesh(points)
    for shape, table in blocks:
        raw.add_tags(raw.add(shape, table[:, :-1] - 1), table[:, -1])
    return raw
