"""Count the communication of one Poisson run. Start it with mpirun; arguments: dimension, gap."""

import sys

from mpi4py import MPI

from cases import create
from petsc4py import PETSc

from cr_rt_duality import solve
from cr_rt_duality.mesh.nodes import Nodes
from cr_rt_duality.support import parallel

calls = {"_reduce": 0, "_synchronise": 0}


def count(owner: object, name: str) -> None:
    original = getattr(owner, name)

    def counted(*arguments: object, **keywords: object) -> object:
        calls[name] += 1
        return original(*arguments, **keywords)

    setattr(owner, name, counted)


count(parallel, "_reduce")
count(Nodes, "_synchronise")
PETSc.Log.begin()
with (event := PETSc.Log.Event("run")):
    result = solve(*create("poisson", int(sys.argv[1])), tol=float(sys.argv[2]))
if MPI.COMM_WORLD.rank == 0:
    petsc = event.getPerfInfo()
    print(f"{result.dofs:,} unknowns on {len(result.history)} levels; for one rank:")
    print(f"own: {calls['_reduce']} reductions, {calls['_synchronise']} ghost updates")
    print(
        f"PETSc: {petsc['numReductions']:.0f} reductions, {petsc['numMessages']:.0f} messages "
        f"of {petsc['messageLength'] / 1e6:.1f} MB in all"
    )
