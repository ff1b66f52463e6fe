"""Gmsh files, with the groups that meshio drops."""

import codecs
import io
import re
import struct
from pathlib import Path

import meshio
import numpy as np

from ..support import InputError
from .raw import RawMesh
from .text import decode, scratch_file


def _take_section(data: bytes, name: bytes) -> tuple[bytes, bytes]:
    """A Gmsh file without a section, and that section's body."""
    found = re.search(rb"\$%s\r?\n(.*?)\$End%s\r?\n" % (name, name), data, re.DOTALL)
    return (data[: found.start()] + data[found.end() :], found[1]) if found else (data, b"")


def _entity_groups(
    body: bytes, binary: bool, size: str, old: bool
) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity; meshio keeps only the first, and fails on none."""
    stream, words = io.BytesIO(body), iter([] if binary else body.split())

    def take(code: str, count: int = 1) -> list:
        if binary:
            layout = struct.Struct(f"={count}{code}")
            return list(layout.unpack(stream.read(layout.size)))
        return [(float if code == "d" else int)(next(words)) for _ in range(count)]

    groups = {}
    for dim, count in enumerate(take(size, 4) if body else ()):
        for _ in range(count):
            (tag,) = take("i")
            take("d", 6 if dim or old else 3)
            groups[dim, tag] = [abs(number) for number in take("i", *take(size))]
            if dim:
                take("i", *take(size))
    return groups


def read_gmsh(path: Path) -> RawMesh:
    """A Gmsh file of version 2 or 4, as text or binary."""
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:10_000]) is not None
    data = data if binary else decode(data).encode()
    if not (header := re.search(rb"\$MeshFormat\s+(\S+)\s+\d\s+(\d)", data)):
        raise InputError("the file has no $MeshFormat section, so it is not a Gmsh mesh")
    if b"$EndElements" not in data or b"$EndNodes" not in data:
        raise InputError("the file is truncated: $EndNodes or $EndElements is missing")
    if re.search(rb"\$Nodes[\s0]*\$EndNodes", data):
        raise InputError("the $Nodes section is empty")
    data, names = _take_section(data[header.start() :], b"PhysicalNames")
    data, entities = _take_section(data, b"Entities")
    with scratch_file(data, ".msh") as copy:
        mesh = meshio.gmsh.read(copy)

    raw = RawMesh(mesh.points, mesh.cells)
    for dim, tag, name in re.findall(r'^(\d) +(\d+) +"(.*)"$', decode(names), re.MULTILINE):
        raw.names[int(dim), int(tag)] = name
    groups = _entity_groups(
        entities, binary, "Q" if header[2] == b"8" else "I", header[1] == b"4.0"
    )
    for index, block in enumerate(mesh.cells):
        if groups:
            for tag in groups.get((block.dim, mesh.cell_data["gmsh:geometrical"][index][0]), ()):
                raw.members[tag].append((index, np.arange(len(block))))
        elif "gmsh:physical" in mesh.cell_data:
            raw.add_tags(index, mesh.cell_data["gmsh:physical"][index], none=0)
    return raw
