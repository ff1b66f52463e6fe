"""VTK files."""

import re
from pathlib import Path

import meshio

from .raw import RawMesh, with_tag_array
from .text import decode, scratch_file


def read_vtk(path: Path) -> RawMesh:
    """A legacy VTK file."""
    data = path.read_bytes()
    if b"\nBINARY" not in data[:1000]:
        # The title may be an empty line, which decoding drops.
        data = re.sub(r"\A(.*\n)(?:.*\n)??(?=ASCII\n)", r"\1title\n", decode(data)).encode()
    with scratch_file(data, ".vtk") as copy:
        return with_tag_array(meshio.vtk.read(copy))
