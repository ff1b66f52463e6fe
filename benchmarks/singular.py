"""Time each level with singular boundary values beside the same level with a plain load.

Arguments: the case, and the degree.
"""

import json
import math
import sys
import time
from functools import partial

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh

from cr_rt_duality import domains, problems, solve
from cr_rt_duality.quantities import Mean

EXPONENT, PI = 0.544483736782464, math.pi


def polar(x):
    angle = ufl.atan2(x[1], x[0])
    return ufl.sqrt(x[0] ** 2 + x[1] ** 2), ufl.conditional(angle < 0, angle + 2 * PI, angle)


def harmonic(exponent, x):
    r, t = polar(x)
    return r**exponent * ufl.sin(exponent * t)


def velocity(x):
    (r, t), a, c = polar(x), EXPONENT, math.cos(EXPONENT * 3 * PI / 2)
    waves = [(sign, n, ufl.sin(n * t), ufl.cos(n * t)) for sign, n in ((1, 1 + a), (-1, 1 - a))]
    stream = (1 + a) * sum(sign * (c / n * sin - cos) for sign, n, sin, cos in waves)
    slope = sum(sign * (c * cos + n * sin) for sign, n, sin, cos in waves)
    return r ** (a - 1) * ufl.as_vector(
        [x[1] * stream + x[0] * slope, x[1] * slope - x[0] * stream]
    )


def displacement(x):
    a, r, t = EXPONENT, polar(x)[0], ufl.atan2(-x[0] - x[1], x[1] - x[0])
    c = -math.cos((a + 1) * 3 * PI / 4) / math.cos((a - 1) * 3 * PI / 4)
    out = -(a + 1) * ufl.cos((a + 1) * t) + (1.8 - a) * c * ufl.cos((a - 1) * t)
    turn = (a + 1) * ufl.sin((a + 1) * t) + (1.8 + a) * c * ufl.sin((a - 1) * t)
    return 1.3 * r ** (a - 1) * ufl.as_vector([out * x[0] - turn * x[1], out * x[1] + turn * x[0]])


def extruded():
    box = domains.box([-1, -1, 0], [1, 1, 1], [4, 4, 2], MPI.COMM_SELF).mesh
    cells = np.arange(box.topology.index_map(3).size_local, dtype=np.int32)
    x, y, _ = mesh.compute_midpoints(box, 3, cells).T
    return mesh.create_submesh(box, 3, cells[(x < 0) | (y > 0)])[0]


solid = partial(problems.Elasticity, young=1, poisson=0.3, plane="strain")
corner = partial(harmonic, 2 / 3)
kind, u_D, f, start = {
    "L-shape": (problems.Poisson, corner, 1, domains.lshape),
    "L-shape, mean": (problems.Poisson, corner, 1, domains.lshape),
    "slit": (problems.Poisson, partial(harmonic, 1 / 2), 1, domains.slit),
    "r^(2/3)": (problems.Poisson, lambda x: ufl.dot(x, x) ** (1 / 3), 1, domains.lshape),
    "p = 4": (
        partial(problems.PDirichlet, p=4),
        lambda x: polar(x)[0] ** (2 / 3),
        1,
        domains.lshape,
    ),
    "Stokes": (problems.Stokes, velocity, lambda x: (x[1], 0), domains.lshape),
    "elasticity": (solid, displacement, (1, 0), domains.lshape),
    "extruded": (problems.Poisson, corner, 1, extruded),
}[sys.argv[1]]
quantities = {"mean": Mean()} if "mean" in sys.argv[1] else None
degree = int(sys.argv[2]) if sys.argv[2].isdigit() else sys.argv[2]


def levels(problem, where, **options):
    """The mesh, the degree and the CPU seconds of each level."""

    def record(result):
        found.append((result.domain, result.degree, time.process_time() - starts[-1]))
        starts.append(time.process_time())

    found, starts = [], [time.process_time()]
    result = solve(problem, where, quantities=quantities, callback=record, **options)
    assert result.guaranteed
    return found, result.dofs


levels(kind(u_D=u_D), start(), degree=degree, max_levels=1)
found, dofs = levels(kind(u_D=u_D), start(), degree=degree, rtol=1e-8, max_dofs=30_000)
plain = [
    min(levels(kind(f=f), where, degree=k, max_levels=1)[0][0][2] for _ in range(2))
    for where, k, _ in found
]
seconds = [level[2] for level in found]
ratios = np.divide(seconds, plain).tolist()
print(json.dumps({"dofs": dofs, "seconds": sum(seconds), "ratios": ratios}))
