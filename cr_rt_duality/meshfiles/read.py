"""Reading a mesh file into a distributed domain."""

import os
import warnings
from pathlib import Path

from mpi4py import MPI

from ..mesh import Domain, Shard, pack, scatter, unpack
from ..support import InputError, checks_arguments, fail_together
from .facet_file import add_facets
from .formats import read_raw
from .tidy import tidy

type File = str | os.PathLike


@checks_arguments
def read_mesh(path: File, comm: MPI.Comm = MPI.COMM_WORLD, facets: File | None = None) -> Domain:
    """Read a mesh as triangles or tetrahedra, with the names and tags of regions and boundaries.

    Args:
        path: A Gmsh, XDMF, VTK, Medit, Abaqus or MED file.
        comm: The ranks to distribute the mesh over. Only the first one opens the file.
        facets: A second file, with the boundary tags. It may also stand in the place of `comm`.

    Raises:
        InputError: The file cannot be read, or does not hold a usable mesh.
    """
    if facets is None and isinstance(comm, str | os.PathLike):
        return read_mesh(path, facets=comm)
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an MPI communicator, not {type(comm).__name__}")
    for file in (path, *([] if facets is None else [facets])):
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"read_mesh needs the path of a file, not {type(file).__name__}")
    shard = names = None
    try:
        with fail_together(comm), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if comm.rank == 0:
                shard, names = _read(path, facets)
        grid, cell_data = scatter(comm, shard)
        domain = pack(grid, cell_data, Domain(grid.mesh, **comm.bcast(names)))
        unpack(domain)
    except (InputError, OSError) as error:
        raise InputError(f"cannot use the mesh {os.fspath(path)}: {error}") from error
    remarks = dict.fromkeys(str(one.message) for one in caught if one.category is UserWarning)
    for remark in comm.bcast(list(remarks)):
        warnings.warn(f"{os.fspath(path)}: {remark}", stacklevel=3)
    return domain


def _read(path: File, facets: File | None) -> tuple[Shard, dict]:
    raw = read_raw(Path(os.fsdecode(path)))
    if facets is not None and raw.dim > 1 and len(raw.points):
        try:
            add_facets(raw, read_raw(Path(os.fsdecode(facets))))
        except (InputError, OSError) as error:
            raise InputError(f"the facets in {os.fspath(facets)} do not serve: {error}") from error
    return tidy(raw)
