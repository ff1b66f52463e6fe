"""Time the intervals of some quantities, and what one more adds to a level. Argument: the case."""

import json
import sys
import time
from pathlib import Path

from cr_rt_duality import domains, problems, read_mesh, solve
from cr_rt_duality.quantities import Flux, Integral, Mean

match sys.argv[1]:
    case "NAFEMS T4":
        robin = {"right": 750, "top": 750}
        problem = problems.JumpingCoefficients(A=52, dirichlet="bottom", u_D=100, robin=robin)
        mesh, quantity, rtol = domains.box([0, 0], [0.6, 1], 4), Flux("bottom"), 1e-8
    case "L-shape":
        problem, mesh, quantity, rtol = problems.Poisson(f=1), domains.lshape(), Mean(), 1e-10
    case "Stokes":
        problem = problems.Stokes(
            u_D={"top": lambda x: (4 * x[0] * (1 - x[0]), 0), ("left", "right", "bottom"): 0}
        )
        mesh, rtol = domains.box([0, 0], [1, 1], 4), 1e-8
        quantity = Integral(lambda x: (x[1], -x[0]))
    case "chip":
        problem = problems.JumpingCoefficients(
            A={"chip": 150, "board": 0.3},
            f={"chip": 3.90625e7, "board": 0},
            dirichlet="mount",
            robin={"sink": 1000, "air": 25},
        )
        mesh = read_mesh(Path(__file__).parents[1] / "examples" / "chip.msh")
        quantity, rtol = Mean("chip"), 1e-3


def timed(where, **options):
    start = time.perf_counter()
    return solve(problem, where, **options), time.perf_counter() - start


wanted = {"quantity": quantity}
timed(mesh, quantities=wanted, rtol=rtol, max_dofs=30_000)
result, seconds = timed(mesh, quantities=wanted, rtol=rtol)
# The same quantity under three names leads to the same meshes.
thrice = timed(mesh, quantities=dict.fromkeys("abc", quantity), rtol=rtol)[1]
added = (thrice - seconds) / 2
found = {"rtol": rtol, "interval": str(result.quantities["quantity"]), "dofs": result.dofs}
print(json.dumps(found | {"seconds": seconds, "added": added / (seconds - added)}))
