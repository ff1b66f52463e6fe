"""Time one run in this process, and print the measurements as JSON."""

import argparse
import json
import resource
import time

from mpi4py import MPI

from cases import create

from cr_rt_duality import solve
from cr_rt_duality.support import timing

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case")
parser.add_argument("dim", type=int)
parser.add_argument("--tol", type=float, default=0)
parser.add_argument("--max-dofs", type=float, default=1e7)
parser.add_argument("--degree", type=lambda text: text if text == "auto" else int(text), default=1)
parser.add_argument("--solver", default="auto")
parser.add_argument("--theta", type=float)
parser.add_argument("--single", action="store_true", help="also time one solve on the last mesh")
given, world = parser.parse_args(), MPI.COMM_WORLD

problem, domain = create(given.case, given.dim)
solve(problem, domain, max_levels=1)  # Fills the caches of elements and rules.
solve(problem, domain, degree=given.degree, solver=given.solver, max_levels=1)
timing.SECONDS.clear()
world.barrier()
start = time.perf_counter()
options = {name: getattr(given, name) for name in ("degree", "solver", "tol", "theta", "max_dofs")}
result = solve(problem, domain, **options)
facts = {
    "seconds": time.perf_counter() - start,
    "stages": dict(timing.SECONDS),
    "bytes": world.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss),
    "dofs": result.dofs,
    "degree": result.degree,
    "gap": result.gap,
    "levels": [(level.dofs, level.gap, level.iterations) for level in result.history],
}
if given.single:
    start = time.perf_counter()
    solve(problem, result.domain, degree=result.degree, max_levels=1)
    facts["single"] = time.perf_counter() - start
if world.rank == 0:
    print(json.dumps(facts))
