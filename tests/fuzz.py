"""The long version of the property tests. With mpirun, the ranks share the seeds.

Usage: python tests/fuzz.py {expressions,problems,invariances,files} COUNT [--first SEED]
"""

import argparse
import sys
import traceback

from mpi4py import MPI

from mesh_files import check_damaged
from random_expressions import check_expressions
from random_invariances import check_invariance
from random_profiles import check_problem

BATCH = 100

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("kind", choices=["expressions", "problems", "invariances", "files"])
parser.add_argument("count", type=int)
parser.add_argument("--first", type=int, default=0, help="the first seed")
given, world = parser.parse_args(), MPI.COMM_WORLD

count, faults = given.count // BATCH if given.kind == "expressions" else given.count, 0
for seed in range(given.first + world.rank, given.first + count, world.size):
    try:
        if given.kind == "expressions":
            found = check_expressions(seed, BATCH)
        elif given.kind == "invariances":
            found = check_invariance(seed, 3 if seed % 5 == 4 else 2, MPI.COMM_SELF)
        elif given.kind == "files":
            found = check_damaged(seed)
        else:
            found = check_problem(
                seed,
                3 if seed % 5 == 4 else 2,
                MPI.COMM_SELF,
                "reaction" if seed % 7 == 6 else None,
            )
    except Exception as error:
        found = [f"seed {seed}: {''.join(traceback.format_exception(error, limit=-2))}"]
    faults += len(found)
    for fault in found:
        print(fault, flush=True)
faults = world.allreduce(faults)
if world.rank == 0:
    print(f"{given.count} {given.kind}: {faults} faults")
sys.exit(faults > 0)
