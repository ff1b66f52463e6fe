"""Medit files."""

import re
from pathlib import Path

import meshio

from .raw import RawMesh, with_tag_array
from .text import decode, scratch_file


def read_medit(path: Path) -> RawMesh:
    """A Medit file as text."""
    text = re.sub(r"(?m)^#.*\n", "", decode(path.read_bytes()))
    # Version 1 would be read in single precision, and counts are expected on a line of their own.
    text = re.sub(r"(?m)^([A-Za-z]+) +(\d+)$", r"\1\n\2", text)
    text = re.sub(r"MeshVersionFormatted\s+\d", "MeshVersionFormatted 2", text)
    with scratch_file(text, ".mesh") as copy:
        return with_tag_array(meshio.medit.read(copy))
