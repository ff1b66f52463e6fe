"""Choosing the reader for a file."""

import contextlib
import io
from collections.abc import Callable
from pathlib import Path

import meshio

from ..support import InputError
from .abaqus import read_abaqus
from .gmsh import read_gmsh
from .medit import read_medit
from .raw import RawMesh, with_tag_array
from .vtk import read_vtk
from .xdmf import read_xdmf

MOST_BYTES = 2**31


def read_raw(path: Path) -> RawMesh:
    """Read a file in the format that its extension names."""
    if not path.is_file():
        raise InputError("is a folder, not a file" if path.is_dir() else "there is no such file")
    if path.suffix.lower() not in _READERS:
        raise InputError(f"the extension must be one of {', '.join(_READERS)}")
    if not 0 < path.stat().st_size <= MOST_BYTES:
        raise InputError("the file is " + ("larger than 2 GiB" if path.stat().st_size else "empty"))
    kind, reader = _READERS[path.suffix.lower()]
    try:
        # meshio prints its remarks, which would end up in the middle of a program's output.
        with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
            return reader(path)
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(
            f"the file is truncated, damaged or not in {kind} format ({detail})"
        ) from error


_READERS: dict[str, tuple[str, Callable[[Path], RawMesh]]] = {
    ".msh": ("Gmsh", read_gmsh),
    ".xdmf": ("XDMF", read_xdmf),
    ".xmf": ("XDMF", read_xdmf),
    ".vtu": ("VTU", lambda path: with_tag_array(meshio.vtu.read(str(path)))),
    ".vtk": ("VTK", read_vtk),
    ".mesh": ("Medit", read_medit),
    ".meshb": ("Medit", lambda path: with_tag_array(meshio.medit.read(str(path)))),
    ".inp": ("Abaqus", read_abaqus),
}
