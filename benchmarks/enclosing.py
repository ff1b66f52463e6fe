"""Time the intervals of some quantities, and what one more adds to a level. Argument: the case."""

import json
import resource
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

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
    case "Cook's membrane":
        problem = problems.Elasticity(
            young=1, poisson=1 / 3, plane="stress", dirichlet="left", g={"right": (0, 1 / 16)}
        )
        mesh, rtol = domains.box([0, 0], [1, 1], 2), 1e-6
        across, up, _ = mesh.mesh.geometry.x.T
        across[:], up[:] = 48 * across, 44 * across + up * (44 - 28 * across)
        quantity = Mean(boundary="right", direction=(0, 1))
    case "bracket":
        load = {"tip": (0, 0, -1000 / (0.03 * 0.008))}
        problem = problems.Elasticity(young=2.1e11, poisson=0.3, dirichlet="wall", g=load)
        mesh = read_mesh(Path(__file__).parents[1] / "examples" / "bracket.msh")
        quantity, rtol = Mean(boundary="tip", direction=(0, 0, -1)), 1e-2


def timed(where, **options):
    start = time.perf_counter()
    return solve(problem, where, **options), time.perf_counter() - start


wanted = {"quantity": quantity}
timed(mesh, quantities=wanted, rtol=rtol, max_dofs=30_000)
result, seconds = timed(mesh, quantities=wanted, rtol=rtol)
peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
last = partial(timed, result.domain, degree=result.degree, max_levels=1)
times = np.min(
    [
        [last(quantities=some)[1] for some in (None, wanted)]
        for _ in range(3 if seconds < 10 else 1)
    ],
    axis=0,
)
found = {"rtol": rtol, "interval": str(result.quantities["quantity"]), "dofs": result.dofs}
print(json.dumps(found | {"seconds": seconds, "bytes": peak, "added": times[1] / times[0] - 1}))
