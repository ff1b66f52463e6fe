"""Reading a mesh file into a distributed domain."""

import os
import warnings
from pathlib import Path

from mpi4py import MPI

from ..mesh import Domain, pack, scatter, unpack
from ..support import InputError, fail_together


def read_mesh(path: str | os.PathLike, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """Read triangles or tetrahedra, with the names and tags of regions and boundaries.

    Args:
        path: A Gmsh (.msh), XDMF, VTU, VTK, Medit (.mesh, .meshb) or Abaqus (.inp) file.
        comm: The ranks to distribute the mesh over. Only the first one opens the file.

    Raises:
        InputError: The file cannot be read, or does not hold a usable mesh.
    """
    from .formats import read_raw
    from .tidy import tidy

    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_mesh needs the path of a file, not {type(path).__name__}")
    shard = names = None
    try:
        with fail_together(comm), warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always", UserWarning)
            if comm.rank == 0:
                shard, names = tidy(read_raw(Path(path)))
        grid, cell_data = scatter(comm, shard)
        domain = pack(grid, cell_data, Domain(grid.mesh, **vars(comm.bcast(names))))
        unpack(domain)
    except (InputError, OSError) as error:
        raise InputError(f"cannot use the mesh {os.fspath(path)}: {error}") from error
    for remark in comm.bcast([str(r.message) for r in remarks if r.category is UserWarning]):
        warnings.warn(f"{os.fspath(path)}: {remark}", stacklevel=2)
    return domain
